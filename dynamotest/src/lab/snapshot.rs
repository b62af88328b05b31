//! Playing steps on a new cluster, and looking at it before any node gives up on a held message.

use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, sleep, timeout};

use crate::{
    grading::{
        grade::{Examiner, NoCluster, Replay, Stage},
        judge::Run,
    },
    play::{Played, Reply, Request, RingReply, Transcript},
    relay::{Held, Message},
    script::{RingCall, Script},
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
    /// In a ring these are calls of `local`, since a get would repair what it finds.
    pub gets: Vec<Get>,
    pub ring: Option<RingView>,
    /// The lines that the program printed: at its start, during each step, and during the gets.
    pub printed: Vec<Vec<String>>,
}

pub struct Get {
    pub node: usize,
    pub key: String,
    /// `None` if it did not come in time.
    pub reply: Option<mydynamo::Result<Reply>>,
}

/// What the nodes of a ring say about it.
pub struct RingView {
    /// The key that was used last, with its preference list.
    pub list: Option<(String, Vec<usize>)>,
    /// For each node, those that it takes for dead.
    pub dead: Vec<Vec<usize>>,
}

impl Snapshot {
    pub async fn take(examiner: &Examiner, replay: &Replay) -> Result<Snapshot, NoCluster> {
        let opening = replay.open(examiner, LEAST_LATENCY, LONGEST_SETTLING + LONGEST_GET);
        let (mut stage, steps) = opening.await?;
        let began = Instant::now();
        let mut printed = Vec::new();
        for step in steps {
            printed.push(stage.new_lines());
            stage.play(step).await?;
        }
        settle(&stage).await;
        printed.push(stage.new_lines());

        let board = stage.board().expect("relays were asked for");
        let (mut run, mut held) = (Run { time: began.elapsed(), ..stage.so_far() }, board.held());
        // Messages that are sent together race, and would change places on the page at each click.
        held.sort_by_key(|held| (held.message.step, held.message.way));
        let (is_holding, cuts) = (board.is_holding(), board.cuts());
        // With R above 1 the gets send messages of their own.
        board.stop_holding();
        let gets = get_everywhere(&stage, &replay.script).await;
        let ring = view_of_the_ring(&stage, &replay.script).await;
        printed.push(stage.new_lines());
        run.output = stage.abandon().await;

        let recorded = run.traffic.iter_mut().flat_map(|traffic| &mut traffic.messages);
        for message in recorded.chain(held.iter_mut().map(|held| &mut held.message)) {
            retitle(message, &run.transcript, examiner.submission.is_ours);
        }
        Ok(Snapshot { run, held, is_holding, cuts, gets, ring, printed })
    }
}

/// A crashed node's reply must not look like an acknowledgement. And our own nodes send everything
/// through one RPC, whose number would tell a class nothing.
fn retitle(message: &mut Message, transcript: &Transcript, is_ours: bool) {
    let is_from_a_crashed_node =
        crashed_nodes(transcript, message.sent).contains(&message.way.callee);
    let remark = match (message.way.is_reply, is_from_a_crashed_node, message.is_error) {
        (false, ..) if is_ours => return message.title = "request".into(),
        (true, true, true) => "refused: crashed",
        (true, true, false) => "from a crashed node",
        (true, false, true) if message.title.is_empty() => "with an error",
        _ => return,
    };
    message.title = format!("{} ({remark})", message.title).trim_start().into();
}

pub fn crashed_nodes(transcript: &Transcript, time: Duration) -> Vec<usize> {
    let mut ended: Vec<&Played> =
        transcript.0.iter().filter(|played| played.ended <= time).collect();
    ended.sort_by_key(|played| played.began);
    let mut crashed = Vec::new();
    // `rounds` is no call at one node.
    ended.retain(|played| !matches!(played.request, Request::Ring(RingCall::Rounds { .. })));
    for played in ended.into_iter().filter(|played| played.reply.is_ok()) {
        // Any other call that succeeds shows that the crash is over.
        crashed.retain(|node| *node != played.node);
        if matches!(played.request, Request::Crash { .. }) {
            crashed.push(played.node);
        }
    }
    crashed
}

/// In a ring a node may have forwarded its call, and so wait for another node's messages.
pub fn may_wait_for(run: &Run, node: usize, message: &Message) -> bool {
    message.way.caller == node || run.script.setup.is_ring()
}

/// Waits until nothing moves, and each open call has a held message to wait for.
async fn settle(stage: &Stage) {
    let board = stage.board().expect("relays were asked for");
    let deadline = Instant::now() + LONGEST_SETTLING;
    while Instant::now() < deadline {
        if board.quiet_time() >= QUIET {
            let held = board.held();
            let run = stage.so_far();
            let waits = |node| held.iter().any(|held| may_wait_for(&run, node, &held.message));
            if run.open_calls().all(|(_, call)| waits(call.node)) {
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
            let request = match script.setup.is_ring() {
                true => Request::Local { key: key.to_string() },
                false => Request::get(key),
            };
            let reply = timeout(LONGEST_GET, stage.peek(node, request)).await.ok();
            Get { node, key: key.to_string(), reply }
        }));
    }
    join_all(gets).await
}

/// A student's `owners` and `members` may not be written yet, so a failure only leaves a gap.
async fn view_of_the_ring(stage: &Stage, script: &Script) -> Option<RingView> {
    let nodes = script.setup.is_ring().then_some(0..script.setup.nodes)?;
    let ask_all = |call: RingCall| {
        let ask = |node| timeout(LONGEST_GET, stage.peek(node, Request::Ring(call.clone())));
        join_all(nodes.clone().map(ask).collect::<Vec<_>>())
    };
    let mut view = RingView { list: None, dead: Vec::new() };
    if let Some(key) = script.calls().filter_map(|call| call.action.key()).last() {
        let replies = ask_all(RingCall::Owners { key: key.into() }).await;
        view.list = replies.into_iter().find_map(|reply| match reply {
            Ok(Ok(Reply::Ring(RingReply::List(list)))) => Some((key.into(), list)),
            _ => None,
        });
    }
    for reply in ask_all(RingCall::Members).await {
        view.dead.push(match reply {
            Ok(Ok(Reply::Ring(RingReply::Members(all)))) => {
                all.into_iter().filter(|(_, is_alive)| !is_alive).map(|(node, _)| node).collect()
            }
            _ => Vec::new(),
        });
    }
    Some(view)
}
