//! Throughput and latency of course mode.

use mydynamo::{
    Cluster, Config,
    unstable::{Operation, measure},
};

use crate::{TURN, TURNS, median, relay, workers};

pub async fn against_the_relay() {
    let relay = relay::start(relay::Like::CourseMode);
    for (clients, value_bytes, keys) in
        [(32, 100, 10_000), (1, 100, 1000), (256, 100, 10_000), (32, 64 << 10, 320)]
    {
        let cluster = Cluster::start(Config::new(3, 2, 2).unwrap()).await.unwrap();
        let mut ours = workers(cluster.config(), clients, keys, value_bytes);
        let mut theirs = relay::workers(&relay, clients, clients, value_bytes).await;
        let [mut relayed, mut puts, mut gets]: [Vec<_>; 3] = Default::default();
        for _ in 0..TURNS {
            relayed.push(measure(&mut theirs, TURN).await);
            for (operation, turns) in [(Operation::Put, &mut puts), (Operation::Get, &mut gets)] {
                ours.iter_mut().for_each(|worker| worker.operation = operation);
                turns.push(measure(&mut ours, TURN).await);
            }
        }
        let relayed = median(relayed);
        println!("{clients} clients, {value_bytes} bytes\n  {:20} {relayed}", "relay");
        for (name, turns) in [("puts", puts), ("gets", gets)] {
            let measured = median(turns);
            let (rate, latency) = (
                measured.per_second() / relayed.per_second(),
                measured.milliseconds(50.0) / relayed.milliseconds(50.0),
            );
            println!("  {name:20} {measured}  {rate:.2}x the rate, {latency:.2}x the p50");
        }
    }
}
