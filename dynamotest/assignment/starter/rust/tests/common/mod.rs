//! Helpers for the tests. They reach your nodes only through the service.

// No stage uses all of them.
#![allow(dead_code)]

use std::time::Duration;

use dynamo::{
    clock::VectorClock,
    launcher::{Config, launch},
    rpc::{DynamoClient, Error, Result},
};
use tarpc::context::current;

/// `clock(&[("0", 2), ("1", 1)])` is `{0:2,1:1}`.
pub fn clock(pairs: &[(&str, u64)]) -> VectorClock {
    VectorClock { counters: pairs.iter().map(|(id, counter)| (id.to_string(), *counter)).collect() }
}

/// All calls are about one key.
pub struct Cluster(Vec<DynamoClient>);

impl Cluster {
    pub async fn start(cluster_size: usize, r_value: usize, w_value: usize) -> Cluster {
        let mut clients = Vec::new();
        for node in
            launch(&Config { starting_port: 0, r_value, w_value, cluster_size }).await.unwrap()
        {
            clients.push(node.connect().await.unwrap());
        }
        Cluster(clients)
    }

    /// Returns the new version's clock.
    pub async fn put(
        &self,
        node: usize,
        context: &VectorClock,
        value: &str,
    ) -> Result<VectorClock> {
        let reply = self.0[node].put(current(), "key".into(), context.clone(), value.into()).await;
        Ok(reply.unwrap()?.context)
    }

    /// Returns the values, sorted.
    pub async fn get(&self, node: usize) -> Result<Vec<String>> {
        let entries = self.0[node].get(current(), "key".into()).await.unwrap()?.entries;
        let mut values: Vec<String> =
            entries.iter().map(|entry| String::from_utf8_lossy(&entry.value).into()).collect();
        values.sort();
        Ok(values)
    }

    /// The nodes at which a get finds a value.
    pub async fn found_at(&self) -> Vec<usize> {
        let mut nodes = Vec::new();
        for node in 0..self.0.len() {
            if self.get(node).await.is_ok_and(|values| !values.is_empty()) {
                nodes.push(node);
            }
        }
        nodes
    }

    pub async fn gossip(&self, node: usize) {
        self.0[node].gossip(current()).await.unwrap().unwrap();
    }

    pub async fn crash(&self, node: usize, seconds: u64) {
        self.0[node].crash(current(), seconds).await.unwrap().unwrap();
    }

    pub async fn wait_until_up(&self, node: usize) {
        for _ in 0..200 {
            if self.get(node).await != Err(Error::Crashed) {
                return;
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        panic!("the crash of node {node} did not end");
    }
}
