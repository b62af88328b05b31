//! How a disk node grows.

use std::time::Instant;

use dynamotest::Processes;
use mydynamo::unstable::measure;

use crate::{
    DYNAMO, TURN,
    footprint::{put, resident_bytes, writers},
    workers,
};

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
