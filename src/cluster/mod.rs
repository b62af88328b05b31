//! Starting nodes in this process.

mod events;
mod launch;
mod neighbours;
mod running;

use futures::future::try_join_all;

pub(crate) use running::{NodeSpec, RunningNode};

use crate::{Client, Config, Error, Peer, Result, address, net::ports::Ports, ring::Joining};

/// A whole cluster in this process, which stops when it is dropped.
///
/// Each node has threads of its own and reaches the others over TCP, as separate processes would.
/// More than 16 nodes call each other directly, or they would run out of open files.
///
/// ```
/// use mydynamo::{Cluster, Config, VectorClock};
///
/// # #[tokio::main] async fn main() -> mydynamo::Result<()> {
/// let cluster = Cluster::start(Config::new(5, 2, 2)?).await?;
/// let reply = cluster.node(0).put("key", &VectorClock::new(), "value").await?;
/// assert_eq!(reply.acks, 2);
/// # Ok(()) }
/// ```
pub struct Cluster {
    config: Config,
    specs: Vec<NodeSpec>,
    clients: Vec<Client>,
    /// `None` for a node that was stopped, or had left its ring before the start.
    nodes: Vec<Option<RunningNode>>,
    /// Last, so that the ports stay reserved until the nodes have let go of them.
    ports: Vec<Ports>,
}

impl Cluster {
    /// Starts the nodes on free consecutive ports, in place of `starting_port`, and returns when
    /// all of them answer. A list of `nodes` is used as it is.
    pub async fn start(config: Config) -> Result<Cluster> {
        let ports = Ports::reserve(config.nodes.len())?;
        let config = if config.has_starting_port() {
            config.with("starting_port", ports.first())?
        } else {
            config
        };
        let specs: Vec<NodeSpec> = config
            .nodes
            .iter()
            .map(|node| NodeSpec::founder(&config, node))
            .collect::<Result<_>>()?;
        // New ports are a move, if there is a `data_dir` from an earlier start.
        let mut moved = config.clone();
        moved.has_moved = config.has_starting_port();
        let nodes = RunningNode::start_all(&moved, &specs).await?;
        let clients = config.nodes.iter().map(|node| Client::for_node(&config, node));
        let clients: Vec<Client> = clients.collect::<Result<_>>()?;
        let running = clients.iter().zip(&nodes).filter(|(_, node)| node.is_some());
        try_join_all(running.map(|(client, _)| client.wait_until_up())).await?;
        Ok(Cluster { config, specs, clients, nodes, ports: vec![ports] })
    }

    /// Adds a node to a ring, and returns its index, which is also its id. It fills in the background.
    /// With `zones`, newcomers get the zones of the founders in turn.
    pub async fn join_node(&mut self) -> Result<usize> {
        if self.config.ring.is_none() {
            return Err(Error::Config("only a ring can be joined; set mode = ring".into()));
        }
        let (index, port) = (self.specs.len(), Ports::reserve(1)?);
        let (host, _) = address::split(&self.config.nodes[0].address)?;
        let spec = NodeSpec {
            me: Peer::new(index.to_string(), address::join(&host, port.first())),
            listen: (host, port.first()),
            joining: Some(Joining {
                seeds: self.clients.iter().map(|client| client.address().into()).collect(),
                weight: 1,
            }),
        };
        let client = Client::for_node(&self.config, &spec.me)?;
        let config = self.config.clone().with_zone_for(index);
        self.nodes.push(Some(RunningNode::restart(&config, &spec).await?));
        self.clients.push(client);
        self.specs.push(spec);
        self.ports.push(port);
        Ok(index)
    }

    /// The configuration, with the ports that were found.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// A client whose every request goes to node `index`.
    ///
    /// # Panics
    /// If the cluster has no such node.
    pub fn node(&self, index: usize) -> &Client {
        &self.clients[index]
    }

    /// Stops a node. Unlike in an emulated crash, its port closes and its memory is gone.
    ///
    /// # Panics
    /// If the cluster has no such node.
    pub fn stop_node(&mut self, index: usize) {
        self.nodes[index] = None;
    }

    /// Starts a node again, after stopping it if it still runs.
    ///
    /// # Panics
    /// If the cluster has no such node.
    pub async fn restart_node(&mut self, index: usize) -> Result<()> {
        self.stop_node(index);
        self.nodes[index] = Some(RunningNode::restart(&self.config, &self.specs[index]).await?);
        self.clients[index].wait_until_up().await
    }
}

impl std::fmt::Debug for Cluster {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cluster").field("nodes", &self.config.nodes).finish_non_exhaustive()
    }
}
