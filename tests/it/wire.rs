//! The bytes on a node's port: those that must never change, and those that make no sense.

#[allow(dead_code)]
#[path = "../../examples/stock_client.rs"]
mod stock_client;

use std::{
    io::{ErrorKind, Read, Write},
    net::{Shutdown, TcpStream},
    time::Duration,
};

use dynamotest::{TestCluster, eventually};

/// A deadline of 10 s.
const SOON: &[u8] = &[10, 0];
/// The furthest deadline that can be encoded.
pub const FOREVER: &[u8] = &[253, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0];
/// A trace id and a span id of 0, and not sampled.
const NO_TRACE: &[u8] = &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1];

pub fn frame(parts: &[&[u8]]) -> Vec<u8> {
    let message = parts.concat();
    [&(message.len() as u32).to_be_bytes()[..], &message].concat()
}

/// An id up to 250 takes one byte.
pub fn request(id: u8, deadline: &[u8], body: &[u8]) -> Vec<u8> {
    frame(&[&[0], deadline, NO_TRACE, &[id], body])
}

pub fn cancel(id: u8) -> Vec<u8> {
    frame(&[&[1], NO_TRACE, &[id]])
}

fn connect(cluster: &TestCluster) -> TcpStream {
    let socket = TcpStream::connect(cluster.node(0).address()).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    socket
}

/// The reply's body, after its id and tarpc's own `Ok`.
fn call(socket: &mut TcpStream, deadline: &[u8], body: &[u8]) -> Vec<u8> {
    socket.write_all(&request(7, deadline, body)).unwrap();
    let mut length = [0; 4];
    socket.read_exact(&mut length).unwrap();
    let mut reply = vec![0; u32::from_be_bytes(length) as usize];
    socket.read_exact(&mut reply).unwrap();
    reply.strip_prefix(&[7, 0]).unwrap().to_vec()
}

const NOT_A_RING: &[u8] =
    b"\x01\x02\x43this is for a ring, and the node is in course mode; set mode = ring";

/// Released programs send and expect exactly these bytes. Add to the list, and never change it.
#[tokio::test]
async fn golden_bytes() {
    let cluster = TestCluster::start(2, 1, 1).await;
    let mut socket = connect(&cluster);
    let golden: &[(&str, &[u8], &[u8])] = &[
        ("put", b"\x00\x01k\x00\x02hi", b"\x00\x00\x01\x010\x01\x01\x01"),
        ("a stale put", b"\x00\x01k\x00\x02hi", b"\x00\x01\x00"),
        ("get", b"\x01\x01k", b"\x01\x00\x01\x01\x010\x01\x02hi\x01\x010\x01\x01\x01"),
        ("an invalid get", b"\x01\x00", b"\x01\x01\x02\x10the key is empty"),
        ("gossip", b"\x03", b"\x03\x00\x01\x011\x01\x00"),
        ("crash", b"\x02\x3c", b"\x02\x00"),
        ("a crashed get", b"\x01\x01k", b"\x01\x01\x01"),
        ("recover", b"\x05", b"\x05\x00"),
        ("delete", b"\x06\x01k\x01\x010\x01", b"\x06\x00\x01\x010\x02\x01\x01"),
        (
            "put_with w=all",
            b"\x07\x01p\x00\x01\x01v\x00\x01\x02\x00\x00",
            b"\x07\x00\x01\x010\x01\x02\x02",
        ),
        (
            "get_with r=2 pr=quorum",
            b"\x08\x01x\x01\x00\x02\x00\x01\x01\x00",
            b"\x08\x00\x00\x00\x02\x02",
        ),
        ("local", b"\x09\x01k", b"\x09\x00\x00\x01\x010\x02\x01\x01"),
        ("keys", b"\x0a\x00\x00\x05", b"\x0a\x00\x01\x01p\x00"),
        ("inspect", b"\x0c\x01x", b"\x0c\x00\x02[]"),
        ("placement", b"\x0e", &[b"\x0e", NOT_A_RING].concat()),
        ("leave", b"\x0f", &[b"\x0f", NOT_A_RING].concat()),
        ("remove", b"\x10\x011", &[b"\x10", NOT_A_RING].concat()),
        ("owners", b"\x17\x01k", &[b"\x17", NOT_A_RING].concat()),
        ("members", b"\x18", &[b"\x18", NOT_A_RING].concat()),
        ("send_preference_list", b"\x04\x01\x011\x0b127.0.0.1:1", b"\x04\x00"),
    ];
    for (name, request, reply) in golden {
        assert_eq!(call(&mut socket, SOON, request), *reply, "{name}");
    }
    assert!(call(&mut socket, SOON, b"\x0b").ends_with(b"}"), "status is JSON");
}

