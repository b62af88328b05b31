//! The same frames go to a stock tarpc server and to ours, each with a node of its own behind it.
//! What happens must be the same, but for the differences that docs/reference/rpc.md lists.

use std::{sync::Arc, time::Duration};

use futures::{StreamExt, future::BoxFuture};
use mydynamo::{
    Config, Error, Peer, Result,
    unstable::{
        Dynamo, Environment, Links, MemoryStorage, Node, PeerRequest, PeerResponse, Role, Service,
        TokioHost, Transport, serve_port,
    },
};
use tarpc::{
    serde_transport,
    server::{BaseChannel, Channel},
    tokio_serde::formats::Bincode,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::watch,
    time::timeout,
};

use crate::{
    MIB,
    wire::{FOREVER, cancel, request},
};

const AN_HOUR: &[u8] = &[251, 0x10, 0x0e, 0];
const A_SECOND: &[u8] = &[1, 0];
/// It waits at the gate, since R is 2.
const GET: &[u8] = b"\x01\x01k";
/// It is answered at once.
const RECOVER: &[u8] = b"\x05";
const PATIENCE: Duration = Duration::from_secs(30);

/// Stands for the node's one peer. Calls wait here until the test opens it, and then fail.
#[derive(Clone, Default)]
struct Gate {
    is_open: watch::Sender<bool>,
    calls: watch::Sender<Calls>,
}

#[derive(Clone, Copy, Default)]
struct Calls {
    begun: usize,
    waiting: usize,
}

/// Counts its call out, whether that ends or is aborted.
struct Waiting(Gate);

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.calls.send_modify(|calls| calls.waiting -= 1);
    }
}

impl Transport for Gate {
    fn call(
        &self,
        _: &Peer,
        _: PeerRequest,
        _: Duration,
    ) -> BoxFuture<'static, Result<PeerResponse>> {
        self.calls.send_modify(|calls| {
            calls.begun += 1;
            calls.waiting += 1;
        });
        let waiting = Waiting(self.clone());
        Box::pin(async move {
            waiting.0.is_open.subscribe().wait_for(|is_open| *is_open).await.unwrap();
            Err(Error::Crashed)
        })
    }
}

#[derive(Clone, Copy)]
enum Server {
    Stock,
    Ours,
}

/// As in tarpc's own examples.
async fn serve_stock(listener: TcpListener, node: Arc<Node>) {
    let (socket, _) = listener.accept().await.unwrap();
    BaseChannel::with_defaults(serde_transport::Transport::from((socket, Bincode::default())))
        .execute(Service(node, Role::Node).serve())
        .for_each(async |call| drop(tokio::spawn(call)))
        .await;
}

/// One connection, and what has come back on it.
struct Caller {
    socket: TcpStream,
    gate: Gate,
    replies: Vec<Vec<u8>>,
}

#[derive(Debug, PartialEq)]
struct Outcome {
    /// Each begins with its request's id.
    replies: Vec<Vec<u8>>,
    gets_begun: usize,
}

impl Outcome {
    fn ids(&self) -> Vec<u8> {
        self.replies.iter().map(|reply| reply[0]).collect()
    }
}

impl Caller {
    async fn connect(server: Server) -> Caller {
        let (gate, config) = (Gate::default(), Config::new(2, 2, 1).unwrap());
        let environment = Environment {
            host: Arc::new(TokioHost::default()),
            transport: Arc::new(gate.clone()),
            storage: Arc::new(MemoryStorage::new(false)),
        };
        let me = config.nodes()[0].clone();
        let node = Node::start(config, me, environment).await.unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let socket = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        match server {
            Server::Stock => tokio::spawn(serve_stock(listener, node)),
            Server::Ours => tokio::spawn(serve_port(listener, node, None, Links::new(None))),
        };
        Caller { socket, gate, replies: Vec::new() }
    }

    /// A server that has closed the connection shows in the replies that are missing.
    async fn send(&mut self, frames: &[Vec<u8>]) {
        let _ = self.socket.write_all(&frames.concat()).await;
    }

    /// Returns false at the end of the connection.
    async fn read_reply(&mut self) -> bool {
        let Ok(length) = self.socket.read_u32().await else { return false };
        let mut reply = vec![0; length as usize];
        self.socket.read_exact(&mut reply).await.unwrap();
        self.replies.push(reply);
        true
    }

    /// Its reply shows that the server has read all that was sent before.
    async fn ping(&mut self) {
        self.send(&[request(99, AN_HOUR, RECOVER)]).await;
        while self.read_reply().await && self.replies.last().unwrap()[0] != 99 {}
    }

    async fn until(&self, condition: impl Fn(&Calls) -> bool) {
        self.gate.calls.subscribe().wait_for(condition).await.unwrap();
    }

    fn open_the_gate(&self) {
        self.gate.is_open.send_replace(true);
    }

    /// Lets all that still waits go on, and reads to the end of the connection.
    async fn finish(mut self) -> Outcome {
        self.open_the_gate();
        let _ = self.socket.shutdown().await;
        while self.read_reply().await {}
        let gets_begun = self.gate.calls.borrow().begun;
        Outcome { replies: self.replies, gets_begun }
    }
}

/// What the stock server did, and what ours did.
async fn on_both(scenario: impl AsyncFn(&mut Caller)) -> (Outcome, Outcome) {
    let play = async |server| {
        let mut caller = Caller::connect(server).await;
        scenario(&mut caller).await;
        caller.finish().await
    };
    let stock = timeout(PATIENCE, play(Server::Stock)).await.expect("the stock server hangs");
    (stock, timeout(PATIENCE, play(Server::Ours)).await.expect("our server hangs"))
}

