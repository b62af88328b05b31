//! Playing steps on a new cluster, and looking at it before any node gives up on a held message.

use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, sleep, timeout};

use crate::{
    grading::{
        grade::{Examiner, NoCluster, Stage, plan},
        judge::Run,
    },
    play::{Manners, Reply},
    relay::{Held, Switchboard},
    script::{Call, Script, Step},
};

/// The relays take the nodes to be waiting after a few of these. A click must lead to the same
/// order of messages as the one before it, also while a browser keeps the machine busy.
const LEAST_LATENCY: Duration = Duration::from_millis(4);
/// The last step gets longer, since no later one waits for its messages.
const QUIET: Duration = Duration::from_millis(50);
/// Together these stay below the 2 s after which a node gives up, and so changes what gets see.
const LONGEST_SETTLING: Duration = Duration::from_millis(700);
const LONGEST_GET: Duration = Duration::from_secs(1);
const MOST_KEYS: usize = 6;

pub struct Snapshot {
    /// Without the calls that are still open, and without the gets below.
    pub run: Run,
    pub held: Vec<Held>,
    pub is_holding: bool,
    /// By sender and receiver.
    pub cuts: Vec<(usize, usize)>,
    pub gets: Vec<Get>,
}

pub struct Get {
    pub node: usize,
    pub key: String,
    /// `None` if it did not come in time.
    pub reply: Option<mydynamo::Result<Reply>>,
}

impl Snapshot {
    pub async fn take(examiner: &Examiner, script: &Script) -> Result<Snapshot, NoCluster> {
        let mut pace = examiner.pace();
        pace.latency = pace.latency.max(LEAST_LATENCY);
        // A timed crash must outlast the snapshot too.
        let cost = |step| match step + 1 == script.steps.len() {
            true => LONGEST_SETTLING + LONGEST_GET,
            false => 4 * (pace.cost(script, step) + pace.latency),
        };
        let planned = plan(script, pace.uses_recover, cost);
        let manners = Manners { watches_messages: true, ..examiner.manners };
        let mut stage = Stage::open(&examiner.submission, &planned, pace, manners).await?;
        let began = Instant::now();
        for step in planned.steps {
            stage.play(step).await?;
        }

        let board = stage.board().expect("relays were asked for");
        settle(&stage, board).await;
        let (mut run, mut held) = (Run { time: began.elapsed(), ..stage.so_far() }, board.held());
        // Messages that are sent together race, and would change places on the page at each click.
        held.sort_by_key(|held| (held.message.step, held.message.way));
        let (is_holding, cuts) = (board.is_holding(), board.cuts());
        // With R above 1 the gets send messages of their own.
        board.stop_holding();
        let gets = get_everywhere(&stage, script).await;
        run.output = stage.abandon().await;
        Ok(Snapshot { run, held, is_holding, cuts, gets })
    }

    /// Our own nodes send everything through one RPC, whose number would tell a class nothing.
    pub fn hide_method_numbers(&mut self) {
        let recorded = self.run.traffic.iter_mut().flat_map(|traffic| &mut traffic.messages);
        let held = self.held.iter_mut().map(|held| &mut held.message);
        for message in recorded.chain(held).filter(|message| !message.way.is_reply) {
            message.title = "request".into();
        }
    }
}

/// The calls that have begun and have no reply yet, each with the index of its step.
pub fn open_calls(run: &Run) -> impl Iterator<Item = (usize, &Call)> {
    let begun = run.traffic.as_ref().map_or(0, |traffic| traffic.steps.len());
    run.script.steps.iter().take(begun).enumerate().filter_map(|(index, step)| match step {
        Step::Call(call) if run.transcript.of_step(index).is_none() => Some((index, call)),
        _ => None,
    })
}

/// Waits until nothing moves, and each open call has a held message to wait for.
async fn settle(stage: &Stage, board: &Switchboard) {
    let deadline = Instant::now() + LONGEST_SETTLING;
    while Instant::now() < deadline {
        if board.quiet_time() >= QUIET {
            let held = board.held();
            let waits = |node| held.iter().any(|held| held.message.way.caller == node);
            if open_calls(&stage.so_far()).all(|(_, call)| waits(call.node)) {
                return;
            }
        }
        sleep(Duration::from_millis(5)).await;
    }
}

/// Asks every node for the keys that were used last.
async fn get_everywhere(stage: &Stage, script: &Script) -> Vec<Get> {
    let mut keys: Vec<&str> = Vec::new();
    for key in script.calls().filter_map(|call| call.action.key()) {
        keys.retain(|known| *known != key);
        keys.push(key);
    }
    keys.drain(..keys.len().saturating_sub(MOST_KEYS));
    keys.sort_unstable();
    let mut gets = Vec::new();
    for node in 0..script.setup.nodes {
        gets.extend(keys.iter().map(|key| async move {
            let reply = timeout(LONGEST_GET, stage.peek(node, key)).await.ok();
            Get { node, key: key.to_string(), reply }
        }));
    }
    join_all(gets).await
}
