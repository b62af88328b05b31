//! The yardstick: stock tarpc that passes each request on to the next node and does no work.
//! Those are the messages of a put with W = 2. Each node has a thread of its own, as ours do.

use bytes::Bytes;
use futures::StreamExt;
use mydynamo::unstable::Worker;
use tarpc::{
    context::{Context, current},
    serde_transport::{Transport, tcp},
    server::{BaseChannel, Channel},
    tokio_serde::formats::Bincode,
};

#[tarpc::service]
pub trait Relay {
    async fn relay(key: String, value: Bytes);
    async fn take(key: String, value: Bytes);
}

#[derive(Clone)]
struct Node(RelayClient);

impl Relay for Node {
    async fn relay(self, context: Context, key: String, value: Bytes) {
        self.0.take(context, key, value).await.unwrap();
    }

    async fn take(self, _: Context, _: String, _: Bytes) {}
}

async fn connect(address: &str) -> RelayClient {
    let transport = tcp::connect(address, Bincode::default).await.unwrap();
    transport.get_ref().set_nodelay(true).unwrap();
    RelayClient::new(Default::default(), transport).spawn()
}

/// Starts three nodes, which idle after their use until the process ends.
pub fn start() -> Vec<String> {
    let listeners = [(); 3].map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let addresses: Vec<String> =
        listeners.iter().map(|l| l.local_addr().unwrap().to_string()).collect();
    for (listener, next) in listeners.into_iter().zip(addresses.iter().cycle().skip(1).cloned()) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        std::thread::spawn(move || runtime.block_on(serve(listener, next)));
    }
    addresses
}

async fn serve(listener: std::net::TcpListener, next: String) {
    listener.set_nonblocking(true).unwrap();
    let listener = tokio::net::TcpListener::from_std(listener).unwrap();
    let node = Node(connect(&next).await);
    while let Ok((socket, _)) = listener.accept().await {
        socket.set_nodelay(true).unwrap();
        let channel = BaseChannel::with_defaults(Transport::from((socket, Bincode::default())));
        tokio::spawn(
            channel.execute(node.clone().serve()).for_each(async |call| drop(tokio::spawn(call))),
        );
    }
}

pub struct RelayWorker(RelayClient, Bytes);

pub async fn workers(addresses: &[String], clients: usize, value_bytes: usize) -> Vec<RelayWorker> {
    let worker =
        async |address: &String| RelayWorker(connect(address).await, vec![7; value_bytes].into());
    futures::future::join_all(addresses.iter().cycle().take(clients).map(worker)).await
}

impl Worker for RelayWorker {
    async fn request(&mut self) -> mydynamo::Result<()> {
        let reply = self.0.relay(current(), "12345/12/123".into(), self.1.clone()).await;
        reply.map_err(|error| mydynamo::Error::Unreachable(error.to_string()))
    }
}
