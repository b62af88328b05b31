//! Course mode's puts, against those of a released `dynamo`, whose path is in `DYNAMO_RELEASED`.

use std::{fmt, path::Path, process::Command};

use dynamotest::{eventually, internal::Process};
use mydynamo::{
    Config,
    unstable::{KeyWorker, Ports, measure},
};
use tempfile::NamedTempFile;

use crate::{DYNAMO, TURN, workers};

const ROUNDS: usize = 11;
const NODES: usize = 3;

pub async fn against_the_release() {
    let Ok(released) = std::env::var("DYNAMO_RELEASED") else {
        return println!("skipped: set DYNAMO_RELEASED to the path of a released `dynamo`");
    };
    for (layout, is_one_process) in [("one process", true), ("a process for each node", false)] {
        let mut ours = Side::start(DYNAMO, is_one_process).await;
        let mut theirs = Side::start(&released, is_one_process).await;
        let mut rounds = Vec::new();
        for round in 0..ROUNDS {
            // Each goes first in every other round, so that a drift in the machine favours neither.
            if round % 2 == 0 {
                rounds.push((ours.turn().await, theirs.turn().await));
            } else {
                let first = theirs.turn().await;
                rounds.push((ours.turn().await, first));
            }
        }
        println!("{layout}: the median of {ROUNDS} rounds (lowest to highest)");
        report("puts a second, this build's client", &rounds, |turn| turn.rate);
        report("nodes' CPU microseconds a put", &rounds, |turn| turn.cpu_per_put);
        report("puts a second, each one's own client", &rounds, |turn| turn.own_rate);
    }
}

fn report(name: &str, rounds: &[(Turn, Turn)], figure: fn(&Turn) -> f64) {
    let ours = Spread::of(rounds.iter().map(|(ours, _)| figure(ours)));
    let theirs = Spread::of(rounds.iter().map(|(_, theirs)| figure(theirs)));
    let ratio = Spread::of(rounds.iter().map(|(ours, theirs)| figure(ours) / figure(theirs)));
    println!("  {name}\n    ours {ours:.1}, released {theirs:.1}, ratio {ratio:.2}");
}

/// A cluster of one binary.
struct Side {
    binary: String,
    config_file: NamedTempFile,
    clients: Vec<KeyWorker>,
    processes: Vec<Process>,
    _ports: Ports,
}

struct Turn {
    rate: f64,
    cpu_per_put: f64,
    /// By the binary's own `dynamo bench`, so that a change in the client counts too.
    own_rate: f64,
}

impl Side {
    async fn start(binary: &str, is_one_process: bool) -> Side {
        let (ports, config_file) = (Ports::reserve(NODES).unwrap(), NamedTempFile::new().unwrap());
        let config =
            Config::new(NODES, 2, 2).unwrap().with("starting_port", ports.first()).unwrap();
        std::fs::write(&config_file, config.to_string()).unwrap();
        let mut processes = Vec::new();
        if is_one_process {
            processes.push(serve(binary, config_file.path(), &[]).await);
        } else {
            for node in 0..NODES {
                let arguments = ["--node", &node.to_string()];
                processes.push(serve(binary, config_file.path(), &arguments).await);
            }
        }
        let mut clients = workers(&config, 32, 10_000, 100);
        // Opens the connections and creates the keys.
        measure(&mut clients, TURN).await;
        Side { binary: binary.into(), config_file, clients, processes, _ports: ports }
    }

    async fn turn(&mut self) -> Turn {
        let cpu_before = self.cpu_microseconds();
        let puts = measure(&mut self.clients, TURN).await;
        assert_eq!(puts.first_error, None, "of {}", self.binary);
        let cpu_per_put = (self.cpu_microseconds() - cpu_before) / puts.requests() as f64;
        Turn { rate: puts.per_second(), cpu_per_put, own_rate: self.own_rate() }
    }

    fn own_rate(&self) -> f64 {
        let mut bench = Command::new(&self.binary);
        bench.args(["bench", "--seconds", "1", "--json", "--config"]).arg(self.config_file.path());
        let output = bench.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let figures: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        figures["puts"]["per_second"].as_f64().unwrap()
    }

    fn cpu_microseconds(&self) -> f64 {
        self.processes
            .iter()
            .map(|process| crate::footprint::cpu_time(process).as_secs_f64() * 1e6)
            .sum()
    }
}

async fn serve(binary: &str, config_file: &Path, arguments: &[&str]) -> Process {
    let mut command = Command::new(binary);
    command.arg("serve").arg(config_file).args(arguments);
    let process = Process::spawn(command).unwrap();
    eventually("the nodes are ready", async || process.output().contains("ready")).await;
    process
}

/// Figures in ascending order.
struct Spread(Vec<f64>);

impl Spread {
    fn of(figures: impl Iterator<Item = f64>) -> Spread {
        let mut figures: Vec<f64> = figures.collect();
        figures.sort_by(f64::total_cmp);
        Spread(figures)
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [median, lowest, highest] = [self.0.len() / 2, 0, self.0.len() - 1].map(|i| self.0[i]);
        let digits = f.precision().unwrap_or(0);
        write!(f, "{median:.digits$} ({lowest:.digits$} to {highest:.digits$})")
    }
}
