//! Helpers for tests in Rust. Where a call fails, they panic and say what every node holds.

mod assertions;
mod processes;

use std::{
    ops::Deref,
    time::{Duration, Instant},
};

use mydynamo::{Client, Cluster, Config, GetReply, GossipReply, VectorClock};

pub(crate) use assertions::holdings;
pub use processes::Processes;

/// Longer than any test.
const LONG_CRASH_SECONDS: u64 = 3600;

/// Calls and assertions on the nodes of a cluster, through the public RPCs alone.
#[derive(Clone, Debug)]
pub struct Nodes(Vec<Client>);

impl Nodes {
    /// The client of one node, for calls that are expected to fail or have no helper.
    pub fn node(&self, index: usize) -> &Client {
        &self.0[index]
    }

    /// Puts with the empty context, and returns the new context.
    #[track_caller]
    pub fn put(&self, node: usize, key: &str, value: &str) -> impl Future<Output = VectorClock> {
        self.put_over(node, key, VectorClock::new(), value)
    }

    /// Puts a value that replaces what `context` covers, and returns the new context.
    #[track_caller]
    pub fn put_over(
        &self,
        node: usize,
        key: &str,
        context: VectorClock,
        value: &str,
    ) -> impl Future<Output = VectorClock> {
        let what = format!("put {key} {value} at node {node} with {context:?}");
        let put = async move { Ok(self.node(node).put(key, &context, value).await?.context) };
        self.succeed(what, key, put)
    }

    /// Gets a key.
    #[track_caller]
    pub fn get(&self, node: usize, key: &str) -> impl Future<Output = GetReply> {
        self.succeed(format!("get {key} at node {node}"), key, self.node(node).get(key))
    }

    /// Gossips at one node.
    #[track_caller]
    pub fn gossip(&self, node: usize) -> impl Future<Output = GossipReply> {
        self.succeed(format!("gossip at node {node}"), "", self.node(node).gossip())
    }

    /// Crashes a node until [`Nodes::recover`].
    #[track_caller]
    pub fn crash(&self, node: usize) -> impl Future<Output = ()> {
        self.succeed(format!("crash of node {node}"), "", self.node(node).crash(LONG_CRASH_SECONDS))
    }

    /// Ends a node's crash.
    #[track_caller]
    pub fn recover(&self, node: usize) -> impl Future<Output = ()> {
        self.succeed(format!("recover of node {node}"), "", self.node(node).recover())
    }
}

/// A cluster in this process, on free ports, with the helpers of [`Nodes`].
#[derive(Debug)]
pub struct TestCluster {
    /// The cluster itself, for its configuration and for stopping and restarting nodes.
    pub cluster: Cluster,
    nodes: Nodes,
}

impl TestCluster {
    /// Starts `size` nodes with this R and W.
    pub async fn start(size: usize, r: usize, w: usize) -> TestCluster {
        Self::with(size, r, w, &[]).await
    }

    /// The same, with further keys of the configuration.
    pub async fn with(size: usize, r: usize, w: usize, keys: &[(&str, &str)]) -> TestCluster {
        crate::process::allow_many_open_files();
        let cluster = Cluster::start(config(size, r, w, keys)).await.expect("the cluster starts");
        let nodes = Nodes((0..size).map(|index| cluster.node(index).clone()).collect());
        TestCluster { cluster, nodes }
    }

    /// Adds a node to a ring, and returns its index.
    pub async fn join_node(&mut self) -> usize {
        let index = self.cluster.join_node().await.expect("the node joins");
        self.nodes.0.push(self.cluster.node(index).clone());
        index
    }
}

impl Deref for TestCluster {
    type Target = Nodes;

    fn deref(&self) -> &Nodes {
        &self.nodes
    }
}

fn config(size: usize, r: usize, w: usize, keys: &[(&str, &str)]) -> Config {
    let lines: String = keys.iter().map(|(key, value)| format!("{key}={value}\n")).collect();
    let config = Config::new(size, r, w).and_then(|base| format!("{base}{lines}").parse());
    config.unwrap_or_else(|error| panic!("{error}"))
}

/// Waits until `condition` holds, and panics if it does not within a minute.
#[track_caller]
pub fn eventually(
    what: &str,
    mut condition: impl AsyncFnMut() -> bool,
) -> impl Future<Output = ()> {
    let caller = std::panic::Location::caller();
    async move {
        let deadline = Instant::now() + Duration::from_secs(60);
        while !condition().await {
            assert!(Instant::now() < deadline, "{caller}: gave up waiting until {what}");
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }
}
