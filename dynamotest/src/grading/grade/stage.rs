//! One cluster of a submission, from its start to its end, with the steps that are played on it.

use std::{sync::Arc, time::Duration};

use mydynamo::Error;
use tokio::time::{Instant, sleep};

use super::{
    launch::Launched,
    pace::Pace,
    submission::{NoCluster, Submission},
};
use crate::{
    grading::{judge::Run, rubric::Edition},
    output::Output,
    play::{Manners, Played, Player, Probe, Relayed, Reply, Request, Sockets, World},
    relay::{Held, Switchboard},
    script::{Fault, Mishap, NodeFault, Script, Setup, Step},
};

/// What a call gets on top of its limit for each peer that may be silent.
const SILENCE_ALLOWANCE: Duration = Duration::from_secs(3);

pub struct Stage {
    launched: Launched,
    sockets: Arc<Sockets>,
    relayed: Option<Arc<Relayed>>,
    player: Player,
    /// With the steps that have been played.
    script: Script,
    pace: Pace,
    started: Instant,
    edition: Edition,
    crash_blocks: bool,
    /// When the program was last looked at, during a step that took long.
    was_asleep: bool,
}

impl Stage {
    /// Starts a cluster that suits the script, and plays none of its steps.
    pub async fn open(
        submission: &Submission,
        script: &Script,
        pace: Pace,
        manners: Manners,
    ) -> Result<Stage, NoCluster> {
        let started = Instant::now();
        let timeout = pace.call_timeout(manners.timeout, script)
            + SILENCE_ALLOWANCE * most_silent_peers(script);
        let limit = pace.start_limit(submission.start_timeout);
        let setup = Setup { is_apart: script.is_apart(), ..script.setup.clone() };
        let mut launched = Launched::start(submission, &setup, limit).await?;
        // With R above 1, any get may meet a node that lacks its key.
        let is_unsafe = manners.probe == Probe::HeldKey && script.setup.r > 1;
        let probe = if is_unsafe { Probe::None } else { manners.probe };
        let sockets =
            Arc::new(Sockets::to(&launched.addresses, Manners { timeout, probe, ..manners }));
        sleep(pace.settle).await;
        // A node may hold back its first Get until it is ready.
        for node in (0..script.setup.nodes).filter(|_| !manners.is_bridge) {
            let Some(get) = sockets.probe(None) else { break };
            let answers = || async { sockets.answers(node, get.clone()).await.then_some(()) };
            if let Err(cause) =
                launched.wait_until(&format!("node {node} answered a Get"), answers).await
            {
                return Err(launched.did_not_start(cause).await);
            }
        }
        let mut relayed = None;
        if manners.watches_messages || script.needs_relays() {
            let world = Relayed::around(sockets.clone(), script, pace.latency).await;
            let trouble = |error| {
                NoCluster::Trouble(format!("the grader could not open its relays: {error}"))
            };
            relayed = Some(Arc::new(world.map_err(trouble)?));
        }
        let player = match &relayed {
            Some(relayed) => Player::new(relayed.clone()),
            None => Player::new(sockets.clone()),
        };
        Ok(Stage {
            launched,
            sockets,
            relayed,
            player,
            script: script.with_steps(Vec::new()),
            pace,
            started,
            edition: submission.edition(),
            crash_blocks: manners.crash_blocks,
            was_asleep: false,
        })
    }

    pub async fn play(&mut self, step: Step) -> Result<(), NoCluster> {
        if let Step::Fault(Fault::Node(fault, node)) = step {
            let failed =
                |cause| NoCluster::DidNotStart(format!("`{step}`: {cause}"), Box::default());
            self.launched.strike(fault, node).await.map_err(failed)?;
            sleep(self.pace.settle).await;
        }
        let playing = self.player.play(&step);
        let played = noting_sleep(playing, &self.launched, &mut self.was_asleep).await;
        played.map_err(|error| NoCluster::Trouble(error.to_string()))?;
        self.script.steps.push(step);
        Ok(())
    }

    /// The messages that wait now, the oldest first.
    pub fn held(&self) -> Vec<Held> {
        self.relayed.as_ref().map(|relayed| relayed.board().held()).unwrap_or_default()
    }

    pub fn board(&self) -> Option<&Switchboard> {
        self.relayed.as_ref().map(|relayed| relayed.board())
    }

    /// The run until now, without the calls that are still open.
    pub fn so_far(&self) -> Run {
        let Stage { edition, crash_blocks, .. } = *self;
        let run = Run::new(self.script.clone(), self.player.transcript());
        Run { traffic: self.board().map(Switchboard::traffic), edition, crash_blocks, ..run }
    }

    /// The lines that the program has printed since this was last asked.
    pub fn new_lines(&mut self) -> Vec<String> {
        self.launched.new_lines()
    }

    /// A get that is no step of the script.
    pub async fn peek(&self, node: usize, key: &str) -> mydynamo::Result<Reply> {
        self.sockets.call(0, node, Request::get(key)).await
    }

    /// Ends the cluster without waiting for the calls in the background.
    pub async fn abandon(self) -> Output {
        self.launched.finish().await
    }

    /// Waits for the calls in the background, and ends the cluster.
    pub async fn finish(mut self) -> Run {
        let Stage { edition, crash_blocks, .. } = self;
        let ending = noting_sleep(self.player.finish(), &self.launched, &mut self.was_asleep);
        let mut run = Run::new(self.script, ending.await);
        if run.is_silent() {
            let is_late = |played: &Played| matches!(played.reply, Err(Error::Timeout(_)));
            run.was_starved = !self.was_asleep && run.transcript.0.iter().any(is_late);
            // A program that is dying closes its connections first, and then says why.
            sleep(Duration::from_millis(50) + 4 * self.pace.latency).await;
        }
        let traffic = self.relayed.as_ref().map(|relayed| relayed.board().traffic());
        // The connections stay open until the end, or a program may complain of their closing.
        let output = self.launched.finish().await;
        drop((self.relayed, self.sockets));
        Run { traffic, output, edition, crash_blocks, time: self.started.elapsed(), ..run }
    }
}

/// Looks at the program each second until the work is done. Afterwards would be too late: a caller
/// that gives up closes its connection, and so wakes the program.
async fn noting_sleep<T>(
    work: impl Future<Output = T>,
    launched: &Launched,
    was_asleep: &mut bool,
) -> T {
    let mut work = std::pin::pin!(work);
    loop {
        match tokio::time::timeout(Duration::from_secs(1), &mut work).await {
            Ok(result) => return result,
            Err(_) => *was_asleep = launched.is_asleep(),
        }
    }
}

fn most_silent_peers(script: &Script) -> u32 {
    let peers = script.setup.nodes - 1;
    let silenced = |fault: &Fault| match fault {
        Fault::Hold { way: None, .. } => peers,
        Fault::Hold { .. }
        | Fault::Next { mishap: Mishap::Delay(_), .. }
        | Fault::Node(NodeFault::Freeze, _) => 1,
        _ => 0,
    };
    script.faults().map(silenced).sum::<usize>().min(peers) as u32
}
