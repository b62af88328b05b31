//! A cluster with a process for each node, for the faults that only a real process can have.

use std::{
    ops::Deref,
    path::{Path, PathBuf},
    process::Command,
};

use mydynamo::{Client, Config, unstable::Ports};
use nix::{
    sys::{
        signal::Signal,
        wait::{WaitPidFlag, waitpid},
    },
    unistd::Pid,
};
use tempfile::TempDir;

use super::{Nodes, config, eventually};
use crate::Process;

/// Runs `dynamo serve FILE --node I` for each node, and kills them all when dropped.
pub struct Processes {
    binary: PathBuf,
    config: Config,
    nodes: Nodes,
    /// `None` for a node that is not running.
    running: Vec<Option<Process>>,
    folder: TempDir,
    _ports: Ports,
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
            folder: tempfile::tempdir().expect("a temporary folder can be made"),
            config,
            _ports: ports,
        };
        std::fs::write(cluster.config_file(), cluster.config.to_string()).expect("it is writable");
        // Backwards, since no node may depend on those before it.
        for node in (0..size).rev() {
            cluster.restart(node).await;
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

    /// Starts a node, after killing it if it runs, and waits until it answers.
    pub async fn restart(&mut self, node: usize) {
        self.kill(node);
        let mut command = Command::new(&self.binary);
        command.arg("serve").arg(self.config_file()).args(["--node", &node.to_string()]);
        let mut process = Process::spawn(command).expect("the binary can be run");
        eventually("the node answers", async || {
            assert!(!process.is_over(), "node {node} ended:\n{}", process.output());
            self.nodes.node(node).status().await.is_ok()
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
