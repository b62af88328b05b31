//! The world of real nodes, reached over tarpc or HTTP.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use futures::future::BoxFuture;
use mydynamo::{Client, Cluster, Config, Error, Peer, Result};
use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::{
    bulk::in_plain_calls,
    http::{HttpClient, REPLY_BYTES},
    ring::RingReply,
    ring_rpc::RingConnection,
    transcript::{Reply, Request},
    world::World,
};
use crate::script::{Fault, NodeFault, RingCall, Sender};

/// No scenario puts this key.
const MISSING_KEY: &str = "no-such-key";

/// How long a Crash that does not reply is given to begin, if no get may ask.
const CRASH_ONSET: Duration = Duration::from_millis(200);

/// The get that shows whether a node is up. No probe writes, since that would move clocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probe {
    MissingKey,
    /// For nodes that do not survive a missing key: one that was put at that node, if any was.
    HeldKey,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Protocol {
    Tarpc,
    Http,
}

/// How the nodes must be called.
#[derive(Clone, Copy, Debug)]
pub struct Manners {
    pub protocol: Protocol,
    pub timeout: Duration,
    pub probe: Probe,
    /// Whether they are behind the bridge of the original assignment, whose puts return no clock.
    pub is_bridge: bool,
    /// Whether an HTTP connection may serve more than one call.
    pub keeps_connections: bool,
    /// If so, a Crash counts as done as soon as the node refuses calls.
    pub crash_blocks: bool,
    /// Asks for relays between the nodes, even where a script needs none.
    pub watches_messages: bool,
    /// In a ring, our own node speaks another tarpc service than a student's.
    pub is_our_node: bool,
    pub is_ring: bool,
}

impl Manners {
    pub fn new(protocol: Protocol, timeout: Duration) -> Manners {
        Manners {
            protocol,
            timeout,
            probe: Probe::MissingKey,
            is_bridge: false,
            keeps_connections: false,
            crash_blocks: false,
            watches_messages: false,
            is_our_node: false,
            is_ring: false,
        }
    }
}

pub struct Sockets {
    manners: Manners,
    addresses: Vec<String>,
    /// For each node. Calls that overlap get a connection each, so that they really race.
    idle: Mutex<Vec<Vec<Client>>>,
    idle_in_a_ring: Mutex<Vec<Vec<RingConnection>>>,
    http: Vec<HttpClient>,
    blocked_crashes: Mutex<JoinSet<Result<Reply>>>,
    /// Whether the script has killed or frozen a process.
    expects_silence: AtomicBool,
    /// The nodes, if they are our own and run in this process.
    cluster: Option<tokio::sync::Mutex<Cluster>>,
}

impl Sockets {
    /// Nodes that someone else has started.
    pub fn to(addresses: &[String], manners: Manners) -> Sockets {
        let (addresses, idle) = (addresses.to_vec(), Mutex::new(vec![Vec::new(); addresses.len()]));
        let client = |address: &String| {
            HttpClient::new(address, manners.keeps_connections, manners.is_bridge)
        };
        let http = addresses.iter().map(client).collect();
        Sockets {
            manners,
            idle_in_a_ring: Mutex::new(vec![Vec::new(); addresses.len()]),
            addresses,
            idle,
            http,
            blocked_crashes: Mutex::default(),
            expects_silence: AtomicBool::default(),
            cluster: None,
        }
    }

    /// Starts a cluster of our own nodes.
    pub async fn start(config: Config) -> Result<Sockets> {
        let cluster = Cluster::start(config).await?;
        let addresses: Vec<String> =
            cluster.config().nodes().iter().map(|node| node.address().into()).collect();
        let sockets =
            Sockets::to(&addresses, Manners::new(Protocol::Tarpc, Duration::from_secs(30)));
        Ok(Sockets { cluster: Some(cluster.into()), ..sockets })
    }

    pub fn can_inflict(fault: &Fault) -> bool {
        matches!(fault, Fault::Node(NodeFault::Restart | NodeFault::Kill, _))
    }

    pub fn manners(&self) -> Manners {
        self.manners
    }

