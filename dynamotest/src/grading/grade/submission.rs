//! A submission's command, and one cluster that it has started.

use std::{ffi::OsString, path::PathBuf, sync::Arc, time::Duration};

use mydynamo::unstable::Ports;
use tokio::{
    net::TcpStream,
    time::{Instant, sleep, timeout_at},
};

use super::workplace::{Failure, Workplace};
use crate::{
    Process,
    grading::{judge::Run, rubric::Edition},
    output::Output,
    play::Protocol,
    scratch::Scratch,
    script::{Script, Setup},
};

/// How long a command that has ended well may still take to bring up nodes in the background.
const DAEMON_GRACE: Duration = Duration::from_secs(2);

/// The longest that a port stays in that state.
const TIME_WAIT: Duration = Duration::from_secs(70);

/// The exit code of a shell whose command was killed.
const KILLED: i32 = 128 + 9;

#[derive(Clone, Debug)]
pub struct Submission {
    /// Empty only for the original assignment, until it is built.
    pub command: Vec<OsString>,
    pub workplace: Workplace,
    /// A shell command.
    pub build: Option<String>,
    /// The folder of a submission of the original assignment.
    pub go_assignment: Option<PathBuf>,
    /// Holds what was built for the original assignment.
    pub _scratch: Option<Arc<Scratch>>,
    pub build_timeout: Duration,
    /// Without one, the grader finds out.
    pub protocol: Option<Protocol>,
    pub start_timeout: Duration,
    pub call_timeout: Duration,
}

/// Why there is no cluster.
pub enum NoCluster {
    /// These two are the submission's fault, and come with what it printed.
    DidNotBuild(String, Box<Output>),
    DidNotStart(String, Box<Output>),
    /// The grader's or the machine's.
    Trouble(String),
}

impl From<Failure> for NoCluster {
    fn from(failure: Failure) -> NoCluster {
        match failure.code {
            // A busy machine can make any build too slow, and one that is short of memory kills it.
            None | Some(KILLED) => {
                NoCluster::Trouble(format!("{}; see --build-timeout", failure.cause))
            }
            Some(_) => NoCluster::DidNotBuild(failure.cause, failure.output),
        }
    }
}

impl NoCluster {
    /// As the run of a script that could not begin, unless the grader is to blame.
    pub fn into_run(self, script: Script) -> Result<Run, String> {
        match self {
            NoCluster::DidNotBuild(cause, output) | NoCluster::DidNotStart(cause, output) => {
                Ok(Run::without_cluster(script, cause, *output))
            }
            NoCluster::Trouble(cause) => Err(cause),
        }
    }
}

/// A running command. Dropping it ends the command.
pub struct Launched {
    pub addresses: Vec<String>,
    pub process: Process,
    pub started: Instant,
    deadline: Instant,
    _ports: Ports,
    _folder: Scratch,
}

impl Submission {
    pub fn new(command: Vec<OsString>) -> Submission {
        Submission {
            command,
            workplace: Workplace::default(),
            build: None,
            go_assignment: None,
            _scratch: None,
            protocol: None,
            build_timeout: Duration::from_secs(300),
            start_timeout: Duration::from_secs(60),
            call_timeout: Duration::from_secs(5),
        }
    }

    pub fn edition(&self) -> Edition {
        if self.go_assignment.is_some() { Edition::Original } else { Edition::Ours }
    }

    /// Runs the command, and waits until all its nodes listen.
    pub async fn launch(&self, setup: &Setup, limit: Duration) -> Result<Launched, NoCluster> {
        if let Ok(ports) = Ports::reserve_unused(setup.nodes) {
            return self.launch_on(ports, setup, limit).await;
        }
        // Most servers can take a port in TIME_WAIT. One that cannot must not be blamed for that.
        let used = Ports::reserve(setup.nodes).map_err(|error| trouble(&error))?;
        if let Ok(launched) = self.launch_on(used, setup, limit).await {
            return Ok(launched);
        }
        let deadline = Instant::now() + TIME_WAIT;
        loop {
            match Ports::reserve_unused(setup.nodes) {
                Ok(ports) => return self.launch_on(ports, setup, limit).await,
                Err(error) if Instant::now() > deadline => return Err(trouble(&error)),
                Err(_) => sleep(Duration::from_secs(1)).await,
            }
        }
    }

    async fn launch_on(
        &self,
        ports: Ports,
        setup: &Setup,
        limit: Duration,
    ) -> Result<Launched, NoCluster> {
        let Setup { nodes, r, w, .. } = setup;
        let first = usize::from(ports.first());
        let folder = Scratch::new().map_err(|error| trouble(&error))?;
        let path = folder.path().join("config.ini");
        let ini = format!(
            "[mydynamo]\nstarting_port={first}\nr_value={r}\nw_value={w}\ncluster_size={nodes}\n"
        );
        std::fs::write(&path, ini).map_err(|error| trouble(&error))?;
        for made in [&path, folder.path()] {
            self.workplace.share(made).map_err(|error| trouble(&error))?;
        }

        let mut command = self.workplace.command(&self.command[0]);
        command.args(&self.command[1..]).arg(path);
        let process = Process::spawn(command).map_err(|error| {
            NoCluster::DidNotStart(
                format!("cannot run {:?}: {error}", self.command[0]),
                Box::default(),
            )
        })?;
        let addresses = (first..first + nodes).map(|port| format!("127.0.0.1:{port}")).collect();
        let (started, _ports, _folder) = (Instant::now(), ports, folder);
        let mut launched =
            Launched { addresses, process, started, deadline: started + limit, _ports, _folder };
        for (node, address) in launched.addresses.clone().iter().enumerate() {
            let listens = || async { TcpStream::connect(address).await.ok() };
            if let Err(cause) =
                launched.wait_until(&format!("node {node} listened on its port"), listens).await
            {
                return Err(launched.did_not_start(cause).await);
            }
        }
        Ok(launched)
    }
}

fn trouble(cause: &dyn std::fmt::Display) -> NoCluster {
    NoCluster::Trouble(format!("the grader could not prepare a cluster: {cause}"))
}

impl Launched {
    /// Tries until the attempt gives something, the command has ended, or the start's time is up.
    pub async fn wait_until<T, Attempt: Future<Output = Option<T>>>(
        &mut self,
        event: &str,
        attempt: impl Fn() -> Attempt,
    ) -> Result<T, String> {
        let mut ended = None;
        loop {
            if let Ok(Some(result)) = timeout_at(self.deadline, attempt()).await {
                return Ok(result);
            }
            if let Some(status) = self.process.exit_status() {
                let is_hopeless = !status.success() && self.process.is_over();
                if is_hopeless || ended.get_or_insert_with(Instant::now).elapsed() > DAEMON_GRACE {
                    return Err(format!("the command ended ({status}) before {event}"));
                }
            }
            if Instant::now() >= self.deadline {
                return Err(format!("{:?} passed before {event}", self.deadline - self.started));
            }
            let pause = self.started.elapsed() / 8;
            sleep(pause.clamp(Duration::from_millis(2), Duration::from_millis(100))).await;
        }
    }

    /// Ends the command. That takes a moment, in which other clusters' calls must not be held up.
    pub async fn finish(self) -> Output {
        let finished = tokio::task::spawn_blocking(move || {
            let launched = self;
            launched.process.finish()
        });
        finished.await.unwrap_or_default()
    }

    pub async fn did_not_start(self, cause: String) -> NoCluster {
        NoCluster::DidNotStart(cause, Box::new(self.finish().await))
    }
}
