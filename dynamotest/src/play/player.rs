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
    expectations::is_met,
    transcript::{Played, Reply, Request, Transcript},
    world::World,
};
use crate::script::{Call, Expectation, Fault, Script, Step, Wait};

/// How long after its end a crash is still waited for, if it is ours and if it is not.
const OWN_PATIENCE: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(4);

/// How long a message is still waited for after the last call that could send it has ended.
const LAST_CHANCE: Duration = Duration::from_millis(20);

/// Plays the steps in order. The calls that they make are judged by others, afterwards.
pub async fn play(script: &Script, world: Arc<dyn World>) -> Result<Transcript> {
    let mut player = Player::new(world);
    for step in &script.steps {
        player.play(step).await?;
    }
    Ok(player.finish().await)
}

/// Plays one step after another.
pub struct Player {
    clients: Arc<Clients>,
    background: JoinSet<()>,
    /// The latest call in the background of each client that has a name.
    busy_clients: BTreeMap<String, Shared<BoxFuture<'static, ()>>>,
    next_step: usize,
    /// The step of the latest call, which an `expect` is about.
    last_call: usize,
}

impl Player {
    pub fn new(world: Arc<dyn World>) -> Player {
        let clients =
            Arc::new(Clients { world, started: Instant::now(), memory: Mutex::default() });
        Player {
            clients,
            background: JoinSet::new(),
            busy_clients: BTreeMap::new(),
            next_step: 0,
            last_call: 0,
        }
    }

    /// Does nothing once a call has shown that there is no point in going on.
    pub async fn play(&mut self, step: &Step) -> Result<()> {
        if self.clients.memory.lock().is_hopeless {
            return Ok(());
        }
        let (index, world) = (self.next_step, self.clients.world.clone());
        self.next_step += 1;
        world.begin_step(self.clients.started.elapsed());
        match step {
            Step::Call(call) => self.call(index, call).await,
            Step::Fault(fault @ Fault::Held { .. }) => {
                let is_too_late = async {
                    self.wait_for_calls().await;
                    sleep(LAST_CHANCE).await;
                };
                tokio::select! {
                    biased;
                    done = world.fault(fault) => done?,
                    () = is_too_late => {}
                }
                world.settle().await;
            }
            Step::Fault(fault) => world.fault(fault).await?,
            Step::Wait(Wait::Background) => self.wait_for_calls().await,
            Step::Wait(Wait::Time(time)) => sleep(*time).await,
            Step::Wait(Wait::Node(node)) => self.clients.wait_for(index, *node).await,
            Step::Expect { expectation, within: Some(time), .. } => {
                self.clients.look_again(self.last_call, expectation, *time).await
            }
            Step::Expect { .. } => {}
        }
        Ok(())
    }

    /// The calls that have ended.
    pub fn transcript(&self) -> Transcript {
        let mut played = self.clients.memory.lock().played.clone();
        played.sort_by_key(|played| played.step);
        Transcript(played)
    }

    pub async fn finish(mut self) -> Transcript {
        self.wait_for_calls().await;
        self.transcript()
    }

    async fn call(&mut self, index: usize, call: &Call) {
        self.last_call = index;
        let previous = call.client.as_ref().and_then(|client| self.busy_clients.remove(client));
        let (clients, own_call) = (self.clients.clone(), call.clone());
        let turn = async move {
            if let Some(previous) = previous {
                previous.await;
            }
            clients.make(index, own_call).await;
        };
        if !call.background {
            return turn.await;
        }
        let turn = turn.boxed().shared();
        self.busy_clients.extend(call.client.clone().map(|client| (client, turn.clone())));
        self.background.spawn(turn);
        self.clients.world.settle().await;
    }

    async fn wait_for_calls(&mut self) {
        while let Some(ended) = self.background.join_next().await {
            if let Err(error) = ended {
                std::panic::resume_unwind(error.into_panic());
            }
        }
    }
}

/// Makes the calls, and keeps their replies.
struct Clients {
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

impl Clients {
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

    /// Repeats a call that only looks, until its reply is as expected. Its last try begins after the
    /// time is up, so a stall of this machine cannot fail it. Only that try is kept.
    async fn look_again(&self, step: usize, expectation: &Expectation, time: Duration) {
        let first = self.memory.lock().played.iter().rfind(|played| played.step == step).cloned();
        let Some(mut last) = first.filter(|first| first.request.only_looks()) else { return };
        let deadline = last.began + time;
        while last.reply.is_ok() && !is_met(expectation, &last.reply) && last.began <= deadline {
            sleep(Duration::from_millis(5).max((last.ended + time - deadline) / 4)).await;
            last = self.send(step, last.node, last.request, None).await;
            self.memory.lock().played.retain(|played| played.step != step);
            self.keep(last.clone());
        }
    }

    fn key_put_at(&self, node: usize) -> Option<String> {
        let memory = self.memory.lock();
        let mut taken =
            memory.played.iter().filter(|played| played.node == node && played.reply.is_ok());
        let put = taken.find(|played| matches!(played.request, Request::Write { .. }))?;
        put.request.key().map(Into::into)
    }

    /// Asks until the node answers or is clearly late, and keeps only the last attempt. If the crash
    /// is timed, that attempt counts as begun when the node was last seen crashed. A node that
    /// cannot be asked gets all the time that its crash may take.
    async fn wait_for(&self, step: usize, node: usize) {
        let due = self.memory.lock().crash_ends.get(&node).copied().unwrap_or_default();
        let is_timed = self.world.times_crashes();
        let patience = if is_timed { PATIENCE } else { OWN_PATIENCE };
        let Some(probe) = self.world.probe(self.key_put_at(node).as_deref()) else {
            sleep_until(self.started + due + OWN_PATIENCE).await;
            let (request, reply) = (Request::Recover, Ok(Reply::Done));
            return self.keep(Played { step, node, request, reply, began: due, ended: due });
        };
        let mut last_refusal = None;
        let mut played = loop {
            let played = self.send(step, node, probe.clone(), None).await;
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
