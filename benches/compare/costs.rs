//! Whether a node's costs follow its work, and not all that it stores or has ever stored.
//!
//! `KEYS` sets the number of keys, which is a million by default, and `ENGINE` picks one engine.

use std::{
    process::Command,
    time::{Duration, Instant},
};

use dynamotest::{Processes, eventually};
use futures::{StreamExt, stream};
use mydynamo::{Client, Quorum, Quorums, VectorClock};
use nix::sys::signal::Signal;

use crate::{DYNAMO, footprint::resident_bytes};

const AT_ONCE: usize = 256;
/// Time for a node to notice that it can give space back, and to do it.
const REST: Duration = Duration::from_secs(20);

pub fn key_count() -> usize {
    std::env::var("KEYS").map_or(1_000_000, |keys| keys.parse().unwrap())
}

fn engines() -> impl Iterator<Item = &'static str> {
    let is_wanted =
        |engine: &&str| std::env::var("ENGINE").ok().is_none_or(|wanted| wanted == *engine);
    ["fjall", "redb"].into_iter().filter(is_wanted)
}

async fn ring(nodes: usize, engine: &str, more: &[(&str, &str)]) -> Processes {
    let keys = [
        ("mode", "ring"),
        ("data_dir", "data"),
        ("storage", engine),
        ("sync", "50ms"),
        ("request_timeout", "30s"),
    ];
    Processes::start(DYNAMO, (nodes, 1, nodes), &[&keys, more].concat()).await
}

/// Values of 160 bytes that do not compress.
async fn put_all(client: &Client, prefix: &str, count: usize) -> Vec<(String, VectorClock)> {
    let client = client.with_timeout(Duration::from_secs(120));
    let put = async |number| {
        let (key, value): (_, [u8; 160]) = (format!("{prefix}{number:08}"), rand::random());
        let context = client.put(&key, &VectorClock::new(), value).await.unwrap().context;
        (key, context)
    };
    stream::iter(0..count).map(put).buffer_unordered(AT_ONCE).collect().await
}

async fn delete_all(client: &Client, written: Vec<(String, VectorClock)>) {
    let client = client.with_timeout(Duration::from_secs(120));
    let delete = async |(key, context): (String, VectorClock)| {
        drop(client.delete(&key, &context).await.unwrap())
    };
    stream::iter(written).for_each_concurrent(AT_ONCE, delete).await;
}

/// Only Linux tells.
fn megabytes_read(cluster: &Processes, node: usize) -> f64 {
    let counts = std::fs::read_to_string(format!("/proc/{}/io", cluster.process(node).id()))
        .unwrap_or_default();
    let bytes = counts.lines().find_map(|line| line.strip_prefix("rchar: ")?.parse().ok());
    bytes.unwrap_or(f64::NAN) / 1e6
}

async fn stop(cluster: &mut Processes, node: usize) {
    cluster.process(node).signal(Signal::SIGTERM);
    cluster.wait_until_ended(node).await;
}

async fn wait_until_up(node: &Client) {
    eventually("it is up", async || node.status().await.unwrap().ring.unwrap().state == "up").await;
}

/// The fastest of five tries.
async fn first_key(node: &Client, prefix: &str) -> Duration {
    let mut times = Vec::new();
    for _ in 0..5 {
        let began = Instant::now();
        assert_eq!(node.keys(prefix, "", 1).await.unwrap().keys.len(), 1);
        times.push(began.elapsed());
    }
    times.into_iter().min().unwrap()
}

pub async fn reads() {
    let count = key_count();
    for engine in engines() {
        let mut cluster = ring(2, engine, &[]).await;
        put_all(cluster.node(0), "k", count).await;
        let memory = resident_bytes(cluster.process(1)) / count as f64;
        println!("{engine}, {count} keys: {memory:.0} bytes of memory for each");

        stop(&mut cluster, 1).await;
        let began = Instant::now();
        cluster.restart(1).await;
        let ready = began.elapsed();
        wait_until_up(cluster.node(1)).await;
        println!(
            "  a clean restart is ready in {ready:.0?}, and reads {:.1} MB",
            megabytes_read(&cluster, 1)
        );

        stop(&mut cluster, 1).await;
        let alone = cluster
            .node(0)
            .with_quorums(Quorums { w: Some(Quorum::Count(1)), ..Quorums::default() });
        for key in 0..80 {
            alone.put(&format!("missed{key}"), &VectorClock::new(), "v").await.unwrap();
        }
        let before = megabytes_read(&cluster, 0);
        cluster.restart(1).await;
        wait_until_up(cluster.node(1)).await;
        let (own, peers) = (megabytes_read(&cluster, 1), megabytes_read(&cluster, 0));
        println!(
            "  one that has missed 80 writes reads {own:.1} MB, and its peer {:.1} MB",
            peers - before
        );

        cluster.node(0).keys("k", "", 5000).await.unwrap();
        println!("  listing 5,000 keys reads {:.1} MB", megabytes_read(&cluster, 1) - own);

        delete_all(cluster.node(0), put_all(cluster.node(0), "gone", 160_000).await).await;
        put_all(cluster.node(0), "gone~", 20).await;
        for (prefix, place) in [("gone", "behind 160,000 tombstones"), ("k", "behind none")] {
            let time = first_key(cluster.node(0), prefix).await;
            println!("  the first key {place} takes {time:.1?}");
        }
    }
}

pub async fn churn() {
    let count = key_count();
    for engine in engines() {
        let node = ring(1, engine, &[("tombstone_lifetime", "4s")]).await;
        for round in 1..=10 {
            delete_all(node.node(0), put_all(node.node(0), &format!("{round}/"), count).await)
                .await;
            while node.node(0).status().await.unwrap().tombstones > 0 {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
            let at_once = sizes(&node);
            tokio::time::sleep(REST).await;
            println!(
                "{engine}, {count} keys, round {round}: {at_once}; after a rest {}",
                sizes(&node)
            );
        }
    }
}

fn sizes(node: &Processes) -> String {
    let data = node.config_file().with_file_name("data");
    let printed = Command::new("du").arg("-sm").arg(data).output().unwrap().stdout;
    let disk = String::from_utf8(printed).unwrap().split('\t').next().unwrap().to_owned();
    let memory = resident_bytes(node.process(0)) / f64::from(1 << 20);
    format!("{memory:.0} MiB of memory, {disk} on disk")
}
