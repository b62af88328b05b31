//! One cluster that a submission's command has started: as one process, or as one for each node.

use std::{collections::BTreeMap, fmt::Display, io, path::PathBuf, time::Duration};

use mydynamo::unstable::{JOIN_VARIABLE, NODE_VARIABLE, Ports};
use nix::sys::signal::Signal;
use tokio::{
    net::TcpStream,
    task::spawn_blocking,
    time::{Instant, sleep, timeout_at},
};

use super::submission::{NoCluster, Submission};
use crate::{
    Process,
    output::Output,
    scratch::Scratch,
    script::{NodeFault, Setup},
};

/// How long a command that has ended well may still take to bring up nodes in the background.
const DAEMON_GRACE: Duration = Duration::from_secs(2);

/// The longest that a port stays in that state.
const TIME_WAIT: Duration = Duration::from_secs(70);

/// Dropping it ends its processes.
pub struct Launched {
    pub addresses: Vec<String>,
    pub started: Instant,
    /// Each under its node, or one under `None` that runs all nodes.
    processes: BTreeMap<Option<usize>, Process>,
    /// What the processes that were killed have printed.
    earlier_output: Vec<Output>,
    submission: Submission,
    limit: Duration,
    setup: Setup,
    ports: Ports,
    folder: Scratch,
}

impl Launched {
    /// Runs the command, and waits until all nodes listen.
    pub async fn start(
        submission: &Submission,
        setup: &Setup,
        limit: Duration,
    ) -> Result<Launched, NoCluster> {
        Launched::start_with_room(submission, setup, setup.nodes, limit).await
    }

    /// With ports for `most_nodes`, since a ring may grow.
    pub async fn start_with_room(
        submission: &Submission,
        setup: &Setup,
        most_nodes: usize,
        limit: Duration,
    ) -> Result<Launched, NoCluster> {
        let start_on = |ports| Launched::start_on(ports, most_nodes, submission, setup, limit);
        if let Ok(ports) = Ports::reserve_unused(most_nodes) {
            return start_on(ports).await;
        }
        // Most servers can take a port in TIME_WAIT. One that cannot must not be blamed for that.
        if let Ok(launched) = start_on(Ports::reserve(most_nodes).map_err(trouble)?).await {
            return Ok(launched);
        }
        let deadline = Instant::now() + TIME_WAIT;
        loop {
            match Ports::reserve_unused(most_nodes) {
                Ok(ports) => return start_on(ports).await,
                Err(error) if Instant::now() > deadline => return Err(trouble(error)),
                Err(_) => sleep(Duration::from_secs(1)).await,
            }
        }
    }

    async fn start_on(
        ports: Ports,
        most_nodes: usize,
        submission: &Submission,
        setup: &Setup,
        limit: Duration,
    ) -> Result<Launched, NoCluster> {
        let first = usize::from(ports.first());
        let folder = Scratch::new().map_err(trouble)?;
        let mut launched = Launched {
            addresses: (first..first + most_nodes)
                .map(|port| format!("127.0.0.1:{port}"))
                .collect(),
            started: Instant::now(),
            processes: BTreeMap::new(),
            earlier_output: Vec::new(),
            submission: submission.clone(),
            setup: setup.clone(),
            limit,
            ports,
            folder,
        };
        launched.write_config().map_err(trouble)?;
        match launched.found().await {
            Ok(()) => Ok(launched),
            Err(cause) => Err(launched.did_not_start(cause).await),
        }
    }

    fn config(&self) -> PathBuf {
        self.folder.path().join("config.ini")
    }

    fn write_config(&self) -> io::Result<()> {
        let (Setup { nodes, r, w, .. }, first) = (&self.setup, self.ports.first());
        let mut ini = format!(
            "[mydynamo]\nstarting_port={first}\nr_value={r}\nw_value={w}\ncluster_size={nodes}\n"
        );
        if self.setup.is_ring() {
            ini += &format!("mode=ring\nn_value={}\n", self.setup.n());
        }
        if self.submission.is_ours && self.setup.is_ring() {
            // As in the assignment, nothing is to happen unless a step asks for it.
            ini += "gossip_interval=off\nanti_entropy_interval=off\n";
        } else if self.submission.is_ours {
            ini.extend(self.setup.keys.iter().map(|(key, value)| format!("{key}={value}\n")));
        }
        std::fs::write(self.config(), ini)?;
        self.submission.workplace.share(self.folder.path())
    }

    /// Starts the nodes of the configuration.
    async fn found(&mut self) -> Result<(), String> {
        let nodes = 0..self.setup.nodes;
        let hosts =
            if self.setup.is_apart { nodes.clone().map(Some).collect() } else { vec![None] };
        self.run(hosts, nodes).await
    }

