//! The figures of docs/reference/performance.md. `cargo bench` measures all, and `cargo bench -- NAME` one.
//!
//! Whatever is compared runs in the same run, in turns, so that a ratio holds on any machine.

mod backups;
mod costs;
mod disk;
mod footprint;
mod many;
mod others;
mod relay;
mod ring;
mod rivals;
mod slow_disks;
mod speed;
mod sync;
mod traffic;

use std::time::Duration;

use futures::{FutureExt, future::LocalBoxFuture};
use mydynamo::{
    Client, Config,
    unstable::{KeyWorker, Measurement},
};

/// As in `dynamo`. The relay runs in this process, and gets it too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const DYNAMO: &str = env!("CARGO_BIN_EXE_dynamo");
const TURN: Duration = Duration::from_secs(1);
const TURNS: usize = 5;

#[tokio::main]
async fn main() {
    let benchmarks: Vec<(&str, LocalBoxFuture<()>)> = vec![
        ("relay", speed::against_the_relay().boxed_local()),
        ("redis", rivals::against_redis().boxed_local()),
        ("startup", footprint::startup().boxed_local()),
        ("overwrites", footprint::overwrites().boxed_local()),
        ("keys", footprint::keys().boxed_local()),
        ("balance", ring::balance().boxed_local()),
        ("ring", ring::against_course_mode().boxed_local()),
        ("frozen", ring::frozen_node().boxed_local()),
        ("fill", ring::join_and_fill().boxed_local()),
        ("repair", traffic::repair().boxed_local()),
        ("spreading", traffic::spreading().boxed_local()),
        ("etcd", rivals::against_etcd().boxed_local()),
        ("sync", sync::with_slow_syncs().boxed_local()),
        ("growth", disk::growth().boxed_local()),
        ("reads", costs::reads().boxed_local()),
        ("backups", backups::dump_and_load().boxed_local()),
        ("churn", costs::churn().boxed_local()),
        ("many", many::in_one_process().boxed_local()),
        ("scale", traffic::scale().boxed_local()),
    ];
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, benchmark) in benchmarks {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            println!("\n== {name}");
            benchmark.await;
        }
    }
}

/// Clients with a connection each, spread over the nodes, which share `keys` keys between them.
fn workers(config: &Config, clients: usize, keys: usize, value_bytes: usize) -> Vec<KeyWorker> {
    let run: u16 = rand::random();
    let worker = |(index, node): (usize, &mydynamo::Peer)| {
        let client = Client::new(node.address()).unwrap();
        KeyWorker::new(client, &format!("{run}/{index}"), keys / clients, value_bytes)
    };
    config.nodes().iter().cycle().take(clients).enumerate().map(worker).collect()
}

/// Clients that share one connection to each node, as the tasks of one program would.
fn sharing_workers(config: &Config, clients: usize, keys: usize) -> Vec<KeyWorker> {
    let nodes: Vec<Client> =
        config.nodes().iter().map(|node| Client::new(node.address()).unwrap()).collect();
    let run: u16 = rand::random();
    let worker = |(index, client): (usize, &Client)| {
        KeyWorker::new(client.clone(), &format!("{run}/{index}"), keys / clients, 100)
    };
    nodes.iter().cycle().take(clients).enumerate().map(worker).collect()
}

/// Clients that each know the whole ring, with connections of their own.
async fn ring_workers(seed: &Client, clients: usize, keys: usize) -> Vec<KeyWorker> {
    let (run, mut workers) = (rand::random::<u16>(), Vec::new());
    for index in 0..clients {
        let client = seed.whole_ring().await.unwrap();
        workers.push(KeyWorker::new(client, &format!("{run}/{index}"), keys / clients, 100));
    }
    workers
}

/// The turn with the median rate.
fn median(mut turns: Vec<Measurement>) -> Measurement {
    assert_eq!(turns.iter().find_map(|turn| turn.first_error.as_ref()), None);
    turns.sort_by(|a, b| a.per_second().total_cmp(&b.per_second()));
    turns.swap_remove(turns.len() / 2)
}
