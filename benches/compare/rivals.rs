//! Puts against Redis and etcd, with a process for each node. `BASELINE` may name another `dynamo`.

use std::{fs, io::Write, time::Instant};

use dynamotest::Processes;
use mydynamo::unstable::{KeyWorker, Measurement, Worker, measure};

use crate::{
    DYNAMO, TURN, TURNS, median, others,
    relay::{self, Like},
    sharing_workers, workers,
};

const CLIENTS: usize = 32;
const FEW_KEYS: usize = 10_000;
/// More than a run can write.
const NEW_KEYS: usize = 400_000;

#[derive(Clone, Copy)]
struct Load {
    shares_connections: bool,
    keys: usize,
}

impl Load {
    fn connections(self) -> usize {
        if self.shares_connections { 3 } else { CLIENTS }
    }
}

struct Side {
    name: String,
    cluster: Processes,
    workers: Vec<KeyWorker>,
    turns: Vec<Measurement>,
}

type Setting<'a> = (&'a str, &'a [(&'a str, &'a str)]);

pub async fn against_redis() {
    for shares_connections in [false, true] {
        // `WAIT` blocks its connection, so Redis's clients always have one each.
        let Some((_redis, theirs)) = others::redis(CLIENTS, FEW_KEYS).await else { return };
        let settings: [Setting; 2] = [("course mode", &[]), ("ring", &[("mode", "ring")])];
        let relays =
            [("relay, like course mode", Like::CourseMode), ("relay, like a ring", Like::Ring)];
        let load = Load { shares_connections, keys: FEW_KEYS };
        compare("Redis", theirs, &settings, &relays, load).await;
    }
}

pub async fn against_etcd() {
    println!("a sync of 4 KiB takes {:.2} ms", median_sync_milliseconds());
    let ring = |engine, sync| {
        [("mode", "ring"), ("data_dir", "data"), ("storage", engine), ("sync", sync)]
    };
    let settings: [Setting; 3] = [
        ("fjall, sync=always", &ring("fjall", "always")),
        ("redb, sync=always", &ring("redb", "always")),
        ("fjall, sync=50ms", &ring("fjall", "50ms")),
    ];
    for (shares_connections, keys) in [(false, FEW_KEYS), (true, FEW_KEYS), (true, NEW_KEYS)] {
        let load = Load { shares_connections, keys };
        let Some((_etcd, theirs)) = others::etcd(CLIENTS, load.connections(), keys).await else {
            return;
        };
        compare("etcd", theirs, &settings, &[("relay, with syncs", Like::DurableRing)], load).await;
    }
}

async fn compare(
    rival: &str,
    mut theirs: Vec<impl Worker>,
    settings: &[Setting<'_>],
    relays: &[(&str, Like)],
    load: Load,
) {
    let baseline = std::env::var("BASELINE").ok();
    let programs = [Some(("", DYNAMO)), baseline.as_deref().map(|path| (", baseline", path))];
    let mut sides = Vec::new();
    for (name, keys) in settings {
        for (suffix, program) in programs.into_iter().flatten() {
            let cluster = Processes::start(program, (3, 2, 2), keys).await;
            let workers = match load.shares_connections {
                true => sharing_workers(cluster.config(), CLIENTS, load.keys),
                false => workers(cluster.config(), CLIENTS, load.keys, 100),
            };
            sides.push(Side {
                name: format!("{name}{suffix}"),
                cluster,
                workers,
                turns: Vec::new(),
            });
        }
    }
    let mut yardsticks = Vec::new();
    for (name, like) in relays {
        let workers = relay::workers(&relay::start(*like), CLIENTS, load.connections(), 100).await;
        yardsticks.push((name, workers, Vec::new()));
    }
    let mut their_turns = Vec::new();
    for _ in 0..TURNS {
        their_turns.push(measure(&mut theirs, TURN).await);
        for (_, workers, turns) in &mut yardsticks {
            turns.push(measure(workers, TURN).await);
        }
        for side in &mut sides {
            side.turns.push(measure(&mut side.workers, TURN).await);
        }
    }
    let theirs = median(their_turns);
    println!("{} connections, {} keys\n  {rival:30} {theirs}", load.connections(), load.keys);
    for (name, _, turns) in yardsticks {
        let relayed = median(turns);
        let ratio = relayed.per_second() / theirs.per_second();
        println!("  {name:30} {relayed}  {ratio:.2}x {rival}");
    }
    for Side { name, cluster, turns, .. } in sides {
        let puts: u64 = turns.iter().map(Measurement::requests).sum();
        let switches = context_switches(&cluster) as f64 / puts as f64;
        let ours = median(turns);
        let ratio = ours.per_second() / theirs.per_second();
        println!("  {name:30} {ours}  {ratio:.2}x {rival}, {switches:.1} switches a put");
    }
}

/// Of all threads that the three nodes have now. Only Linux tells.
fn context_switches(cluster: &Processes) -> u64 {
    let threads =
        (0..3).flat_map(|node| fs::read_dir(format!("/proc/{}/task", cluster.process(node).id())));
    let statuses =
        threads.flatten().flatten().flat_map(|it| fs::read_to_string(it.path().join("status")));
    let count = |line: &str| line.split_once("ctxt_switches:")?.1.trim().parse::<u64>().ok();
    statuses.map(|status| status.lines().filter_map(count).sum::<u64>()).sum()
}

fn median_sync_milliseconds() -> f64 {
    let mut file = tempfile::tempfile().unwrap();
    let sync = |_| {
        file.write_all(&[7; 4096]).unwrap();
        let began = Instant::now();
        file.sync_data().unwrap();
        began.elapsed()
    };
    let mut times: Vec<_> = (0..101).map(sync).collect();
    times.sort();
    times[50].as_secs_f64() * 1e3
}
