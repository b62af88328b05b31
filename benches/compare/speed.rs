//! Throughput and latency of course mode.

use mydynamo::{
    Cluster, Config,
    unstable::{Operation, measure},
};

use crate::{TURN, TURNS, median, relay, workers};

pub async fn against_the_relay() {
    let cluster = Cluster::start(Config::new(3, 2, 2).unwrap()).await.unwrap();
    let mut ours = workers(cluster.config(), 32, 10_000, 100);
    let mut theirs = relay::workers(&relay::start(), 32, 100).await;
    let (mut relayed, mut puts, mut gets) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..TURNS {
        relayed.push(measure(&mut theirs, TURN).await);
        for (operation, turns) in [(Operation::Put, &mut puts), (Operation::Get, &mut gets)] {
            ours.iter_mut().for_each(|worker| worker.operation = operation);
            turns.push(measure(&mut ours, TURN).await);
        }
    }
    let relayed = median(relayed);
    println!("relay {relayed}");
    for (name, measured) in [("puts ", median(puts)), ("gets ", median(gets))] {
        println!(
            "{name} {measured}  {:.2}x the relay",
            measured.per_second() / relayed.per_second()
        );
    }
}