    pub fn addresses(&self) -> &[String] {
        &self.addresses
    }

    pub async fn send_preference_list(&self, node: usize, nodes: &[Peer]) -> Result<()> {
        let sent = async {
            let Manners { protocol, is_ring, is_our_node, .. } = self.manners;
            match protocol {
                _ if is_ring && is_our_node => self.client(node)?.call_through(nodes).await,
                Protocol::Tarpc if is_ring => {
                    self.ring_connection(node).await?.send_preference_list(nodes).await
                }
                Protocol::Tarpc => self.client(node)?.send_preference_list(nodes).await,
                Protocol::Http => self.http[node].send_preference_list(nodes).await,
            }
        };
        self.in_time(sent).await
    }

    /// What each of our own nodes holds of a key.
    pub async fn holdings(&self, key: &str) -> String {
        let clients = self.addresses.iter().filter(|_| self.cluster.is_some());
        let clients: Vec<Client> =
            clients.filter_map(|address| Client::new(address).ok()).collect();
        crate::harness::holdings(&clients, key).await
    }

    /// Whether the node gives any reply at all.
    pub async fn answers(&self, node: usize, request: Request) -> bool {
        !matches!(self.call(0, node, request).await, Err(Error::Timeout(_) | Error::Unreachable(_)))
    }

    async fn send(&self, node: usize, request: Request) -> Result<Reply> {
        let Manners { protocol, is_ring, is_our_node, .. } = self.manners;
        let mut reply = match protocol {
            Protocol::Tarpc if is_ring && !is_our_node => {
                let connection = self.ring_connection(node).await?;
                let reply = connection.call(request).await;
                self.idle_in_a_ring.lock()[node].push(connection);
                reply
            }
            Protocol::Tarpc => self.over_tarpc(node, request).await,
            Protocol::Http => self.http[node].call(request).await,
        };
        if let (Ok(Reply::Read(read)), None) = (&mut reply, &self.cluster) {
            // The assignment asks only for the entries, so a submission's own is not used.
            read.context = mydynamo::VectorClock::new();
            read.context.combine(read.entries.iter().map(|entry| &entry.context));
        }
        reply
    }

    async fn ring_connection(&self, node: usize) -> Result<RingConnection> {
        let idle = self.idle_in_a_ring.lock()[node].pop();
        match idle {
            Some(connection) => Ok(connection),
            None => RingConnection::open(&self.addresses[node]).await,
        }
    }

