//! Starting a submission's cluster, and playing one scenario on it.

use std::{
    ffi::OsString,
    process::Command,
    sync::Arc,
    time::{Duration, Instant},
};

use mydynamo::{Error, Quorums, unstable::Ports};

use super::{
    judge::{Verdict, judge},
    model::Staleness,
    plan::{Endings, plan, uses_recover},
};
use crate::{
    Process,
    play::{Protocol, Request, Sockets, Transcript, World, play},
    script::{Script, Setup},
};

/// How long a command that has ended well may still take to bring up nodes in the background.
const DAEMON_GRACE: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub struct Submission {
    /// Never empty.
    pub command: Vec<OsString>,
    pub protocol: Protocol,
    pub start_timeout: Duration,
    pub call_timeout: Duration,
}

/// One playing of a scenario.
#[derive(Clone, Debug)]
pub struct Run {
    /// As it was played.
    pub script: Script,
    pub transcript: Transcript,
    /// The tail of what the submission printed.
    pub output: String,
}

impl Run {
    pub fn verdict(&self, staleness: Staleness) -> Verdict {
        judge(&self.script, &self.transcript, staleness)
    }

    /// Whether it is right under one rule or the other.
    pub fn can_pass(&self) -> bool {
        Staleness::BOTH.iter().any(|rule| self.verdict(*rule).is_ok())
    }

    fn has_overrun(&self) -> bool {
        Staleness::BOTH
            .iter()
            .any(|rule| self.verdict(*rule).is_err_and(|broken| broken.is_overrun))
    }
}

impl Submission {
    /// Plays a script on a cluster of its own. An error says why there was no cluster.
    pub async fn run_once(&self, script: &Script, endings: Endings) -> Result<Run, String> {
        let Setup { nodes, r, w, .. } = script.setup;
        let ports = Ports::reserve(nodes).map_err(|error| error.to_string())?;
        let ini = format!(
            "[mydynamo]\nstarting_port={}\nr_value={r}\nw_value={w}\ncluster_size={nodes}\n",
            ports.first()
        );
        let config = ini.parse().map_err(|error: Error| error.to_string())?;
        let folder =
            tempfile::tempdir().map_err(|error| format!("no temporary folder: {error}"))?;
        let path = folder.path().join("config.ini");
        std::fs::write(&path, ini)
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;

        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]).arg(path);
        let mut process = Process::spawn(command)
            .map_err(|error| format!("cannot run {:?}: {error}", self.command[0]))?;
        let world = Arc::new(Sockets::to(&config, self.protocol, self.call_timeout));
        if let Err(cause) = self.wait_until_ready(&world, nodes, &mut process).await {
            return Err(format!("{cause}{}", super::report::output_tail(&process.output())));
        }
        let script = plan(script, endings);
        let transcript = play(&script, world).await.map_err(|error| error.to_string())?;
        let ending =
            process.exit_status().map(|status| format!("\n(the command has ended: {status})"));
        Ok(Run {
            script,
            transcript,
            output: (process.output() + &ending.unwrap_or_default()).trim_start().into(),
        })
    }

    /// Like [`Self::run_once`], but a failure in which the timing of crashes or the submission's
    /// `recover` could have a part counts only if it happens again with longer, real crashes.
    pub async fn run(&self, script: &Script, endings: Endings) -> Result<Run, String> {
        let mut run = self.run_once(script, endings).await?;
        let depends_on_time = uses_recover(script) || run.has_overrun();
        for seconds in [2, 4, 8].into_iter().filter(|_| depends_on_time) {
            if run.can_pass() || seconds > 2 && !run.has_overrun() {
                break;
            }
            run = self.run_once(script, Endings::ByWaiting { seconds }).await?;
        }
        Ok(run)
    }

    /// Starts the submission for the first time, and finds out whether its `recover` works.
    pub async fn probe(&self) -> Result<Endings, String> {
        let script = "cluster nodes=2; crash 1; get k at 1; recover 1; get k at 1".parse()?;
        let works = self.run_once(&script, Endings::ByRecover).await?.can_pass();
        Ok(if works { Endings::ByRecover } else { Endings::ByWaiting { seconds: 1 } })
    }

    async fn wait_until_ready(
        &self,
        world: &Sockets,
        nodes: usize,
        process: &mut Process,
    ) -> Result<(), String> {
        let started = Instant::now();
        let (mut node, mut ended) = (0, None);
        while node < nodes {
            let get = Request::Get { key: "probe".into(), quorums: Quorums::default() };
            let cause = match world.call(0, node, get).await {
                Err(cause @ (Error::Unreachable(_) | Error::Timeout(_))) => {
                    mydynamo::unstable::printable(cause.to_string())
                }
                _ => {
                    node += 1;
                    continue;
                }
            };
            if let Some(status) = process.exit_status() {
                let is_hopeless = !status.success() && process.is_over();
                if is_hopeless || ended.get_or_insert_with(Instant::now).elapsed() > DAEMON_GRACE {
                    return Err(format!(
                        "the command ended ({status}) before node {node} answered a Get"
                    ));
                }
            }
            if started.elapsed() > self.start_timeout {
                let limit = self.start_timeout;
                return Err(format!(
                    "node {node} did not answer a Get within {limit:?} of the start: {cause}"
                ));
            }
            tokio::time::sleep(
                (started.elapsed() / 8).clamp(Duration::from_millis(2), Duration::from_millis(100)),
            )
            .await;
        }
        Ok(())
    }
}
