//! What callers can make a node hold: bytes, connections and open files.

mod alone;

use std::time::Duration;

use dynamotest::TestCluster;
use futures::future::join_all;
use mydynamo::{
    Client, Error,
    unstable::{Ports, encode_message},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
};

use crate::{
    MIB, address, client, clock,
    shell::Shell,
    wire::{FOREVER, frame},
};

const LARGE: &[u8] = &[7; 4 * MIB];

fn encoded(value: &impl serde::Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_message(&mut bytes, value).unwrap();
    bytes
}

/// The frame of a call, short of the `rest` bytes that are to follow.
fn call(id: u64, body: &[u8], rest: usize) -> Vec<u8> {
    let mut call = frame(&[&[0], FOREVER, &[0; 17], &[1], &encoded(&id), body]);
    let length = (call.len() - 4 + rest) as u32;
    call[..4].copy_from_slice(&length.to_be_bytes());
    call
}

async fn read_frame(socket: &mut TcpStream) -> Vec<u8> {
    let mut message = vec![0; socket.read_u32().await.unwrap() as usize];
    socket.read_exact(&mut message).await.unwrap();
    message
}

/// Over tarpc or HTTP. Unlike a `Client`, it makes no copy of the value. Returns the error's code.
async fn put_large(node: &Client, number: usize) -> String {
    // On loopback the clients' buffers count against the system's memory for TCP, which the nodes' links
    // need too. A flood's would take gigabytes.
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_send_buffer_size(128 << 10).unwrap();
    let mut socket = socket.connect(node.address().parse().unwrap()).await.unwrap();
    let key = format!("large{number}");
    let is_http = number % 2 == 1;
    let head = match is_http {
        true => format!(
            "PUT /kv/{key} HTTP/1.1\r\nConnection: close\r\nContent-Length: {}\r\n\r\n",
            LARGE.len()
        )
        .into(),
        false => call(0, &encoded(&(0u8, key, clock(""), LARGE.len())), LARGE.len()),
    };
    socket.write_all(&head).await.unwrap();
    socket.write_all(LARGE).await.unwrap();
    if is_http {
        let mut reply = String::new();
        socket.read_to_string(&mut reply).await.unwrap();
        let body: serde_json::Value =
            serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap();
        return body["error"].as_str().unwrap_or("ok").into();
    }
    let reply: mydynamo::Result<mydynamo::PutReply> =
        mydynamo::unstable::decode_message(&read_frame(&mut socket).await[3..]).unwrap();
    reply.map_or_else(|error| error.code(), |_| "ok").into()
}

#[tokio::test]
async fn a_burst_of_connections_leaves_the_store_its_open_files() {
    rlimit::increase_nofile_limit(1 << 14).unwrap();
    let ports = Ports::reserve(1).unwrap();
    let shell = Shell::with(&format!("nodes={}\nr=1\nw=1\ndata_dir=data", address(ports.first())));
    let cramped = shell.try_to_start("ulimit -n 48; exec dynamo").await.unwrap();
    assert!(crate::shell::stop(cramped).await.contains("may run out of open files"));
    let node = shell.try_to_start("ulimit -n 256; exec dynamo").await.unwrap();
    let _burst = join_all((0..600).map(|_| TcpStream::connect(address(ports.first())))).await;
    // Enough for the engine to need new files.
    for number in 0..10 {
        client(ports.first()).put(&number.to_string(), &clock(""), LARGE).await.unwrap();
    }
    assert_eq!(client(ports.first()).status().await.unwrap().disk_failure, None);
    assert!(node.output().contains("`ulimit -n` allows no more"), "{}", node.output());
}