    /// Leaves the Crash call waiting, and returns when the node refuses a call.
    async fn crash_without_reply(&self, node: usize, crash: Request) -> Result<Reply> {
        let caller = Sockets::to(&self.addresses, self.manners);
        self.blocked_crashes.lock().spawn(async move { caller.send(node, crash).await });
        let Some(probe) = self.probe(None) else {
            tokio::time::sleep(CRASH_ONSET).await;
            return Ok(Reply::Done);
        };
        while self.send(node, probe.clone()).await != Err(Error::Crashed) {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        Ok(Reply::Done)
    }

    async fn in_time<T>(&self, call: impl Future<Output = Result<T>>) -> Result<T> {
        let silent = |_| Err(Error::Timeout("no reply in time".into()));
        match tokio::time::timeout(self.manners.timeout, call).await.unwrap_or_else(silent) {
            // Our client's guess at the reason is about our own nodes.
            Err(Error::Unreachable(cause)) if cause.contains("it closed the connection") => {
                Err(Error::Unreachable("the node closed the connection".into()))
            }
            reply => reply,
        }
    }

    fn disconnect(&self, node: usize) {
        self.idle.lock()[node].clear();
        self.idle_in_a_ring.lock()[node].clear();
        self.http[node].disconnect();
    }

    fn client(&self, node: usize) -> Result<Client> {
        let idle = self.idle.lock()[node].pop();
        idle.map_or_else(
            || mydynamo::unstable::client_with_reply_limit(&self.addresses[node], REPLY_BYTES),
            Ok,
        )
    }

    async fn over_tarpc(&self, node: usize, request: Request) -> Result<Reply> {
        let client = self.client(node)?;
        let reply = match request {
            Request::Write { sender, reads_first, .. }
                if reads_first || sender != Sender::Plain =>
            {
                Err(Error::Invalid("`found`, `id=` and `routed` need the simulator".into()))
            }
            Request::Write { key, context, value, quorums, .. } => {
                let client = client.with_quorums(quorums);
                match value {
                    Some(value) => client.put(&key, &context, value).await,
                    None => client.delete(&key, &context).await,
                }
                .map(Reply::Written)
            }
            Request::Get { key, quorums } => {
                client.with_quorums(quorums).get(&key).await.map(Reply::Read)
            }
            Request::Local { key } => client.local(&key).await.map(Reply::Read),
            Request::Crash { seconds } => client.crash(seconds).await.map(|()| Reply::Done),
            Request::Recover => client.recover().await.map(|()| Reply::Done),
            Request::Leave => client.leave().await.map(|()| Reply::Done),
            Request::Remove { node } => {
                client.remove(&node.to_string()).await.map(|()| Reply::Done)
            }
            Request::Gossip => client.gossip().await.map(|_| Reply::Done),
            Request::Ring(RingCall::Owners { key }) => {
                client.owners(&key).await.and_then(|ids| RingReply::list(&ids)).map(Reply::Ring)
            }
            Request::Ring(_) => client.members().await.and_then(|members| {
                RingReply::members(members.iter().map(|it| (&*it.id, it.health == "alive")))
                    .map(Reply::Ring)
            }),
        };
        self.idle.lock()[node].push(client);
        reply
    }
}

impl World for Sockets {
    fn call(&self, _: usize, node: usize, request: Request) -> BoxFuture<'_, Result<Reply>> {
        Box::pin(async move {
            if let Request::Ring(call) = &request
                && let Some(reply) = in_plain_calls(self, node, call).await
            {
                return reply;
            }
            match request {
                Request::Crash { .. } if self.manners.crash_blocks => {
                    self.in_time(self.crash_without_reply(node, request)).await
                }
                _ => self.in_time(self.send(node, request)).await,
            }
        })
    }

    fn fault<'a>(&'a self, fault: &'a Fault) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            match (fault, &self.cluster) {
                // Whoever has started the processes has struck one, so only connections are left to us.
                (Fault::Node(kind, node), None) if fault.strikes_a_process() => {
                    let is_silenced = matches!(kind, NodeFault::Kill | NodeFault::Freeze);
                    self.expects_silence.fetch_or(is_silenced, Ordering::Relaxed);
                    let first = if *kind == NodeFault::Grow { 0 } else { *node };
                    (first..=*node).for_each(|node| self.disconnect(node));
                    Ok(())
                }
                (Fault::Node(kind, node), Some(cluster)) if Sockets::can_inflict(fault) => {
                    self.disconnect(*node);
                    let mut cluster = cluster.lock().await;
                    cluster.stop_node(*node);
                    if *kind == NodeFault::Kill {
                        Ok(())
                    } else {
                        cluster.restart_node(*node).await
                    }
                }
                _ => {
                    Err(Error::Invalid(format!("`{fault}` needs the simulator, not real sockets")))
                }
            }
        })
    }

    /// Someone else's node that has hung would make every further step wait as long again.
    fn is_fatal(&self, error: &Error) -> bool {
        self.cluster.is_none()
            && !self.expects_silence.load(Ordering::Relaxed)
            && matches!(error, Error::Timeout(_) | Error::Unreachable(_))
    }

    fn probe(&self, held_key: Option<&str>) -> Option<Request> {
        match self.manners.probe {
            // A get could repair something.
            _ if self.manners.is_ring => {
                Some(Request::Ring(RingCall::Owners { key: MISSING_KEY.into() }))
            }
            Probe::MissingKey => Some(Request::get(MISSING_KEY)),
            Probe::HeldKey => held_key.map(Request::get),
            Probe::None => None,
        }
    }

    fn times_crashes(&self) -> bool {
        self.cluster.is_none()
    }
}
