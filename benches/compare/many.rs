//! A ring of 200 nodes in one process.

use std::{
    process::Command,
    time::{Duration, Instant},
};

use dynamotest::{eventually, internal::Process};
use mydynamo::{Client, Config, unstable::Ports};

use crate::{
    DYNAMO,
    footprint::{cpu_time, resident_bytes},
};

const NODES: usize = 200;
const IDLE: Duration = Duration::from_secs(10);

pub async fn in_one_process() {
    let (ports, file) = (Ports::reserve(NODES).unwrap(), tempfile::NamedTempFile::new().unwrap());
    let config = Config::new(NODES, 2, 2)
        .and_then(|config| config.with("mode", "ring")?.with("starting_port", ports.first()))
        .unwrap();
    std::fs::write(&file, config.to_string()).unwrap();
    let mut command = Command::new("sh");
    command.args(["-c", r#"ulimit -n 4096; exec "$0" serve "$1""#, DYNAMO]).arg(file.path());
    let (began, process) = (Instant::now(), Process::spawn(command).unwrap());
    eventually("it is ready", async || process.output().contains("ready: ")).await;
    let ready = began.elapsed();
    for node in config.nodes() {
        assert_eq!(
            Client::new(node.address()).unwrap().status().await.unwrap().ring.unwrap().state,
            "up"
        );
    }
    let before = cpu_time(&process);
    tokio::time::sleep(IDLE).await;
    let percent = 100.0 * (cpu_time(&process) - before).as_secs_f64() / IDLE.as_secs_f64();
    let memory = resident_bytes(&process) / 1e6;
    println!(
        "{NODES} nodes are ready in {ready:.1?}; idle, they take {percent:.0}% of a core and {memory:.0} MB"
    );
}