#[tokio::test]
async fn a_stock_tarpc_client_needs_no_handshake() {
    let cluster = TestCluster::start(1, 1, 1).await;
    assert_eq!(stock_client::greet(cluster.node(0).address()).await.unwrap(), r#"hello {"0": 1}"#);
}

#[tokio::test]
async fn a_huge_deadline_or_an_unknown_method_costs_only_its_own_request() {
    let cluster = TestCluster::start(1, 1, 1).await;
    let mut socket = connect(&cluster);
    assert_eq!(call(&mut socket, FOREVER, b"\x05"), b"\x05\x00");
    assert!(call(&mut socket, SOON, b"\x63").starts_with(b"\x63\x01\x02"));
    let endless_context = [b"\x00\x01k\xfd", &[0xff; 8][..]].concat();
    assert!(call(&mut socket, SOON, &endless_context).starts_with(b"\x00\x01\x02"));
    assert_eq!(call(&mut socket, SOON, b"\x05"), b"\x05\x00");
}

#[tokio::test]
#[ignore = "slow"]
async fn junk_and_half_a_request_end_their_connections_and_silence_does_not() {
    let cluster = TestCluster::start(1, 1, 1).await;
    let (mut silent, mut idle) = (connect(&cluster), connect(&cluster));
    idle.write_all(b"POST /recover HTTP/1.1\r\n\r\n").unwrap();
    cluster.put(0, "k", "v").await;
    let half = &request(7, SOON, b"\x01\x01k")[..12];
    let inputs: [&[u8]; 5] =
        [half, &[0xff; 100], &[0, 0, 0, 3, 9, 9, 9], b"HELLO\0\r\n\r\n", b"GET /kv/k HTT"];
    let sockets = inputs.map(|input| {
        let mut socket = connect(&cluster);
        socket.write_all(input).unwrap();
        socket
    });
    cluster.assert_get(0, "k", &["v"]).await;
    for mut socket in sockets {
        let end = socket.read_to_end(&mut Vec::new()).map_err(|error| error.kind());
        assert!(matches!(end, Ok(_) | Err(ErrorKind::ConnectionReset)), "{end:?}");
    }
    assert_eq!(call(&mut silent, SOON, b"\x05"), b"\x05\x00");
    idle.write_all(b"GET /kv/k HTTP/1.1\r\nConnection: close\r\n\r\n").unwrap();
    assert_eq!(std::io::read_to_string(idle).unwrap().matches("200 OK").count(), 2);
}

/// A disk makes the handler wait, so that the Cancel finds it half done.
#[tokio::test]
async fn a_cancelled_preference_list_is_still_carried_out_in_full() {
    let folder = tempfile::tempdir().unwrap();
    let cluster =
        TestCluster::with(2, 1, 1, &[("data_dir", folder.path().to_str().unwrap())]).await;
    cluster.put(0, "k", "v").await;
    let is_pending = async || !cluster.node(0).inspect("k").await.unwrap()[0].pending.is_empty();
    assert!(is_pending().await);
    let mut socket = connect(&cluster);
    socket.write_all(&[request(1, SOON, b"\x04\x00"), cancel(1)].concat()).unwrap();
    eventually("node 1 is off the pending list", async || !is_pending().await).await;
}

/// Far more than the sockets' buffers hold, so the node must pause and go on again.
#[tokio::test]
async fn replies_that_are_read_late_all_arrive() {
    const GETS: u8 = 200;
    let cluster = TestCluster::start(1, 1, 1).await;
    cluster.put(0, "k", &"v".repeat(crate::MIB)).await;
    let mut socket = connect(&cluster);
    let gets: Vec<_> = (0..GETS).map(|id| request(id, FOREVER, b"\x01\x01k")).collect();
    socket.write_all(&gets.concat()).unwrap();
    socket.shutdown(Shutdown::Write).unwrap();

    let gets_done = async || cluster.node(0).status().await.unwrap().traffic.gets;
    eventually("the node has begun", async || gets_done().await > 0).await;
    assert!(gets_done().await < u64::from(GETS), "the node read on, though no reply was read");
    let bytes = std::io::copy(&mut socket, &mut std::io::sink()).unwrap();
    assert_eq!(bytes / crate::MIB as u64, u64::from(GETS));
}

#[tokio::test]
async fn a_cancelled_put_stays_pending_and_gossip_spreads_it() {
    let cluster = dynamotest::Processes::start(crate::DYNAMO, (3, 1, 3), &[]).await;
    cluster.freeze(1);
    let is_stored = async || !cluster.node(0).local("k").await.unwrap().entries.is_empty();
    let nothing = mydynamo::VectorClock::new();
    // Dropping the call sends Cancel. It may also end first, on a very slow machine.
    tokio::select! {
        _ = cluster.node(0).put("k", &nothing, "v") => {}
        () = eventually("the version is stored", is_stored) => {}
    }
    assert!(cluster.node(0).inspect("k").await.unwrap()[0].pending.contains(&"1".into()));
    cluster.thaw(1);
    cluster.gossip(0).await;
    cluster.assert_copies("k", &[0, 1, 2]).await;
}