#[tokio::test]
async fn a_full_node_refuses_what_would_grow_it_and_serves_the_rest() {
    for mode in ["course", "ring"] {
        let cluster = TestCluster::with(1, 1, 1, &[("memory_limit", "8MiB"), ("mode", mode)]).await;
        let (node, value) = (cluster.node(0), &LARGE[..MIB]);
        let mut contexts = Vec::new();
        for number in 0..5 {
            contexts.push(node.put(&number.to_string(), &clock(""), value).await.unwrap().context);
        }
        let refusal = node.put("more", &clock(""), value).await.unwrap_err();
        assert!(refusal.to_string().contains("raise memory_limit"), "{refusal}");
        cluster.assert_get(0, "more", &[]).await;
        node.put("0", &contexts[0], value).await.unwrap();
        node.delete("1", &contexts[1]).await.unwrap();
        node.put("more", &clock(""), value).await.unwrap();
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn without_a_setting_the_limit_follows_the_machines() {
    let ports = Ports::reserve(2).unwrap();
    let shell = Shell::with(&format!("starting_port={}\ncluster_size=2\nr=1\nw=1", ports.first()));
    let _nodes = shell.try_to_start("ulimit -d 524288; exec dynamo").await.unwrap();
    let node = client(ports.first());
    assert_eq!(node.status().await.unwrap().memory_limit, Some(128 << 20));
    let mut stored = 0;
    while node.put(&stored.to_string(), &clock(""), LARGE).await.is_ok() {
        stored += 1;
    }
    assert_eq!((stored, node.status().await.unwrap().keys), (23, 23));
}

#[tokio::test]
#[ignore = "slow"]
async fn a_slow_sender_gives_its_room_up_and_is_told_so() {
    let cluster = dynamotest::TestCluster::with(1, 1, 1, &[("memory_limit", "32MiB")]).await;
    let node = cluster.node(0);
    let mut socket = TcpStream::connect(node.address()).await.unwrap();
    let head = call(0, &encoded(&(0u8, "slow", clock(""), LARGE.len())), LARGE.len());
    socket.write_all(&[&head, &LARGE[..LARGE.len() - 1000]].concat()).await.unwrap();
    let (mut reader, mut writer) = socket.split();
    let trickle = async {
        loop {
            writer.write_all(&[7]).await.unwrap();
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    };
    let others = async {
        loop {
            put_large(node, 0).await;
        }
    };
    let reply = async {
        let mut reply = vec![0; reader.read_u32().await.unwrap() as usize];
        reader.read_exact(&mut reply).await.map(|_| reply).unwrap()
    };
    let reply = tokio::select! { reply = reply => reply, never = trickle => never, never = others => never };
    assert!(reply.ends_with(&encoded(&Err::<(), _>(Error::Overloaded))), "{reply:?}");
}

#[tokio::test]
#[ignore = "slow"]
async fn a_caller_that_stops_reading_keeps_no_place_in_the_queue() {
    let keys = [("memory_limit", "1GiB"), ("versioning", "dotted")];
    let cluster = TestCluster::with(1, 1, 1, &keys).await;
    let node = cluster.node(0);
    // Three siblings make a reply that no socket's buffers can take.
    for _ in 0..3 {
        assert_eq!(put_large(node, 0).await, "ok");
    }
    let put_head = |key| {
        let head = call(1, &encoded(&(0u8, key, clock(""), LARGE.len())), LARGE.len());
        [&head, &LARGE[..1000]].concat()
    };
    let medium =
        async |key: usize| node.put(&key.to_string(), &clock(""), &LARGE[..64 << 10]).await;
    let connect = async || TcpStream::connect(node.address()).await.unwrap();

    // Puts that never end take all the room, which shows when another must wait.
    let mut unfinished = Vec::new();
    while tokio::time::timeout(Duration::from_millis(300), medium(unfinished.len())).await.is_ok() {
        let mut socket = connect().await;
        socket.write_all(&put_head("unfinished")).await.unwrap();
        unfinished.push(socket);
        assert!(unfinished.len() < 200, "no put ever waits");
    }
    let mut deaf = connect().await;
    let get = call(2, &encoded(&(1u8, "large0")), 0);
    deaf.write_all(&[get, put_head("deaf")].concat()).await.unwrap();
    deaf.peek(&mut [0]).await.unwrap();
    drop(unfinished);
    medium(200).await.unwrap();
}
