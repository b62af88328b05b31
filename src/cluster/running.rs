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

use crate::{
    Config, Error, Peer, Result, address,
    base::Environment,
    net::{Links, TokioHost, ports, tls::Identity},
    node::Node,
    ring::Joining,
    storage::{DiskStorage, MemoryStorage},
};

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
    /// Starts all of `nodes` or none. Every port is taken before the first node starts.
    pub async fn start_all(config: &Config, nodes: &[NodeSpec]) -> Result<Vec<RunningNode>> {
        let listeners: Vec<_> =
            nodes.iter().map(|node| node.listen(config)).collect::<Result<_>>()?;
        let starts = nodes.iter().zip(listeners).map(|(node, listener)| {
            Self::start(config.clone(), node.clone(), listener, cores() / nodes.len())
        });
        let running: Vec<RunningNode> =
            join_all(starts).await.into_iter().collect::<Result<_>>()?;
        if nodes.len() > 1 {
            let peers: Vec<Peer> = nodes.iter().map(|node| node.me.clone()).collect();
            let started = running.iter().filter_map(|running| running.node.upgrade());
            join_all(started.map(async |node| node.started_with(&peers).await)).await;
            join_all(running.iter().map(RunningNode::wait_until_filled)).await;
        }
        Ok(running)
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
        Self::start(config.clone(), node.clone(), listener?, cores() / config.nodes.len()).await
    }

    async fn start(
        config: Config,
        spec: NodeSpec,
        listener: TcpListener,
        cores: usize,
    ) -> Result<Self> {
        let name = format!("node-{}", spec.me.id);
        let (stop, stopped) = oneshot::channel();
        let (report, started) = oneshot::channel();
        let run = move || {
            let prepare =
                || Ok((open_disk(&config, &spec.me)?, new_runtime(cores).map_err(cannot_start)?));
            let (disk, runtime) = match prepare() {
                Ok(prepared) => prepared,
                Err(error) => return drop(report.send(Err(error))),
            };
            runtime.block_on(async {
                let _ = report.send(launch(config, spec, listener, disk.clone()).await);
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
    async fn wait_until_filled(&self) {
        let is_filling =
            |node: Arc<Node>| node.status().ring.is_some_and(|ring| ring.partitions_to_fill > 0);
        // A member that is missing, or a failed disk, must not keep the others from starting.
        let deadline = Instant::now() + Duration::from_secs(10);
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

fn open_disk(config: &Config, me: &Peer) -> Result<Option<Arc<DiskStorage>>> {
    config
        .disk
        .as_ref()
        .map(|settings| DiskStorage::open(config, settings, &me.id).map(Arc::new))
        .transpose()
}

async fn launch(
    mut config: Config,
    spec: NodeSpec,
    listener: TcpListener,
    disk: Option<Arc<DiskStorage>>,
) -> Result<Weak<Node>> {
    config
        .allow_crash
        .get_or_insert(listener.local_addr().is_ok_and(|address| address.ip().is_loopback()));
    let listener = tokio::net::TcpListener::from_std(listener).map_err(cannot_start)?;
    let identity = config
        .tls_dir
        .as_ref()
        .map(|folder| Identity::load(folder, &format!("node-{}", spec.me.id)))
        .transpose()?;
    let acceptor =
        identity.as_ref().map(|identity| identity.acceptor(&spec.me.address)).transpose()?;
    let connector = identity.as_ref().map(Identity::connector).transpose()?;
    let environment = Environment {
        host: Arc::new(TokioHost::default()),
        transport: Arc::new(Links::new(connector.clone())),
        storage: match disk {
            Some(disk) => disk,
            None => Arc::new(MemoryStorage::new(config.ring.is_some())),
        },
    };
    let node = Node::start(config, spec.me, environment).await?;
    tokio::spawn(crate::listener::serve(listener, node.clone(), acceptor, Links::new(connector)));
    node.introduce(spec.joining.as_ref()).await?;
    Ok(Arc::downgrade(&node))
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

fn new_runtime(cores: usize) -> std::io::Result<runtime::Runtime> {
    if cores <= 1 {
        return runtime::Builder::new_current_thread().enable_all().build();
    }
    runtime::Builder::new_multi_thread().worker_threads(cores).enable_all().build()
}

fn cannot_start(cause: impl std::fmt::Display) -> Error {
    Error::Io(format!("cannot start a node: {cause}"))
}