    /// Starts these processes, and waits until these nodes listen.
    async fn run(
        &mut self,
        hosts: Vec<Option<usize>>,
        nodes: impl Iterator<Item = usize>,
    ) -> Result<(), String> {
        self.started = Instant::now();
        let Submission { command: words, workplace, .. } = &self.submission;
        for host in hosts {
            let mut command = workplace.command(&words[0]);
            command
                .args(&words[1..])
                .arg(self.config())
                .env_remove(NODE_VARIABLE)
                .env_remove(JOIN_VARIABLE);
            if host >= Some(self.setup.nodes) {
                command.env(JOIN_VARIABLE, "0");
            }
            command.envs(host.map(|node| (NODE_VARIABLE, node.to_string())));
            let process = Process::spawn(command).map_err(|error| self.cannot_run(&error))?;
            self.processes.insert(host, process);
        }
        for node in nodes {
            let address = self.addresses[node].clone();
            let listens = || async { TcpStream::connect(&address).await.ok() };
            self.wait_until(&format!("node {node} listened on its port"), listens).await?;
        }
        Ok(())
    }

    /// The system's own words for a script from Windows or from a zip file are misleading.
    fn cannot_run(&self, error: &io::Error) -> String {
        let Submission { command, workplace, .. } = &self.submission;
        let is_there = workplace.folder.clone().unwrap_or_default().join(&command[0]).is_file();
        let cure = match error.kind() {
            io::ErrorKind::NotFound if is_there => {
                "; the program in its first line is missing, or that line has a Windows line ending"
            }
            io::ErrorKind::PermissionDenied if is_there => "; it may need `chmod +x`",
            _ => "",
        };
        format!("cannot run {:?}: {error}{cure}", command[0])
    }

    /// Tries until the attempt gives something, the command has ended, or the start's time is up.
    pub async fn wait_until<T, Attempt: Future<Output = Option<T>>>(
        &mut self,
        event: &str,
        attempt: impl Fn() -> Attempt,
    ) -> Result<T, String> {
        let (deadline, mut ended) = (self.started + self.limit, None);
        loop {
            if let Ok(Some(result)) = timeout_at(deadline, attempt()).await {
                return Ok(result);
            }
            for process in self.processes.values_mut() {
                let Some(status) = process.exit_status() else { continue };
                let is_hopeless = !status.success() && process.is_over();
                if is_hopeless || ended.get_or_insert_with(Instant::now).elapsed() > DAEMON_GRACE {
                    return Err(format!("the command ended ({status}) before {event}"));
                }
            }
            if Instant::now() >= deadline {
                return Err(format!("{:?} passed before {event}", self.limit));
            }
            let pause = self.started.elapsed() / 8;
            sleep(pause.clamp(Duration::from_millis(2), Duration::from_millis(100))).await;
        }
    }

    /// Kills, restarts, freezes, thaws or adds a node that has a process of its own.
    pub async fn strike(&mut self, fault: NodeFault, node: usize) -> Result<(), String> {
        if fault == NodeFault::Grow {
            let all = std::mem::take(&mut self.processes).into_values().collect();
            self.earlier_output.extend(end(all).await);
            self.setup.nodes = node + 1;
            self.write_config().map_err(|error| error.to_string())?;
            return self.found().await;
        } else if matches!(fault, NodeFault::Kill | NodeFault::Restart) {
            let killed = self.processes.remove(&Some(node));
            self.earlier_output.extend(end(killed.into_iter().collect()).await);
        }
        match (fault, self.processes.get(&Some(node))) {
            (NodeFault::Restart | NodeFault::Join, _) => {
                return self.run(vec![Some(node)], node..=node).await;
            }
            (NodeFault::Freeze, Some(process)) => process.signal_all(Signal::SIGSTOP),
            (NodeFault::Thaw, Some(process)) => process.signal_all(Signal::SIGCONT),
            _ => {}
        }
        Ok(())
    }

    pub async fn listens(&self, node: usize) -> bool {
        TcpStream::connect(&self.addresses[node]).await.is_ok()
    }

    /// The lines that its processes have printed since this was last asked.
    pub fn new_lines(&mut self) -> Vec<String> {
        self.processes.values_mut().flat_map(Process::new_lines).collect()
    }

    pub fn memory(&self) -> u64 {
        self.processes.values().map(Process::memory).sum()
    }

    pub fn is_asleep(&self) -> bool {
        self.processes.values().all(Process::is_asleep)
    }

    pub fn is_over(&mut self) -> bool {
        self.processes.values_mut().any(Process::is_over)
    }

    pub fn has_panicked(&self) -> bool {
        self.processes.values().any(Process::has_panicked)
    }

    /// Ends the processes, and returns all that they have printed.
    pub async fn finish(mut self) -> Output {
        let outputs = end(std::mem::take(&mut self.processes).into_values().collect()).await;
        Output::joined([std::mem::take(&mut self.earlier_output), outputs].concat())
    }

    pub async fn did_not_start(self, cause: String) -> NoCluster {
        NoCluster::DidNotStart(cause, Box::new(self.finish().await))
    }
}

/// This takes a moment, in which other clusters' calls must not be held up.
async fn end(processes: Vec<Process>) -> Vec<Output> {
    let ended = spawn_blocking(|| processes.into_iter().map(Process::finish).collect());
    ended.await.unwrap_or_default()
}

fn trouble(cause: impl Display) -> NoCluster {
    NoCluster::Trouble(format!("the grader could not prepare a cluster: {cause}"))
}