async fn same_on_both(scenario: impl AsyncFn(&mut Caller)) -> Outcome {
    let (stock, ours) = on_both(scenario).await;
    assert_eq!(ours, stock, "ours is on the left");
    ours
}

#[tokio::test]
async fn cancel_aborts_its_request_and_no_other() {
    let outcome = same_on_both(async |caller| {
        caller.send(&[request(1, AN_HOUR, GET), request(2, AN_HOUR, GET)]).await;
        caller.until(|calls| calls.waiting == 2).await;
        caller.send(&[cancel(1), cancel(50)]).await;
        caller.until(|calls| calls.waiting == 1).await;
    });
    assert_eq!(outcome.await.ids(), [2]);
}

#[tokio::test]
async fn a_deadline_aborts_its_request_without_a_reply() {
    let outcome = same_on_both(async |caller| {
        caller.send(&[request(1, A_SECOND, GET), request(2, AN_HOUR, GET)]).await;
        caller.until(|calls| calls.begun == 2 && calls.waiting == 1).await;
    });
    assert_eq!(outcome.await.ids(), [2]);
}

#[tokio::test]
async fn an_id_that_is_in_flight_does_not_run_again() {
    let outcome = same_on_both(async |caller| {
        caller.send(&[request(1, AN_HOUR, GET), request(1, AN_HOUR, GET)]).await;
        caller.ping().await;
    });
    let outcome = outcome.await;
    assert_eq!((outcome.ids(), outcome.gets_begun), (vec![99, 1], 1));
}

#[tokio::test]
async fn an_id_is_free_again_after_its_reply() {
    let outcome = same_on_both(async |caller| {
        caller.ping().await;
        caller.ping().await;
    });
    assert_eq!(outcome.await.ids(), [99, 99]);
}

#[tokio::test]
async fn a_caller_that_has_half_closed_gets_its_reply() {
    let outcome = same_on_both(async |caller| {
        // The first one's deadline passes only after the server has seen the end.
        caller.send(&[request(1, A_SECOND, GET), request(2, AN_HOUR, GET)]).await;
        caller.socket.shutdown().await.unwrap();
        caller.until(|calls| calls.begun == 2 && calls.waiting < 2).await;
    });
    assert_eq!(outcome.await.ids(), [2]);
}

#[tokio::test]
async fn pipelined_requests_overtake_one_that_waits() {
    let outcome = same_on_both(async |caller| {
        let mut frames = vec![request(0, AN_HOUR, GET)];
        frames.extend((1..99).map(|id| request(id, AN_HOUR, RECOVER)));
        caller.send(&frames).await;
        for _ in 1..99 {
            caller.read_reply().await;
        }
        // tarpc promises no order among those that are ready.
        caller.replies.sort();
    });
    assert_eq!(outcome.await.ids(), Vec::from_iter((1..99).chain([0])));
}

#[tokio::test]
async fn a_reset_connection_aborts_its_requests() {
    for server in [Server::Stock, Server::Ours] {
        let mut caller = Caller::connect(server).await;
        caller.send(&[request(1, AN_HOUR, GET)]).await;
        caller.until(|calls| calls.waiting == 1).await;
        let Caller { socket, gate, .. } = caller;
        socket2::SockRef::from(&socket).set_linger(Some(Duration::ZERO)).unwrap();
        drop(socket);
        let mut calls = gate.calls.subscribe();
        timeout(PATIENCE, calls.wait_for(|calls| calls.waiting == 0)).await.unwrap().unwrap();
    }
}

/// The stock server ends the connection at this request. Returns our reply, after its id and
/// tarpc's own `Ok`.
async fn only_ours_survives(frame: Vec<u8>) -> Vec<u8> {
    let (stock, ours) = on_both(async |caller| {
        caller.send(std::slice::from_ref(&frame)).await;
        caller.ping().await;
    })
    .await;
    assert_eq!((stock.ids(), ours.ids()), (vec![], vec![1, 99]));
    ours.replies[0][2..].to_vec()
}

#[tokio::test]
async fn only_ours_refuses_an_oversized_frame_and_carries_on() {
    let length = 9 * MIB as u32;
    let put = [b"\x00\x01k\x00\xfc", &length.to_le_bytes()[..], &vec![0; 9 * MIB]].concat();
    let reply = only_ours_survives(request(1, AN_HOUR, &put)).await;
    assert!(reply.starts_with(b"\x00\x01\x03"), "a put's Err(TooLarge): {reply:?}");
}

#[tokio::test]
async fn only_ours_refuses_an_unknown_method_and_carries_on() {
    let reply = only_ours_survives(request(1, AN_HOUR, b"\x63")).await;
    assert!(reply.starts_with(b"\x63\x01\x02"), "that method's Err(Invalid): {reply:?}");
}

#[tokio::test]
async fn only_ours_serves_a_request_with_a_far_deadline() {
    // The first is too far for a tokio-util timer, and the second for an `Instant`.
    let ten_years = [&[252][..], &315_360_000_u32.to_le_bytes(), &[0]].concat();
    for deadline in [&ten_years[..], FOREVER] {
        assert_eq!(only_ours_survives(request(1, deadline, RECOVER)).await, b"\x05\x00");
    }
}
