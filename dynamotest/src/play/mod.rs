//! Playing a script in some world, and writing down what happened.

mod http;
mod sockets;
mod transcript;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use bytes::Bytes;
use futures::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use mydynamo::{Error, Quorums, Result, VectorClock};
use parking_lot::Mutex;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep, timeout},
};

pub use sockets::{Protocol, Sockets};
pub use transcript::{Played, Reply, Request, Transcript, outcome};

use crate::script::{Action, Call, Context, Fault, Script, Step, Wait};

/// A crash with no seconds outlasts any script.
const OPEN_CRASH_SECONDS: u64 = 30_000;
/// How long after its end a crash is still waited for.
const LATE_RECOVERY: Duration = Duration::from_secs(1);

/// Where a script's steps take effect: real sockets, or the simulator.
pub trait World: Send + Sync + 'static {
    /// Makes the call of step number `step`.
    fn call(&self, step: usize, node: usize, request: Request) -> BoxFuture<'_, Result<Reply>>;

    fn fault<'a>(&'a self, fault: &'a Fault) -> BoxFuture<'a, Result<()>>;

    /// Whether there is no point in going on after this error.
    fn is_fatal(&self, error: &Error) -> bool;
}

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
    /// By client and key.
    contexts: BTreeMap<(Option<String>, String), VectorClock>,
    /// The reply to the last put of each value, by key and value.
    written: BTreeMap<(String, Bytes), VectorClock>,
    crash_ends: BTreeMap<usize, Duration>,
    played: Vec<Played>,
    is_hopeless: bool,
}

impl Player {
    async fn make(&self, step: usize, call: Call) {
        let request = self.memory.lock().request(&call);
        let played = self.send(step, call.node, request, call.within).await;
        self.memory.lock().learn(call.client, &played);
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
        memory.played.push(played);
    }

    /// Asks until the node answers or is clearly late, and keeps only the last attempt.
    async fn wait_for(&self, step: usize, node: usize) {
        let due = self.memory.lock().crash_ends.get(&node).copied().unwrap_or_default();
        loop {
            let probe = Request::Get { key: "probe".into(), quorums: Quorums::default() };
            let played = self.send(step, node, probe, None).await;
            if played.reply != Err(Error::Crashed) || played.began > due + LATE_RECOVERY {
                return self.keep(played);
            }
            sleep(Duration::from_millis(25).max(due.saturating_sub(played.ended) / 8)).await;
        }
    }
}

impl Memory {
    fn request(&self, call: &Call) -> Request {
        let quorums = call.quorums;
        match call.action.clone() {
            Action::Write { key, value, context } => {
                let mut clock = VectorClock::new();
                match context {
                    Context::Given(given) => clock = given,
                    Context::Remembered => {
                        clock.combine(self.contexts.get(&(call.client.clone(), key.clone())))
                    }
                    Context::Over(values) => {
                        clock.combine(
                            values.into_iter().filter_map(|v| self.written.get(&(key.clone(), v))),
                        );
                    }
                }
                Request::Write { key, context: clock, value, quorums }
            }
            Action::Get { key } => Request::Get { key, quorums },
            Action::Local { key } => Request::Local { key },
            Action::Crash { seconds } => {
                Request::Crash { seconds: seconds.unwrap_or(OPEN_CRASH_SECONDS) }
            }
            Action::Recover => Request::Recover,
            Action::Gossip => Request::Gossip,
            Action::Leave => Request::Leave,
            Action::Remove { node } => Request::Remove { node },
        }
    }

    fn learn(&mut self, client: Option<String>, played: &Played) {
        match (&played.request, &played.reply) {
            (Request::Write { key, value, .. }, Ok(Reply::Written(reply))) => {
                self.written.extend(
                    value.clone().map(|value| ((key.clone(), value), reply.context.clone())),
                );
                self.contexts.insert((client, key.clone()), reply.context.clone());
            }
            (Request::Get { key, .. }, Ok(Reply::Read(reply))) => {
                self.contexts.insert((client, key.clone()), reply.context.clone());
            }
            (Request::Crash { seconds }, Ok(_)) if *seconds != OPEN_CRASH_SECONDS => {
                self.crash_ends.insert(played.node, played.ended + Duration::from_secs(*seconds));
            }
            _ => {}
        }
    }
}
