//! Where the simulated nodes are. Each has a port of its own for good, and a move changes its host.

use mydynamo::{Config, Peer, Result};

use super::shared::Shared;

impl Shared {
    /// At their present addresses, with those that will join.
    pub fn peers(&self) -> Vec<Peer> {
        (0..self.node_count).map(|node| self.peer(node)).collect()
    }

    pub fn peer(&self, node: usize) -> Peer {
        let (host, port) = self.config.nodes()[0].address().rsplit_once(':').unwrap_or_default();
        let port = port.parse::<usize>().unwrap_or(0) + node;
        let first = Peer::new(node.to_string(), format!("{host}:{port}"));
        match self.state().moves.get(&node) {
            Some(moves @ 1..) => on_host(&first, &format!("moved-{moves}.example")),
            _ => first,
        }
    }

    /// The node that is at this address, or has been.
    pub fn node_at(&self, address: &str) -> Option<usize> {
        let port = |address: &str| address.rsplit_once(':')?.1.parse::<usize>().ok();
        let node = port(address)?.checked_sub(port(self.config.nodes()[0].address())?)?;
        (node < self.node_count).then_some(node)
    }

    pub fn has_moved_from(&self, node: usize, address: &str) -> bool {
        let has_moved = self.state().moves.contains_key(&node);
        has_moved && self.peer(node).address() != address
    }

    /// The file that every host has now.
    pub fn current_config(&self) -> Result<Config> {
        let config = config_with_nodes(&self.config, &self.peers()[..self.script.setup.nodes])?;
        if self.state().are_zones_given {
            Ok(config)
        } else {
            without(&config, &["zones="]).parse()
        }
    }
}

pub fn on_host(peer: &Peer, host: &str) -> Peer {
    let (_, port) = peer.address().rsplit_once(':').unwrap_or_default();
    Peer::new(peer.id(), format!("{host}:{port}"))
}

pub fn config_with_nodes(config: &Config, nodes: &[Peer]) -> Result<Config> {
    if config.nodes() == nodes {
        return Ok(config.clone());
    }
    let kept = without(config, &["starting_port=", "cluster_size=", "nodes="]);
    let addresses: Vec<&str> = nodes.iter().map(Peer::address).collect();
    format!("{kept}nodes={}", addresses.join(",")).parse()
}

fn without(config: &Config, keys: &[&str]) -> String {
    let text = config.to_string();
    text.split_inclusive('\n')
        .filter(|line| !keys.iter().any(|key| line.starts_with(key)))
        .collect()
}
