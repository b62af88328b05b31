//! One cluster of a submission, from its start to its end, with the steps that are played on it.

use std::{ops::Range, sync::Arc, time::Duration};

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
    play::{Manners, Played, Player, Probe, Relayed, Reply, Request, Sockets, World, order_of},
    relay::{Held, Switchboard, Traffic},
    script::{Action, Call, Fault, Mishap, NodeFault, RingCall, Script, Setup, Step},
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
    /// The nodes that the script means by 0, 1 and so on, if it has `order=`.
    pub order: Vec<usize>,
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
        let mut launched =
            Launched::start_with_room(submission, &setup, script.node_count(), limit).await?;
        // With R above 1, any get may meet a node that lacks its key.
        let is_unsafe = manners.probe == Probe::HeldKey && script.setup.r > 1;
        let probe = if is_unsafe { Probe::None } else { manners.probe };
        let sockets = Arc::new(Sockets::to(
            &launched.addresses,
            Manners { timeout, probe, is_ring: setup.is_ring(), ..manners },
        ));
        sleep(pace.settle).await;
        let founders = 0..if manners.is_bridge { 0 } else { setup.nodes };
        if let Err(cause) = wait_for_answers(&mut launched, &sockets, founders).await {
            return Err(launched.did_not_start(cause).await);
        }
        let order = order_of(&*sockets, &setup).await;
        let mut relayed = None;
        if manners.watches_messages && script.node_count() == setup.nodes || script.needs_relays() {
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
            script: Script {
                setup: Setup { order: None, ..script.setup.clone() },
                steps: Vec::new(),
            },
            order,
            pace,
            started,
            edition: submission.edition(),
            crash_blocks: manners.crash_blocks,
            was_asleep: false,
        })
    }

    pub async fn play(&mut self, step: Step) -> Result<(), NoCluster> {
        let step = step.renumbered(&self.order);
        if let Step::Fault(Fault::Node(fault, node)) = step {
            let failed =
                |cause| NoCluster::DidNotStart(format!("`{step}`: {cause}"), Box::default());
            self.launched.strike(fault, node).await.map_err(failed)?;
            sleep(self.pace.settle).await;
            let new_nodes = match fault {
                NodeFault::Grow => 0..node + 1,
                NodeFault::Join | NodeFault::Restart if self.script.setup.is_ring() => {
                    node..node + 1
                }
                _ => 0..0,
            };
            let fresh = Sockets::to(&self.launched.addresses, self.sockets.manners());
            wait_for_answers(&mut self.launched, &fresh, new_nodes).await.map_err(failed)?;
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
        Run {
            traffic: self.board().map(|board| shown_traffic(board, &run.script)),
            edition,
            crash_blocks,
            ..run
        }
    }

    /// The lines that the program has printed since this was last asked.
    pub fn new_lines(&mut self) -> Vec<String> {
        self.launched.new_lines()
    }

    /// A call that is no step of the script.
    pub async fn peek(&self, node: usize, request: Request) -> mydynamo::Result<Reply> {
        self.sockets.call(0, node, request).await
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
        let traffic =
            self.relayed.as_ref().map(|relayed| shown_traffic(relayed.board(), &run.script));
        // The connections stay open until the end, or a program may complain of their closing.
        let output = self.launched.finish().await;
        drop((self.relayed, self.sockets));
        Run { traffic, output, edition, crash_blocks, time: self.started.elapsed(), ..run }
    }
}

/// A node may hold back its first answer until it is ready.
async fn wait_for_answers(
    launched: &mut Launched,
    sockets: &Sockets,
    nodes: Range<usize>,
) -> Result<(), String> {
    let Some(probe) = sockets.probe(None) else { return Ok(()) };
    let call = if matches!(probe, Request::Get { .. }) { "a Get" } else { "a call" };
    for node in nodes {
        let answers = || async { sockets.answers(node, probe.clone()).await.then_some(()) };
        launched.wait_until(&format!("node {node} answered {call}"), answers).await?;
    }
    Ok(())
}

/// The thousands of messages of a `load` would drown all others.
fn shown_traffic(board: &Switchboard, script: &Script) -> Traffic {
    let is_load = |step: usize| {
        matches!(
            script.steps.get(step),
            Some(Step::Call(Call { action: Action::Ring(RingCall::Load { .. }), .. }))
        )
    };
    let traffic = board.traffic();
    if script.surveys_a_ring() { traffic.without(is_load) } else { traffic }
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
