//! Start-up time, and how memory and gossip grow with the data.

use std::{
    process::Command,
    time::{Duration, Instant},
};

use dynamotest::{Processes, internal::Process};
use futures::future::join_all;
use mydynamo::{
    Config,
    unstable::{KeyWorker, Ports, Worker},
};

use crate::{DYNAMO, TURNS};

/// From starting the process to its `ready` line.
pub async fn startup() {
    let (ports, file) = (Ports::reserve(5).unwrap(), tempfile::NamedTempFile::new().unwrap());
    let config = Config::new(5, 1, 1).unwrap().with("starting_port", ports.first()).unwrap();
    std::fs::write(&file, config.to_string()).unwrap();
    let start_once = |_| {
        let mut command = Command::new(DYNAMO);
        command.arg("serve").arg(file.path());
        let started = Instant::now();
        let process = Process::spawn(command).unwrap();
        while !process.output().contains("ready") {
            std::thread::sleep(Duration::from_micros(100));
        }
        started.elapsed()
    };
    let mut times: Vec<Duration> = (0..TURNS).map(start_once).collect();
    times.sort();
    println!("five nodes are ready after {:.1?}", times[TURNS / 2]);
}

pub fn resident_bytes(process: &Process) -> f64 {
    let output =
        Command::new("ps").args(["-o", "rss=", "-p", &process.id().to_string()]).output().unwrap();
    String::from_utf8(output.stdout).unwrap().trim().parse::<f64>().unwrap() * 1024.0
}

/// In its own code and in the kernel. Only Linux tells.
pub fn cpu_time(process: &Process) -> Duration {
    const TICK: Duration = Duration::from_millis(10);
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", process.id())).unwrap_or_default();
    // `utime` and `stime` are the 12th and 13th fields after the program's name.
    let fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
    TICK * fields.skip(11).take(2).map(|field| field.parse::<u32>().unwrap()).sum::<u32>()
}

/// Clients of node 0 alone, so that its memory is all for their keys.
pub fn writers(cluster: &Processes, prefix: &str, keys: usize) -> Vec<KeyWorker> {
    let worker = |index| {
        KeyWorker::new(cluster.node(0).clone(), &format!("{prefix}{index}"), keys / 100, 100)
    };
    (0..100).map(worker).collect()
}

pub async fn put(workers: &mut [KeyWorker], puts: usize) {
    let each = puts / workers.len();
    let run = async |worker: &mut KeyWorker| {
        for _ in 0..each {
            worker.request().await.unwrap();
        }
    };
    join_all(workers.iter_mut().map(run)).await;
}

pub async fn overwrites() {
    let cluster = Processes::start(DYNAMO, (3, 2, 2), &[]).await;
    cluster.crash(2).await;
    let mut workers = writers(&cluster, "", 100);
    for (total, more) in [(100_000, 100_000), (1_000_000, 900_000)] {
        put(&mut workers, more).await;
        let (memory, pending) = (
            resident_bytes(cluster.process(0)) / 1e6,
            cluster.node(0).status().await.unwrap().pending,
        );
        println!(
            "{total:>7} overwrites of 100 keys, one node down: {memory:.1} MB, {pending} versions pending"
        );
    }
}

pub async fn keys() {
    for keys in [100_000, 1_000_000] {
        let cluster = Processes::start(DYNAMO, (3, 2, 2), &[]).await;
        let empty = resident_bytes(cluster.process(0));
        put(&mut writers(&cluster, "", keys), keys).await;
        let each = (resident_bytes(cluster.process(0)) - empty) / keys as f64;
        let timed_gossip = async || {
            let started = Instant::now();
            cluster.gossip(0).await;
            started.elapsed()
        };
        let all = timed_gossip().await;
        put(&mut writers(&cluster, "new", 1000), 1000).await;
        let (few, none) = (timed_gossip().await, timed_gossip().await);
        println!(
            "{keys:>7} keys: {each:.0} bytes each; gossip of all {all:.2?}, of 1,000 {few:.2?}, of none {none:.2?}"
        );
    }
}
