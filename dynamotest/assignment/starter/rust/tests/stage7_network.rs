//! Part two. These tests break the way to a peer by giving node 0 a list with a false address.

use std::time::{Duration, Instant};

use dynamo::{
    clock::VectorClock,
    launcher::{Config, launch},
    rpc::{DynamoClient, Peer},
};
use tarpc::context::current;
use tokio::net::TcpListener;

/// Three nodes.
struct Cluster {
    nodes: Vec<Peer>,
}

impl Cluster {
    async fn start(r_value: usize, w_value: usize) -> Cluster {
        let config = Config { starting_port: 0, r_value, w_value, cluster_size: 3 };
        Cluster { nodes: launch(&config).await.unwrap() }
    }

    async fn at(&self, node: usize) -> DynamoClient {
        self.nodes[node].connect().await.unwrap()
    }

    /// Tells node 0 that node 1 is at this address.
    async fn move_node_1_to(&self, address: &str) {
        let mut list = self.nodes.clone();
        list[1].address = address.into();
        self.at(0).await.send_preference_list(current(), list).await.unwrap().unwrap();
    }

    async fn heal(&self) {
        self.move_node_1_to(&self.nodes[1].address).await;
    }

    async fn put(&self, node: usize, key: &str) {
        let client = self.at(node).await;
        client.put(current(), key.into(), VectorClock::new(), "a".into()).await.unwrap().unwrap();
    }

    async fn gossip(&self, node: usize) {
        self.at(node).await.gossip(current()).await.unwrap().unwrap();
    }

    async fn finds(&self, node: usize, key: &str) -> bool {
        !self.at(node).await.get(current(), key.into()).await.unwrap().unwrap().entries.is_empty()
    }

    async fn found_at(&self, key: &str) -> Vec<usize> {
        let mut nodes = Vec::new();
        for node in 0..self.nodes.len() {
            if self.finds(node, key).await {
                nodes.push(node);
            }
        }
        nodes
    }
}

/// The address of a peer that closes every connection.
async fn closing_peer() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(async move { while listener.accept().await.is_ok() {} });
    address
}

/// The address of a peer that keeps every connection open, and never answers.
async fn silent_peer() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(async move {
        let mut open = Vec::new();
        while let Ok(connection) = listener.accept().await {
            open.push(connection);
        }
    });
    address
}

fn assert_waited_for_the_silent_peer(start: Instant) {
    let waited = start.elapsed();
    let allowed = Duration::from_millis(1900)..Duration::from_secs(8);
    assert!(allowed.contains(&waited), "the call took {waited:?}; a silent peer gets 2 s");
}

// Rules: silent, copies
#[tokio::test]
async fn a_peer_whose_connection_breaks_is_skipped_and_reached_again() {
    let cluster = Cluster::start(1, 2).await;
    cluster.move_node_1_to(&closing_peer().await).await;
    cluster.put(0, "first").await;
    assert_eq!(cluster.found_at("first").await, [0, 2]);

    cluster.heal().await;
    cluster.put(0, "second").await;
    assert_eq!(cluster.found_at("second").await, [0, 1]);
}

// Rules: silent, reads
#[tokio::test]
async fn a_get_skips_a_silent_peer() {
    let cluster = Cluster::start(2, 1).await;
    cluster.move_node_1_to(&silent_peer().await).await;
    cluster.put(2, "key").await;
    let start = Instant::now();
    assert!(cluster.finds(0, "key").await, "node 0 must ask node 2 in place of node 1");
    assert_waited_for_the_silent_peer(start);
}

// Rules: silent, lost
#[tokio::test]
async fn a_gossip_skips_a_silent_peer_and_a_later_one_delivers() {
    let cluster = Cluster::start(1, 1).await;
    cluster.move_node_1_to(&silent_peer().await).await;
    cluster.put(0, "key").await;
    let start = Instant::now();
    cluster.gossip(0).await;
    assert_waited_for_the_silent_peer(start);
    assert_eq!(cluster.found_at("key").await, [0, 2]);

    cluster.heal().await;
    cluster.gossip(0).await;
    assert_eq!(cluster.found_at("key").await, [0, 1, 2]);
}
