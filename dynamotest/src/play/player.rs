//! Playing a script's steps, in order or overlapping.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use mydynamo::{Error, Result};
use parking_lot::Mutex;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep, sleep_until, timeout},
};

use super::{
    contexts::Contexts,
    transcript::{Played, Request, Transcript},
    world::World,
};
use crate::script::{Call, Script, Step, Wait};

/// How long after its end a crash is still waited for, if it is ours and if it is not.
const OWN_PATIENCE: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(4);

/// Plays the steps in order. The calls that they make are judged by others, afterwards.
pub async fn play(script: &Script, world: Arc<dyn World>) -> Result<Transcript> {
    let player = Arc::new(Player { world, started: Instant::now(), memory: Mutex::default() });
    let mut background = JoinSet::new();
    let mut busy_clients: BTreeMap<&str, Shared<BoxFuture<()>>> = BTreeMap::new();
    for (index, step) in script.steps.iter().enumerate() {
        match step {
            Step::Call(call) => {
                let previous =
                    call.client.as_deref().and_then(|client| busy_clients.remove(client));
                let (player, own_call) = (player.clone(), call.clone());
                let turn = async move {
                    if let Some(previous) = previous {
                        previous.await;
                    }
                    player.make(index, own_call).await;
                };
                if call.background {
                    let turn = turn.boxed().shared();
                    busy_clients
                        .extend(call.client.as_deref().map(|client| (client, turn.clone())));
                    background.spawn(turn);
                } else {
                    turn.await;
                }
            }
            Step::Fault(fault) => player.world.fault(fault).await?,
            Step::Wait(Wait::Background) => drop(std::mem::take(&mut background).join_all().await),
            Step::Wait(Wait::Time(time)) => sleep(*time).await,
            Step::Wait(Wait::Node(node)) => player.wait_for(index, *node).await,
            Step::Expect { .. } => {}
        }
        if player.memory.lock().is_hopeless {
            break;
        }
    }
    background.join_all().await;
    let mut played = std::mem::take(&mut player.memory.lock().played);
    played.sort_by_key(|played| played.step);
    Ok(Transcript(played))
}

struct Player {
    world: Arc<dyn World>,
    started: Instant,
    memory: Mutex<Memory>,
}

#[derive(Default)]
struct Memory {
    contexts: Contexts,
    crash_ends: BTreeMap<usize, Duration>,
    played: Vec<Played>,
    is_hopeless: bool,
}

impl Player {
    async fn make(&self, step: usize, call: Call) {
        let request = self.memory.lock().contexts.request(&call);
        let played = self.send(step, call.node, request, call.within).await;
        self.memory.lock().contexts.learn(call.client, &played.request, &played.reply);
        self.keep(played);
    }

    async fn send(
        &self,
        step: usize,
        node: usize,
        request: Request,
        within: Option<Duration>,
    ) -> Played {
        let began = self.started.elapsed();
        let call = self.world.call(step, node, request.clone());
        let gave_up = |_| Err(Error::Timeout("the client gave up".into()));
        let reply = match within {
            Some(time) => timeout(time, call).await.unwrap_or_else(gave_up),
            None => call.await,
        };
        Played { step, node, request, reply, began, ended: self.started.elapsed() }
    }

    fn keep(&self, played: Played) {
        let mut memory = self.memory.lock();
        memory.is_hopeless |= played.reply.as_ref().is_err_and(|error| self.world.is_fatal(error));
        if played.is_timed_crash() && played.reply.is_ok() {
            let end = played.ended + played.request.crash_length().unwrap_or_default();
            memory.crash_ends.insert(played.node, end);
        }
        memory.played.push(played);
    }

    /// Asks until the node answers or is clearly late, and keeps only the last attempt. If the crash
    /// is timed, that attempt counts as begun when the node was last seen crashed.
    async fn wait_for(&self, step: usize, node: usize) {
        let due = self.memory.lock().crash_ends.get(&node).copied().unwrap_or_default();
        let is_timed = self.world.times_crashes();
        let patience = if is_timed { PATIENCE } else { OWN_PATIENCE };
        let mut last_refusal = None;
        let mut played = loop {
            let played = self.send(step, node, self.world.probe(), None).await;
            if played.reply != Err(Error::Crashed) || played.began > due + patience {
                break played;
            }
            last_refusal = Some(played.began);
            sleep(Duration::from_millis(25).max(due.saturating_sub(played.ended) / 8)).await;
        };
        if is_timed {
            played.began = last_refusal.unwrap_or(played.began.min(due));
            self.memory.lock().is_hopeless |= played.reply == Err(Error::Crashed);
            // It may have answered only because it does not refuse this call.
            sleep_until(self.started + due).await;
        }
        self.keep(played);
    }
}
