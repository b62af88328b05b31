//! The yardstick: stock tarpc with the messages and syncs of a put at W = 2, and no other work.
//! Each node has a thread of its own, as ours do.

use std::{io::Write, sync::mpsc, thread};

use bytes::Bytes;
use futures::{StreamExt, future::join_all, stream::FuturesUnordered};
use mydynamo::unstable::Worker;
use tarpc::{
    context::{Context, current},
    serde_transport::{Transport, tcp},
    server::{BaseChannel, Channel},
    tokio_serde::formats::Bincode,
};
use tokio::sync::oneshot;

/// Whose put the relay imitates.
#[derive(Clone, Copy, PartialEq)]
pub enum Like {
    /// A copy goes to the next node.
    CourseMode,
    /// Copies go to both other nodes, and the first answer is enough.
    Ring,
    /// Each node also appends the request to a file, and answers once that is synced.
    DurableRing,
}

#[tarpc::service]
pub trait Relay {
    async fn relay(key: String, value: Bytes);
    async fn take(key: String, value: Bytes);
}

/// A request for the log, and whom to tell once it is synced.
type Entry = (String, Bytes, oneshot::Sender<()>);

#[derive(Clone)]
struct Node {
    replicas: Vec<RelayClient>,
    log: Option<mpsc::Sender<Entry>>,
}

impl Relay for Node {
    async fn relay(self, context: Context, key: String, value: Bytes) {
        let copy = |replica: RelayClient| {
            let (key, value) = (key.clone(), value.clone());
            async move { replica.take(context, key, value).await.unwrap() }
        };
        let mut copies: FuturesUnordered<_> = self.replicas.iter().cloned().map(copy).collect();
        tokio::join!(copies.next(), self.take(context, key, value));
        if !copies.is_empty() {
            tokio::spawn(copies.count());
        }
    }

    async fn take(self, _: Context, key: String, value: Bytes) {
        let Some(log) = self.log else { return };
        let (tell, synced) = oneshot::channel();
        log.send((key, value, tell)).unwrap();
        synced.await.unwrap();
    }
}

/// Starts a thread that gives all waiting entries one write and one sync.
fn start_log() -> mpsc::Sender<Entry> {
    let (log, entries) = mpsc::channel::<Entry>();
    let mut file = tempfile::tempfile().unwrap();
    // A sync costs more if the file has grown, so fjall sets its journal's length first, too.
    file.set_len(1 << 30).unwrap();
    thread::spawn(move || {
        while let Ok(first) = entries.recv() {
            let group: Vec<_> = [first].into_iter().chain(entries.try_iter()).collect();
            let parts: Vec<_> =
                group.iter().flat_map(|(key, value, _)| [key.as_bytes(), &value[..]]).collect();
            file.write_all(&parts.concat()).unwrap();
            file.sync_data().unwrap();
            for (_, _, tell) in group {
                let _ = tell.send(());
            }
        }
    });
    log
}

async fn connect(address: &String) -> RelayClient {
    let transport = tcp::connect(address, Bincode::default).await.unwrap();
    transport.get_ref().set_nodelay(true).unwrap();
    RelayClient::new(Default::default(), transport).spawn()
}

/// Starts three nodes, which idle after their use until the process ends.
pub fn start(like: Like) -> Vec<String> {
    let listeners = [(); 3].map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let addresses: Vec<String> =
        listeners.iter().map(|l| l.local_addr().unwrap().to_string()).collect();
    let copies = if like == Like::CourseMode { 1 } else { 2 };
    for (index, listener) in listeners.into_iter().enumerate() {
        let replicas = addresses.iter().cycle().skip(index + 1).take(copies).cloned().collect();
        let log = (like == Like::DurableRing).then(start_log);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        thread::spawn(move || runtime.block_on(serve(listener, replicas, log)));
    }
    addresses
}

async fn serve(
    listener: std::net::TcpListener,
    replicas: Vec<String>,
    log: Option<mpsc::Sender<Entry>>,
) {
    listener.set_nonblocking(true).unwrap();
    let listener = tokio::net::TcpListener::from_std(listener).unwrap();
    let node = Node { replicas: join_all(replicas.iter().map(connect)).await, log };
    while let Ok((socket, _)) = listener.accept().await {
        socket.set_nodelay(true).unwrap();
        let channel = BaseChannel::with_defaults(Transport::from((socket, Bincode::default())));
        tokio::spawn(
            channel.execute(node.clone().serve()).for_each(async |call| drop(tokio::spawn(call))),
        );
    }
}

pub struct RelayWorker(RelayClient, Bytes);

/// Clients that take the connections in turn, which are spread over the nodes.
pub async fn workers(
    addresses: &[String],
    clients: usize,
    connections: usize,
    value_bytes: usize,
) -> Vec<RelayWorker> {
    let connections = join_all(addresses.iter().cycle().take(connections).map(connect)).await;
    let worker = |client| RelayWorker(client, vec![7; value_bytes].into());
    connections.into_iter().cycle().take(clients).map(worker).collect()
}

impl Worker for RelayWorker {
    async fn request(&mut self) -> mydynamo::Result<()> {
        let reply = self.0.relay(current(), "12345/12/123".into(), self.1.clone()).await;
        reply.map_err(|error| mydynamo::Error::Unreachable(error.to_string()))
    }
}
