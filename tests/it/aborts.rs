//! What becomes of a call whose caller has lost interest, and of a connection with too many calls.

use std::{sync::Arc, time::Duration};

use dynamotest::{Processes, eventually};
use futures::future::{BoxFuture, pending};
use mydynamo::{
    Client, Config, Peer, Result,
    unstable::{
        Environment, Host, Links, MemoryStorage, Node, PeerRequest, PeerResponse, TokioHost,
        Transport, encode_message, serve_port,
    },
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    time::timeout,
};

use crate::{
    DYNAMO, clock,
    wire::{FOREVER, cancel, frame, request},
};

const PATIENT_RING: &[(&str, &str)] = &[
    ("mode", "ring"),
    ("n_value", "2"),
    ("partitions", "8"),
    ("request_timeout", "1m"),
    ("gossip_interval", "off"),
    ("anti_entropy_interval", "off"),
];

async fn read_frame(socket: &mut TcpStream) -> Vec<u8> {
    let mut message = vec![0; socket.read_u32().await.unwrap() as usize];
    socket.read_exact(&mut message).await.unwrap();
    message
}

/// Sends a call, and cancels it once it has begun. A frozen node must keep it from ending before.
async fn begin_and_cancel(node: &Client, call: &[u8]) {
    const RECOVER: &[u8] = b"\x05";
    let mut socket = TcpStream::connect(node.address()).await.unwrap();
    for first in [request(1, FOREVER, call), cancel(1)] {
        socket.write_all(&[first, request(2, FOREVER, RECOVER)].concat()).await.unwrap();
        assert_eq!(read_frame(&mut socket).await[0], 2);
    }
}

#[tokio::test]
async fn the_copies_of_a_cancelled_ring_put_go_on() {
    let cluster = Processes::start(DYNAMO, (2, 1, 2), PATIENT_RING).await;
    cluster.freeze(1);
    begin_and_cancel(cluster.node(0), b"\x00\x01k\x00\x01v").await;
    cluster.thaw(1);
    eventually("both have it", async || cluster.holders("k").await == [0, 1]).await;
}

#[tokio::test]
async fn a_cancelled_leave_or_remove_runs_to_its_end() {
    for call in [&b"\x0f"[..], b"\x10\x012"] {
        let cluster = Processes::start(DYNAMO, (3, 1, 1), PATIENT_RING).await;
        cluster.freeze(1);
        begin_and_cancel(cluster.node(0), call).await;
        cluster.thaw(1);
        let has_gone = async || cluster.node(1).placement().await.unwrap().nodes().len() == 2;
        eventually("the ring has one node less", has_gone).await;
    }
}

#[tokio::test]
async fn what_a_cancelled_gossip_has_not_delivered_stays_pending() {
    let cluster = Processes::start(DYNAMO, (2, 1, 1), &[("request_timeout", "1m")]).await;
    cluster.put(0, "k", "v").await;
    cluster.freeze(1);
    begin_and_cancel(cluster.node(0), b"\x03").await;
    cluster.thaw(1);
    assert_eq!(cluster.gossip(0).await.peers[0].sent, 1);
}

#[tokio::test]
async fn a_client_that_is_dropped_sends_no_cancel() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = Client::new(&listener.local_addr().unwrap().to_string()).unwrap();
    let arrival = async {
        let (mut socket, _) = listener.accept().await.unwrap();
        read_frame(&mut socket).await;
        socket
    };
    let mut socket = tokio::select! {
        socket = arrival => socket,
        reply = async move { client.put("k", &clock(""), "v").await } => panic!("{reply:?}"),
    };
    assert_eq!(socket.read_to_end(&mut Vec::new()).await.unwrap(), 0);
}

/// No peer ever answers, and no timer ever rings. So a `status` never ends.
#[derive(Default)]
struct Silence(TokioHost);

impl Transport for Silence {
    fn call(
        &self,
        _: &Peer,
        _: PeerRequest,
        _: Duration,
    ) -> BoxFuture<'static, Result<PeerResponse>> {
        Box::pin(pending())
    }
}

impl Host for Silence {
    fn now(&self) -> Duration {
        self.0.now()
    }

    fn sleep(&self, _: Duration) -> BoxFuture<'static, ()> {
        Box::pin(pending())
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.0.spawn(task);
    }

    fn random(&self) -> u64 {
        self.0.random()
    }
}

#[tokio::test]
async fn a_connection_is_closed_when_16384_calls_pile_up() {
    let (config, silence) = (Config::new(2, 1, 1).unwrap(), Arc::new(Silence::default()));
    let storage = Arc::new(MemoryStorage::new(false));
    let environment = Environment { host: silence.clone(), transport: silence, storage };
    let node = Node::start(config.clone(), config.nodes()[0].clone(), environment).await.unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut socket = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    tokio::spawn(serve_port(listener, node, None, Links::new(None)));

    let call = |id: u64, method: u8| {
        let mut id_bytes = Vec::new();
        encode_message(&mut id_bytes, &id).unwrap();
        frame(&[&[0], FOREVER, &[0; 17], &[1], &id_bytes, &[method]])
    };
    let (status, recover) = (11, 5);
    let statuses: Vec<u8> = (1..16_384).flat_map(|id| call(id, status)).collect();
    socket.write_all(&[statuses, call(0, recover)].concat()).await.unwrap();
    assert_eq!(read_frame(&mut socket).await[0], 0);
    socket.write_all(&[call(16_384, status), call(0, recover)].concat()).await.unwrap();
    let end = timeout(Duration::from_secs(60), socket.read_to_end(&mut Vec::new())).await;
    assert!(matches!(end, Ok(Ok(0) | Err(_))), "{end:?}");
}
