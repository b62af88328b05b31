//! One node on a tokio runtime of its own. Ending the runtime ends every task and socket of the
//! node at once, as the end of a process would.

use std::{
    net::TcpListener,
    sync::{Arc, Weak},
    thread,
    time::{Duration, Instant},
};

use futures::future::join_all;
use tokio::{runtime, sync::oneshot};

use super::{
    launch::{Refusal, cannot_start, launch, open_disk},
    neighbours::{MOST_OVER_TCP, Neighbours},
};
use crate::{
    Config, Error, Peer, Result, RingStatus, address,
    base::Stage,
    memory,
    net::{files, ports},
    node::Node,
    ring::Joining,
};

/// From the signal to stop: how long a busy node takes new requests, and when it gives up on the old.
const DRAINING_FOR: Duration = Duration::from_secs(1);
const DRAINED_AFTER: Duration = Duration::from_secs(8);
const DRAIN_POLL: Duration = Duration::from_millis(5);
const FILLED_WITHIN: Duration = Duration::from_secs(10);

/// What one node is started with.
#[derive(Clone, Debug)]
pub struct NodeSpec {
    pub me: Peer,
    /// The host and port to listen on. Others may reach them under another address.
    pub listen: (String, u16),
    /// `None` for a node of the configuration.
    pub joining: Option<Joining>,
}

impl NodeSpec {
    pub fn founder(config: &Config, me: &Peer) -> Result<NodeSpec> {
        let (host, port) = address::split(&me.address)?;
        Ok(NodeSpec {
            me: me.clone(),
            listen: (config.host.clone().unwrap_or(host), port),
            joining: None,
        })
    }

    fn listen(&self, config: &Config) -> Result<TcpListener> {
        let (host, port) = &self.listen;
        let address = ports::resolve(host, *port)?;
        if !address.ip().is_loopback() && config.tls_dir.is_none() && !config.allow_plaintext {
            return Err(Error::Config(format!(
                "anyone who can reach {address} could read and change everything; run `dynamo certs` and set tls_dir, or set allow_plaintext=yes"
            )));
        }
        ports::listen(address)
    }
}

/// Stops when dropped, and has let go of its port by then.
pub struct RunningNode {
    /// Never sent on: the node stops when this is dropped.
    stop: Option<oneshot::Sender<()>>,
    thread: Option<thread::JoinHandle<()>>,
    /// Weak, so that the node and its storage end with its thread.
    node: Weak<Node>,
}

impl RunningNode {
    /// Starts all of `nodes` or none. Every port is taken before the first node starts. Of several,
    /// one that has left its ring is passed over, and is `None`.
    pub async fn start_all(
        config: &Config,
        nodes: &[NodeSpec],
    ) -> Result<Vec<Option<RunningNode>>> {
        let direct = if nodes.len() > MOST_OVER_TCP { nodes.len() } else { 1 };
        files::check(config, nodes.len(), direct)?;
        let neighbours = Neighbours::of(nodes.iter().map(|node| &node.me));
        let listeners: Vec<_> =
            nodes.iter().map(|node| node.listen(config)).collect::<Result<_>>()?;
        let starts =
            nodes.iter().zip(listeners).zip(neighbours).map(|((node, listener), neighbours)| {
                Self::start(config.clone(), node.clone(), listener, nodes.len(), neighbours)
            });
        let outcomes = join_all(starts).await;
        let is_any_running = outcomes.iter().any(Result::is_ok);
        let mut all = Vec::new();
        for outcome in outcomes {
            all.push(match outcome {
                Ok(running) => Some(running),
                Err(Refusal { has_left: true, .. }) if is_any_running => None,
                Err(refusal) => return Err(refusal.error),
            });
        }
        if nodes.len() > 1 {
            let started: Vec<_> =
                all.iter().flatten().filter_map(|one| one.node.upgrade()).collect();
            let peers: Vec<Peer> = started.iter().map(|node| node.peer().clone()).collect();
            join_all(started.into_iter().map(async |node| node.started_with(&peers).await)).await;
            // A member that is missing, or a failed disk, must not keep the others from starting.
            let deadline = Instant::now() + FILLED_WITHIN;
            for node in all.iter().flatten() {
                node.wait_until_filled(deadline).await;
            }
        }
        Ok(all)
    }

