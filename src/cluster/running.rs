//! One node on a tokio runtime of its own. Ending the runtime ends every task and socket of the
//! node at once, as the end of a process would.

use std::{net::TcpListener, sync::Arc, thread, time::Duration};

use futures::future::join_all;
use tokio::{runtime, sync::oneshot};

use crate::{
    Config, Error, Peer, Result, address,
    net::{self, Links, TokioHost, ports},
    node::{Environment, Node},
    storage::MemoryStorage,
};

/// Stops when dropped, and has let go of its port by then.
pub struct RunningNode {
    /// Never sent on: the node stops when this is dropped.
    stop: Option<oneshot::Sender<()>>,
    thread: Option<thread::JoinHandle<()>>,
}

impl RunningNode {
    /// Starts all of `nodes` or none. Every port is taken before the first node starts.
    pub async fn start_all(config: &Config, nodes: &[Peer]) -> Result<Vec<RunningNode>> {
        let listeners: Vec<_> =
            nodes.iter().map(|node| listen(config, node)).collect::<Result<_>>()?;
        let starts = nodes.iter().zip(listeners).map(|(node, listener)| {
            Self::start(config.clone(), node.clone(), listener, cores() / nodes.len())
        });
        join_all(starts).await.into_iter().collect()
    }

    /// Starts one node of a cluster in this process again.
    pub async fn restart(config: &Config, node: &Peer) -> Result<RunningNode> {
        // A child that another thread is starting holds copies of our sockets for a moment.
        let mut listener = listen(config, node);
        for _ in 0..100 {
            let Err(_) = listener else { break };
            tokio::time::sleep(Duration::from_millis(10)).await;
            listener = listen(config, node);
        }
        Self::start(config.clone(), node.clone(), listener?, cores() / config.nodes.len()).await
    }

    async fn start(config: Config, me: Peer, listener: TcpListener, cores: usize) -> Result<Self> {
        let name = format!("node-{}", me.id);
        let (stop, stopped) = oneshot::channel();
        let (report, started) = oneshot::channel();
        let run = move || match new_runtime(cores) {
            Ok(runtime) => runtime.block_on(async {
                let _ = report.send(launch(config, me, listener).await);
                let _ = stopped.await;
            }),
            Err(error) => drop(report.send(Err(cannot_start(error)))),
        };
        let thread = thread::Builder::new().name(name).spawn(run).map_err(cannot_start)?;
        let running = RunningNode { stop: Some(stop), thread: Some(thread) };
        started.await.map_err(cannot_start)??;
        Ok(running)
    }
}

impl Drop for RunningNode {
    fn drop(&mut self) {
        self.stop = None;
        let _ = self.thread.take().map(thread::JoinHandle::join);
    }
}

async fn launch(config: Config, me: Peer, listener: TcpListener) -> Result<()> {
    let listener = tokio::net::TcpListener::from_std(listener).map_err(cannot_start)?;
    let environment = Environment {
        host: Arc::new(TokioHost::default()),
        transport: Arc::new(Links::default()),
        storage: Arc::new(MemoryStorage::default()),
    };
    let node = Node::start(config, me, environment).await?;
    tokio::spawn(net::serve(listener, node));
    Ok(())
}

fn listen(config: &Config, node: &Peer) -> Result<TcpListener> {
    ports::listen(&config.host, address::split(&node.address)?.1)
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
