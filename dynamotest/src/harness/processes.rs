//! A cluster with a process for each node, for the faults that only a real process can have.

use std::{
    ops::Deref,
    path::{Path, PathBuf},
    process::Command,
};

use mydynamo::{
    Client, Config,
    unstable::{Ports, with_zone_for, zone},
};
use nix::{
    sys::{
        signal::Signal,
        wait::{WaitPidFlag, waitpid},
    },
    unistd::Pid,
};

use super::{Nodes, config, eventually};
use crate::{Process, scratch::Scratch};

/// Runs `dynamo serve FILE --node I` for each node, and kills them all when dropped.
pub struct Processes {
    binary: PathBuf,
    config: Config,
    nodes: Nodes,
    /// `None` for a node that is not running.
    running: Vec<Option<Process>>,
    folder: Scratch,
    ports: Vec<Ports>,
}

impl Processes {
    /// Starts `size` nodes of the `dynamo` at `binary`, with further keys of the configuration.
    pub async fn start(
        binary: impl AsRef<Path>,
        (size, r, w): (usize, usize, usize),
        keys: &[(&str, &str)],
    ) -> Processes {
        let ports = Ports::reserve(size).expect("there are free ports");
        let config = config(size, r, w, keys).with("starting_port", ports.first());
        let config = config.expect("the ports are valid");
        let clients = config.nodes().iter().map(|node| Client::new(node.address()));
        let mut cluster = Processes {
            binary: binary.as_ref().to_owned(),
            nodes: Nodes(clients.collect::<Result<_, _>>().expect("the addresses are valid")),
            running: (0..size).map(|_| None).collect(),
            folder: Scratch::new().expect("a temporary folder can be made"),
            config,
            ports: vec![ports],
        };
        std::fs::write(cluster.config_file(), cluster.config.to_string()).expect("it is writable");
        // Backwards, since no node may depend on those before it.
        for node in (0..size).rev() {
            cluster.restart(node).await;
        }
        for client in &cluster.nodes.0 {
            let is_filled = async || {
                client.status().await.is_ok_and(|status| {
                    status.ring.is_none_or(|ring| {
                        ring.state == "up"
                            && ring.zones.is_none_or(|zones| zones.copies_to_move == 0)
                    })
                })
            };
            eventually("the ring has formed", is_filled).await;
        }
        cluster
    }

    /// The configuration, with the ports that were found.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The ini file that the nodes were started from.
    pub fn config_file(&self) -> PathBuf {
        self.folder.path().join("config.ini")
    }

    /// The process of a node that is running.
    #[doc(hidden)]
    pub fn process(&self, node: usize) -> &Process {
        self.running[node].as_ref().expect("the node is running")
    }

    /// Nodes that are started from now on run this `dynamo`.
    #[doc(hidden)]
    pub fn use_binary(&mut self, binary: impl AsRef<Path>) {
        self.binary = binary.as_ref().to_owned();
    }

    /// Waits for a node that has been sent a signal.
    #[doc(hidden)]
    pub async fn wait_until_ended(&mut self, node: usize) {
        if let Some(mut process) = self.running[node].take() {
            eventually("the node has ended", async || process.is_over()).await;
        }
    }

    /// `kill -9`.
    pub fn kill(&mut self, node: usize) {
        self.running[node] = None;
    }

    /// Stops the process where it is. Its port stays open, and nothing answers on it.
    pub fn freeze(&self, node: usize) {
        let process = self.process(node);
        process.signal(Signal::SIGSTOP);
        let stopped = waitpid(Pid::from_raw(process.id() as i32), Some(WaitPidFlag::WUNTRACED));
        stopped.expect("the node is our child");
    }

    /// Lets a frozen process go on.
    pub fn thaw(&self, node: usize) {
        self.process(node).signal(Signal::SIGCONT);
    }

    /// Adds a node to a ring, and returns its index.
    pub async fn join(&mut self) -> usize {
        let port = Ports::reserve(1).expect("there is a free port");
        let client = Client::new(&format!("127.0.0.1:{}", port.first()));
        self.nodes.0.push(client.expect("the address is valid"));
        self.ports.push(port);
        self.running.push(None);
        self.restart(self.running.len() - 1).await;
        self.running.len() - 1
    }

    /// Starts a node, after killing it if it runs, and waits until it answers.
    pub async fn restart(&mut self, node: usize) {
        self.kill(node);
        let mut command = Command::new(&self.binary);
        command.arg("serve").arg(self.config_file());
        if node < self.config.nodes().len() {
            command.args(["--node", &node.to_string()]);
        } else {
            let seeds: Vec<&str> = self.nodes.0[..node].iter().map(Client::address).collect();
            command.args([
                "--id",
                &node.to_string(),
                "--listen",
                self.node(node).address(),
                "--join",
                &seeds.join(","),
            ]);
            let config = with_zone_for(self.config.clone(), node);
            command.args(zone(&config).iter().flat_map(|zone| ["--zone", zone]));
        }
        let mut process = Process::spawn(command).expect("the binary can be run");
        eventually("the node answers", async || {
            assert!(!process.is_over(), "node {node} ended:\n{}", process.output());
            process.output().contains("ready") && self.nodes.node(node).status().await.is_ok()
        })
        .await;
        self.running[node] = Some(process);
    }
}

impl Deref for Processes {
    type Target = Nodes;

    fn deref(&self) -> &Nodes {
        &self.nodes
    }
}
