//! The engines against each other and against etcd, and how a disk node grows.

use std::time::Instant;

use dynamotest::Processes;
use mydynamo::unstable::measure;

use crate::{
    DYNAMO, TURN, TURNS,
    footprint::{put, resident_bytes, writers},
    median, others, sharing_workers, workers,
};

pub async fn against_etcd() {
    let mut etcd = others::etcd(32).await;
    let mut ours = Vec::new();
    for (engine, sync) in
        [("fjall", "always"), ("redb", "always"), ("fjall", "50ms"), ("redb", "50ms")]
    {
        let cluster = Processes::start(
            DYNAMO,
            (3, 2, 2),
            &[("mode", "ring"), ("data_dir", "data"), ("storage", engine), ("sync", sync)],
        )
        .await;
        let load = sharing_workers(cluster.config(), 32, 10_000);
        ours.push((format!("{engine}, sync={sync}"), cluster, load, Vec::new()));
    }
    let mut theirs = Vec::new();
    for _ in 0..TURNS {
        if let Some((_, load)) = &mut etcd {
            theirs.push(measure(load, TURN).await);
        }
        for (_, _, load, turns) in &mut ours {
            turns.push(measure(load, TURN).await);
        }
    }
    let etcd = etcd.map(|_| median(theirs)).inspect(|etcd| println!("{:18} {etcd}", "etcd"));
    for (name, _, _, turns) in ours {
        let puts = median(turns);
        let ratio =
            etcd.as_ref().map(|etcd| format!("{:.2}x etcd", puts.per_second() / etcd.per_second()));
        println!("{name:18} {puts}  {}", ratio.unwrap_or_default());
    }
}

pub async fn growth() {
    for engine in ["fjall", "redb"] {
        let mut node = Processes::start(
            DYNAMO,
            (1, 1, 1),
            &[("mode", "ring"), ("data_dir", "data"), ("storage", engine)],
        )
        .await;
        for (total, more) in [(100_000, 100_000), (1_000_000, 900_000)] {
            put(&mut writers(&node, &format!("{total}/"), more), more).await;
            let puts = measure(&mut workers(node.config(), 32, 10_000, 100), TURN).await;
            let running = resident_bytes(node.process(0)) / 1e6;
            let killed = Instant::now();
            node.restart(0).await;
            let (restart, restarted) = (killed.elapsed(), resident_bytes(node.process(0)) / 1e6);
            println!(
                "{engine:5} {total:>7} keys: {puts}; {running:.0} MB; after kill -9 ready in {restart:.1?} with {restarted:.0} MB"
            );
        }
    }
}
