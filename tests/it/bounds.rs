//! What callers can make a node hold: bytes, connections and open files.
//!
//! The floods take the whole machine: `cargo test --test it -- --ignored --test-threads=1 bounds::`.

use std::{collections::BTreeMap, fs, time::Duration};

use dynamotest::{Processes, TestCluster, eventually, internal::Process};
use futures::future::join_all;
use mydynamo::{
    Client, Error,
    unstable::{Ports, encode_message},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::{
    DYNAMO, MIB, address, client, clock,
    http::send,
    shell::Shell,
    slow_disks::SlowDisks,
    wire::{FOREVER, frame},
};

/// The system refuses a node more memory than this. Its bounds are still those of any larger machine.
const CAP: &str = "ulimit -d 2097152";
const MOST_MIB: usize = 512;
const LARGE: &[u8] = &[7; 4 * MIB];

/// A ring of three, each of whose nodes runs under the cap.
struct Capped {
    nodes: Vec<Process>,
    ports: Ports,
    _shell: Shell,
}

impl Capped {
    async fn start(binary: &str) -> Capped {
        rlimit::increase_nofile_limit(1 << 14).unwrap();
        let ports = Ports::reserve(3).unwrap();
        let shell = Shell::with(&format!(
            "starting_port={}\ncluster_size=3\nr=2\nw=2\nmode=ring\ndata_dir=data",
            ports.first()
        ));
        let start = async |node| {
            let line = format!("{CAP}; exec {binary} serve config.ini --node {node}");
            shell.try_to_start(&line).await.unwrap()
        };
        let ring = Capped { nodes: join_all((0..3).map(start)).await, ports, _shell: shell };
        for node in 0..3 {
            let is_up =
                async || ring.node(node).status().await.unwrap().ring.unwrap().state == "up";
            eventually("the ring has formed", is_up).await;
        }
        ring
    }

    fn node(&self, index: u16) -> Client {
        client(self.ports.first() + index)
    }

    /// Small requests must succeed for as long as `flood` lasts.
    async fn serve_through<T>(&self, what: &str, flood: impl Future<Output = T>) -> T {
        let (node, mut served) = (self.node(0), 0);
        let small = async {
            loop {
                let key = format!("small {what} {served}");
                node.put(&key, &clock(""), "v").await.unwrap();
                assert_eq!(node.get(&key).await.unwrap().entries.len(), 1);
                served += 1;
            }
        };
        let outcome = tokio::select! { outcome = flood => outcome, () = small => unreachable!() };
        let peaks: Vec<usize> = self.nodes.iter().map(peak_mib).collect();
        println!("{what}: peaks of {peaks:?} MiB, and {served} small puts and gets");
        assert!(served > 0 && peaks.iter().all(|peak| *peak < MOST_MIB), "{what}");
        outcome
    }
}

fn peak_mib(node: &Process) -> usize {
    let status = fs::read_to_string(format!("/proc/{}/status", node.id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim().trim_end_matches(" kB").parse::<usize>().unwrap() >> 10
}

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
    let (mut socket, key) =
        (TcpStream::connect(node.address()).await.unwrap(), format!("large{number}"));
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

async fn put_many_large(node: &Client, numbers: std::ops::Range<usize>) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    for outcome in join_all(numbers.map(|number| put_large(node, number))).await {
        *counts.entry(outcome).or_default() += 1;
    }
    println!("{counts:?}");
    counts
}

#[tokio::test]
#[ignore = "takes the whole machine"]
async fn large_puts_wait_their_turn_or_are_refused_as_overloaded() {
    for clients in [150, 1500] {
        let ring = Capped::start(DYNAMO).await;
        let counts = ring
            .serve_through(&format!("{clients} puts"), put_many_large(&ring.node(0), 0..clients))
            .await;
        assert!(
            counts.contains_key("ok")
                && counts.keys().all(|code| code == "ok" || code == "overloaded")
        );
        assert!(ring.nodes.iter().all(|node| !node.output().contains("cannot call")));
    }
}

#[tokio::test]
#[ignore = "takes the whole machine"]
async fn gets_of_a_large_value_hold_little_however_they_are_read() {
    let ring = Capped::start(DYNAMO).await;
    let (node, get) = (ring.node(0), |id| call(id, b"\x01\x01k", 0));
    node.put("k", &clock(""), LARGE).await.unwrap();
    for times in [1, 10] {
        let pipeline = async || {
            let mut socket = TcpStream::connect(node.address()).await.unwrap();
            socket.write_all(&(0..300).flat_map(get).collect::<Vec<u8>>()).await.unwrap();
            for _ in 0..300 {
                let reply = read_frame(&mut socket).await;
                let overloaded = encoded(&Err::<(), _>(Error::Overloaded));
                assert!(reply.len() > LARGE.len() || reply.ends_with(&overloaded), "{reply:?}");
            }
        };
        ring.serve_through(
            &format!("{times} x 300 gets"),
            join_all((0..times).map(|_| pipeline())),
        )
        .await;

        let never_read = async {
            let gets_done = async || node.status().await.unwrap().traffic.gets;
            let (mut sockets, before) = (Vec::new(), gets_done().await);
            for caller in 0..200 * times {
                let mut socket = TcpStream::connect(node.address()).await.unwrap();
                let http = b"GET /kv/k HTTP/1.1\r\n\r\n".to_vec();
                socket.write_all(&if caller % 2 == 0 { get(0) } else { http }).await.unwrap();
                sockets.push(socket);
            }
            // Each has had the start of a reply or has been closed, and none has read.
            join_all(sockets.iter().map(TcpStream::readable)).await;
            assert!(gets_done().await > before);
            sockets
        };
        let _sockets =
            ring.serve_through(&format!("{} that never read", 200 * times), never_read).await;
        eventually("a large get is served", async || node.get("k").await.is_ok()).await;
    }
}

#[tokio::test]
#[ignore = "takes the whole machine"]
async fn a_stalled_disk_queues_little() {
    let Some(disks) = SlowDisks::new(DYNAMO) else { return };
    let ring = Capped::start(disks.binary().to_str().unwrap()).await;
    disks.set_delay(1, Duration::MAX);
    for numbers in [0..150, 150..1650] {
        let what = format!("{} puts beside a stalled disk", numbers.len());
        assert!(
            ring.serve_through(&what, put_many_large(&ring.node(1), numbers))
                .await
                .contains_key("ok")
        );
    }
    disks.set_delay(1, Duration::ZERO);
}

#[tokio::test]
#[ignore = "takes the whole machine"]
async fn idle_connections_lock_nobody_out() {
    rlimit::increase_nofile_limit(1 << 14).unwrap();
    let cluster = Processes::start(DYNAMO, (2, 2, 2), &[]).await;
    let mut idle = Vec::new();
    for _ in 0..5000 {
        idle.push(TcpStream::connect(cluster.node(0).address()).await.unwrap());
    }
    assert_eq!(send(cluster.node(0).address(), "GET /status", b"").status, 200);
    assert_eq!(cluster.node(1).put("k", &clock(""), "v").await.unwrap().acks, 2);
    assert!(cluster.process(0).output().contains("is at the limit of 4096 connections"));
    let metrics =
        String::from_utf8(send(cluster.node(0).address(), "GET /metrics", b"").body).unwrap();
    assert!(!metrics.contains("dynamo_connections_shed_total 0"));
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
