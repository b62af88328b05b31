//! Our client, before a server that the test plays by hand.

use std::time::Duration;

use futures::{FutureExt, SinkExt, StreamExt, future::join_all};
use mydynamo::{
    Client, Error,
    unstable::{DynamoRequest, client_with_reply_limit, decode_message, encode_message},
};
use tarpc::ClientMessage;
use tokio::{
    net::{TcpListener, TcpStream},
    time::timeout,
};
use tokio_util::codec::{Framed, LengthDelimitedCodec};

/// tarpc's `Ok`, the method `recover`, and our `Ok`.
const RECOVERED: &[u8] = b"\x00\x05\x00";
const PATIENCE: Duration = Duration::from_secs(30);

async fn listen() -> (TcpListener, Client) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = Client::new(&listener.local_addr().unwrap().to_string()).unwrap();
    (listener, client.with_timeout(2 * PATIENCE))
}

struct Server(Framed<TcpStream, LengthDelimitedCodec>);

impl Server {
    async fn accept(listener: &TcpListener) -> Server {
        Server(Framed::new(listener.accept().await.unwrap().0, LengthDelimitedCodec::new()))
    }

    async fn next(&mut self) -> ClientMessage<DynamoRequest> {
        let frame = timeout(PATIENCE, self.0.next()).await.expect("the client sends something");
        decode_message(&frame.expect("the connection is open").unwrap()).unwrap()
    }

    async fn next_id(&mut self) -> u64 {
        match self.next().await {
            ClientMessage::Request(request) => request.id,
            other => panic!("{other:?} is no request"),
        }
    }

    async fn reply(&mut self, id: u64, body: &[u8]) {
        let mut frame = Vec::new();
        encode_message(&mut frame, &id).unwrap();
        frame.extend(body);
        self.0.send(bytes::Bytes::from(frame)).await.unwrap();
    }

    async fn answer(&mut self, body: &[u8]) {
        let id = self.next_id().await;
        self.reply(id, body).await;
    }
}

#[tokio::test]
async fn a_reply_from_a_later_release_fails_only_its_own_call() {
    let (listener, client) = listen().await;
    let serve = async {
        let mut server = Server::accept(&listener).await;
        // An unknown error, an unknown method, and a field too many.
        for unknown in [&b"\x00\x05\x01\x63"[..], b"\x00\x63\x00", b"\x00\x05\x00\x01"] {
            server.answer(unknown).await;
        }
        server.answer(RECOVERED).await;
        server
    };
    let calls = async {
        let alone = client.recover().await;
        let (second, third, last) =
            tokio::join!(biased; client.recover(), client.recover(), client.recover());
        for reply in [alone, second, third] {
            let Err(Error::Unreachable(cause)) = reply else { panic!("{reply:?}") };
            assert!(cause.contains("its reply cannot be read"), "{cause}");
        }
        assert_eq!(last, Ok(()));
    };
    tokio::join!(serve, calls);
}

#[tokio::test]
async fn a_call_that_is_given_up_is_cancelled_or_never_sent() {
    let (listener, client) = listen().await;
    let (mut server, id) = tokio::select! {
        reply = client.recover() => panic!("{reply:?}"),
        got = async {
            let mut server = Server::accept(&listener).await;
            let id = server.next_id().await;
            (server, id)
        } => got,
    };
    let next = server.next().await;
    assert!(matches!(next, ClientMessage::Cancel { request_id, .. } if request_id == id));

    assert!(client.crash(1).now_or_never().is_none());
    assert_eq!(tokio::join!(client.recover(), server.answer(RECOVERED)).0, Ok(()));
}

#[tokio::test]
async fn after_an_end_junk_or_silence_the_next_call_connects_again() {
    let (listener, client) = listen().await;
    let close = async { Server::accept(&listener).await.next_id().await };
    let (reply, _) = tokio::join!(client.recover(), close);
    assert!(reply.unwrap_err().to_string().contains("it closed the connection"));

    let junk = async {
        let mut server = Server::accept(&listener).await;
        server.answer(b"junk").await;
        server
    };
    let (reply, _still_open) = tokio::join!(client.recover(), junk);
    assert!(matches!(reply, Err(Error::Unreachable(_))), "{reply:?}");

    let hasty = client.with_timeout(Duration::from_secs(1));
    let (reply, _silent) = tokio::join!(hasty.recover(), Server::accept(&listener));
    assert!(matches!(reply, Err(Error::Timeout(_))), "{reply:?}");

    let answer = async { Server::accept(&listener).await.answer(RECOVERED).await };
    assert_eq!(tokio::join!(client.recover(), answer).0, Ok(()));
}

#[tokio::test]
async fn a_reply_past_the_limit_is_not_read() {
    let (listener, client) = listen().await;
    let client = client_with_reply_limit(client.address(), 10).unwrap();
    let answer = async { Server::accept(&listener).await.answer(&[0; 10]).await };
    let (reply, ()) = tokio::join!(client.recover(), answer);
    assert!(reply.unwrap_err().to_string().ends_with("it announced a reply of 11 bytes"));
}

#[tokio::test]
async fn calls_past_the_limit_wait_for_a_reply() {
    const LIMIT: usize = 4096;
    let (listener, client) = listen().await;
    let serve = async {
        let (mut server, mut ids) = (Server::accept(&listener).await, Vec::new());
        while ids.len() < LIMIT {
            ids.push(server.next_id().await);
        }
        assert!(server.next().now_or_never().is_none());
        server.reply(ids[7], RECOVERED).await;
        server.next_id().await;
    };
    let (replies, ()) = tokio::join!(join_all((0..=LIMIT).map(|_| client.recover())), serve);
    assert_eq!(replies.iter().filter(|reply| reply.is_ok()).count(), 1);
}
