use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use super::{Relays, Trouble, values::Recogniser};
use crate::{eventually, script::Script};

/// Node 0's relay to a node 1 that the test plays itself.
struct Bench {
    relays: Relays,
    callee: TcpListener,
}

impl Bench {
    /// Applies the script's faults.
    async fn new(steps: &str) -> Bench {
        let script: Script = format!("cluster nodes=2; put k milk at 0; {steps}").parse().unwrap();
        let callee = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let nodes = vec![callee.local_addr().unwrap().to_string(); 2];
        let bench = Bench { relays: Relays::open(&nodes, &script).await.unwrap(), callee };
        for fault in script.faults() {
            bench.relays.board.apply(fault).await;
        }
        bench
    }

    /// The caller's end and the callee's.
    async fn connect(&self) -> (TcpStream, TcpStream) {
        let caller = TcpStream::connect(self.relays.preference_list(0)[1].address()).await.unwrap();
        (caller, self.callee.accept().await.unwrap().0)
    }

    fn labels(&self) -> Vec<String> {
        self.relays.board.traffic().messages.iter().map(|message| message.label()).collect()
    }
}

async fn pass(from: &mut TcpStream, to: &mut TcpStream, bytes: &[u8]) {
    from.write_all(bytes).await.unwrap();
    let mut arrived = vec![0; bytes.len()];
    to.read_exact(&mut arrived).await.unwrap();
    assert_eq!(arrived, bytes);
}

#[tokio::test]
async fn http_messages_are_told_apart_however_their_bodies_end() {
    let bench = Bench::new("").await;
    let (mut caller, mut callee) = bench.connect().await;
    let requests = "PUT /a HTTP/1.1\r\ncontent-length: 4\r\n\r\nmilkGET /b HTTP/1.1\r\n\r\n";
    pass(&mut caller, &mut callee, requests.as_bytes()).await;
    let replies = "HTTP/1.1 204 No\r\n\r\nHTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n\
                   6\r\n\"milk\"\r\n0\r\n\r\n";
    pass(&mut callee, &mut caller, replies.as_bytes()).await;
    assert_eq!(bench.labels(), ["PUT /a with milk", "GET /b", "reply 204", "reply 200 with milk"]);
}

#[tokio::test]
async fn other_protocols_pass_unchanged_whoever_speaks_first() {
    let bench = Bench::new("").await;
    let (mut caller, mut callee) = bench.connect().await;
    pass(&mut callee, &mut caller, b"hello").await;
    pass(&mut caller, &mut callee, b"\x00\x00\x00\x00\x00\x00\x00\x05\x04milk").await;
    assert_eq!(bench.labels(), ["reply 5 bytes", "13 bytes with milk"]);

    for start in ["GET me a value", "PUT /a HTTP/1.1\r\nExpect: 100-continue\r\n\r\n"] {
        let (mut caller, mut callee) = bench.connect().await;
        pass(&mut caller, &mut callee, start.as_bytes()).await;
    }
}

#[tokio::test]
async fn a_request_that_names_another_host_still_goes_to_the_node() {
    let bench = Bench::new("").await;
    let other = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    other.set_nonblocking(true).unwrap();
    let address = other.local_addr().unwrap();
    for line in [format!("CONNECT {address}"), format!("GET http://{address}/")] {
        let (mut caller, mut callee) = bench.connect().await;
        let request = format!("{line} HTTP/1.1\r\nHost: {address}\r\n\r\n");
        pass(&mut caller, &mut callee, request.as_bytes()).await;
    }
    assert!(other.accept().is_err());
}

#[tokio::test]
async fn a_held_message_waits_and_a_dropped_one_ends_its_connection() {
    let bench = Bench::new("hold").await;
    let (mut caller, mut callee) = bench.connect().await;
    caller.write_all(b"GET /first HTTP/1.1\r\n\r\nGET /second HTTP/1.1\r\n\r\n").await.unwrap();
    eventually("both are held", async || bench.relays.board.held().len() == 2).await;

    let steps: Script = "hold; deliver request 0 to 1; drop request 0 to 1".parse().unwrap();
    for fault in steps.faults() {
        bench.relays.board.apply(fault).await;
    }
    let mut arrived = String::new();
    callee.read_to_string(&mut arrived).await.unwrap();
    assert_eq!(arrived, "GET /first HTTP/1.1\r\n\r\n");
}

#[tokio::test]
#[ignore = "slow"]
async fn a_flood_is_cut_off_even_if_it_is_one_endless_message() {
    let bench = Bench::new("").await;
    let (mut caller, _callee) = bench.connect().await;
    caller.write_all(b"PUT /a HTTP/1.1\r\ncontent-length: 4000000000\r\n\r\n").await.unwrap();
    let (mebibyte, mut sent) = (vec![0; 1 << 20], 0);
    let write = async |caller: &mut TcpStream| {
        tokio::time::timeout(Duration::from_secs(10), caller.write_all(&mebibyte)).await
    };
    while let Ok(Ok(())) = write(&mut caller).await {
        sent += 1;
        assert!(sent < 128, "the relay takes everything");
    }
    assert!(matches!(bench.relays.board.traffic().trouble, Some(Trouble::Flood { .. })));
}

#[test]
fn a_value_is_recognised_in_the_usual_encodings_and_not_by_chance() {
    let (short, long) = (Bytes::from("a"), Bytes::from("a value that is long enough to tell"));
    let recogniser = Recogniser::new([&short, &long].into_iter());
    for body in [&b"\x01a"[..], br#"{"v":"a"}"#, br#""YQ==""#, b"[97]", b"a"] {
        assert_eq!(recogniser.find(body), [&short]);
    }
    assert_eq!(recogniser.find(b"data: a, [197]"), [""; 0]);
    for start in ["", "{", "{\""] {
        let body = BASE64_STANDARD.encode([start.as_bytes(), &long, b"}"].concat());
        assert_eq!(recogniser.find(body.as_bytes()), [&long]);
    }
}