    /// Lets the requests that are under way finish, within a bound. Nodes of one process do it
    /// together, since they need each other for that.
    pub async fn drain(nodes: &[RunningNode]) {
        let nodes: Vec<Arc<Node>> = nodes.iter().filter_map(|one| one.node.upgrade()).collect();
        let began = Instant::now();
        for (stage, until) in [(Stage::Draining, DRAINING_FOR), (Stage::Closing, DRAINED_AFTER)] {
            for node in &nodes {
                node.stage().send_replace(stage);
            }
            // The pause comes first, so that a request which has just arrived shows.
            tokio::time::sleep(DRAIN_POLL).await;
            while nodes.iter().any(|node| node.is_busy()) && began.elapsed() < until {
                tokio::time::sleep(DRAIN_POLL).await;
            }
        }
        if began.elapsed() >= DRAINED_AFTER {
            tracing::warn!("requests that have not ended within {DRAINED_AFTER:?} are cut off");
        }
    }

    /// Starts one node of a cluster in this process again.
    pub async fn restart(config: &Config, node: &NodeSpec) -> Result<RunningNode> {
        // A child that another thread is starting holds copies of our sockets for a moment.
        let mut listener = node.listen(config);
        for _ in 0..100 {
            let Err(Error::Io(_)) = listener else { break };
            tokio::time::sleep(Duration::from_millis(10)).await;
            listener = node.listen(config);
        }
        let started = Self::start(
            config.clone(),
            node.clone(),
            listener?,
            config.nodes.len(),
            Neighbours::default(),
        );
        started.await.map_err(|refusal| refusal.error)
    }

    async fn start(
        mut config: Config,
        spec: NodeSpec,
        listener: TcpListener,
        nodes_in_process: usize,
        neighbours: Neighbours,
    ) -> Result<Self, Refusal> {
        config.memory_limit =
            config.memory_limit.or_else(|| memory::machine::share(nodes_in_process));
        let cores = cores() / nodes_in_process.max(nodes_on_the_host(&config, &spec.me));
        let name = format!("node-{}", spec.me.id);
        let (stop, stopped) = oneshot::channel();
        let (report, started) = oneshot::channel();
        let run = move || {
            let prepare =
                || Ok((open_disk(&config, &spec.me)?, new_runtime(cores).map_err(cannot_start)?));
            let (disk, runtime) = match prepare() {
                Ok(prepared) => prepared,
                Err(error) => return drop(report.send(Err(Refusal { error, has_left: false }))),
            };
            runtime.block_on(async {
                let _ = report.send(
                    launch(config, spec.me, spec.joining, listener, disk.clone(), neighbours).await,
                );
                let _ = stopped.await;
            });
            drop(runtime);
            disk.inspect(|disk| disk.close());
        };
        let thread = thread::Builder::new().name(name).spawn(run).map_err(cannot_start)?;
        let mut running = RunningNode { stop: Some(stop), thread: Some(thread), node: Weak::new() };
        running.node = started.await.map_err(cannot_start)??;
        Ok(running)
    }

    /// A ring that starts together is ready once its nodes have compared what they hold.
    async fn wait_until_filled(&self, deadline: Instant) {
        let is_busy = |ring: RingStatus| {
            ring.partitions_to_fill > 0 || ring.zones.is_some_and(|zones| zones.copies_to_move > 0)
        };
        let is_filling = |node: Arc<Node>| node.status().ring.is_some_and(is_busy);
        while self.node.upgrade().is_some_and(is_filling) && Instant::now() < deadline {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }
}

impl Drop for RunningNode {
    fn drop(&mut self) {
        self.stop = None;
        let _ = self.thread.take().map(thread::JoinHandle::join);
    }
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Nodes that share a machine share its cores. Threads beyond those would only wake each other.
fn nodes_on_the_host(config: &Config, me: &Peer) -> usize {
    let host = |peer: &Peer| address::split(&peer.address).ok().map(|(host, _)| host);
    1 + config.nodes.iter().filter(|node| node.id != me.id && host(node) == host(me)).count()
}

fn new_runtime(cores: usize) -> std::io::Result<runtime::Runtime> {
    if cores <= 1 {
        return runtime::Builder::new_current_thread().enable_all().build();
    }
    runtime::Builder::new_multi_thread().worker_threads(cores).enable_all().build()
}

#[test]
fn a_node_counts_those_that_its_configuration_has_on_its_own_host() {
    let config: Config = "[mydynamo]\nr=1\nw=1\nnodes=a:1,a:2,b:1".parse().unwrap();
    let count = |peer| nodes_on_the_host(&config, peer);
    assert_eq!(config.nodes.iter().map(count).collect::<Vec<_>>(), [2, 2, 1]);
    assert_eq!(nodes_on_the_host(&config, &Peer::new("new", "b:2")), 2);
}
