//! What the page is told about a snapshot. `page/types.js` describes the same fields.

use std::{collections::BTreeMap, time::Duration};

use base64::prelude::{BASE64_STANDARD, Engine};
use mydynamo::{Entry, unstable::preview};
use serde_json::{Value, json};

use super::{
    snapshot::{Get, Snapshot, crashed_nodes},
    warnings::warning,
};
use crate::{
    grading::{
        grade::Replay,
        judge::{Run, Violation},
        report::expected_and_actual,
    },
    picture::{Mark, Trace, unstyled_svg},
    play::{Contexts, Played, Reply, Request, outcome},
    relay::Held,
    script::{Action, Context, Fate, Fault, Script, Step},
};

/// The page scales the diagram to its panel, so one with few lanes is drawn small and shown large.
const WIDTH_PER_NODE: f64 = 60.0;
const WIDTH_BESIDE_NODES: f64 = 300.0;
/// `drawVersion` shows no more of a value than this.
const SHOWN_BYTES: usize = 64;
const SHOWN_VERSIONS: usize = 20;
const SHOWN_HELD: usize = 100;
const SHOWN_MARKS: usize = 4000;
/// Of one step's output, so many lines are shown from its start, and as many from its end.
const SHOWN_LINES: usize = 40;
const SHOWN_CHARACTERS: usize = 500;

/// The steps as the page keeps them, whether or not they can be played.
pub fn of_script(script: &Script) -> Value {
    let Script { setup, steps } = script;
    let steps: Vec<String> = steps.iter().map(Step::to_string).collect();
    json!({
        "cluster": setup.to_string(),
        "nodes": setup.nodes,
        "n": if setup.is_ring() { setup.n() } else { 0 },
        "r": setup.r,
        "w": setup.w,
        "steps": steps,
    })
}

/// `replay` has the steps that were played, and `whole` the later ones too.
pub fn of_snapshot(snapshot: &Snapshot, replay: &Replay, whole: &Script) -> Value {
    let Snapshot { run, held, is_holding, cuts, gets, ring, printed } = snapshot;
    let open: Vec<usize> = run.open_calls().map(|(step, _)| step).collect();
    let judgement = replay.judge(run);
    let wrong = judgement.wrong.as_ref();
    let reply = |played: &Played| match (&run.script.steps[played.step], &played.reply) {
        // This is the reply to a probe, which the user never made.
        (Step::Wait(_), Ok(_)) => (played.step, "up again".into()),
        _ => (played.step, played.outcome()),
    };
    let mut replies: BTreeMap<usize, String> = run.transcript.0.iter().map(reply).collect();
    let missed = run.traffic.iter().flat_map(|traffic| &traffic.missed);
    replies.extend(missed.map(|step| (*step, "no such message".into())));
    let width = WIDTH_BESIDE_NODES + WIDTH_PER_NODE * whole.setup.nodes as f64;
    json!({
        "replies": replies,
        "open": open,
        "held": held.iter().take(SHOWN_HELD).map(waiting).collect::<Value>(),
        "isHolding": is_holding,
        "cuts": cuts,
        "crashed": crashed_nodes(&run.transcript, Duration::MAX),
        "gets": gets.iter().map(returned).collect::<Value>(),
        "list": ring.as_ref().and_then(|ring| ring.list.as_ref()),
        "dead": ring.as_ref().map_or(&[][..], |ring| &ring.dead),
        "contexts": remembered_contexts(run),
        "diagram": unstyled_svg(&trace(run, wrong), width),
        "printed": printed.iter().map(|lines| shortened(lines)).collect::<Value>(),
        "file": run.transcript.beside(whole),
        "wrongStep": wrong.map(|wrong| wrong.step),
        "warning": warning(run, wrong),
        "caveat": judgement.caveat(whole).filter(|_| open.is_empty()),
    })
}

fn shortened(lines: &[String]) -> String {
    let mut shown: Vec<String> =
        lines.iter().map(|line| line.chars().take(SHOWN_CHARACTERS).collect()).collect();
    if let Some(excess @ 2..) = lines.len().checked_sub(2 * SHOWN_LINES) {
        shown.splice(
            SHOWN_LINES..SHOWN_LINES + excess,
            [format!("({excess} lines are left out here)")],
        );
    }
    shown.join("\n")
}

fn waiting(Held { message, number }: &Held) -> Value {
    let step = |fate| Fault::Held { fate, way: message.way, number: *number }.to_string();
    let (from, to) = message.way.ends();
    json!({
        "from": from,
        "to": to,
        "isReply": message.way.is_reply,
        "isError": message.is_error,
        "step": message.step,
        "label": message.label(),
        "deliver": step(Fate::Deliver),
        "drop": step(Fate::Drop),
    })
}

fn returned(Get { node, key, reply }: &Get) -> Value {
    let version = |entry: &Entry| {
        let start = BASE64_STANDARD.encode(&entry.value[..entry.value.len().min(SHOWN_BYTES)]);
        json!({ "start": start, "size": entry.value.len(), "clock": preview(entry.context.to_string()) })
    };
    let (entries, remark) = match reply {
        Some(Ok(Reply::Read(read))) => match read.entries.split_at_checked(SHOWN_VERSIONS) {
            Some((shown, rest @ [_, ..])) => (shown, format!("and {} more", rest.len())),
            _ => (&read.entries[..], String::new()),
        },
        Some(other) => (&[][..], outcome(other)),
        None => (&[][..], "no answer; does it hold a lock while it calls a peer?".into()),
    };
    let versions: Value = entries.iter().map(version).collect();
    json!({ "node": node, "key": key, "versions": versions, "remark": remark })
}

/// What the script's clients remembered at this time.
fn contexts_at(run: &Run, time: Duration) -> Contexts {
    let mut ended: Vec<&Played> =
        run.transcript.0.iter().filter(|played| played.ended <= time).collect();
    ended.sort_by_key(|played| played.ended);
    let mut contexts = Contexts::default();
    for played in ended {
        if let Step::Call(call) = &run.script.steps[played.step] {
            contexts.learn(call.client.clone(), &played.request, &played.reply);
        }
    }
    contexts
}

/// For each key, the context that the next put would send unless it is blind.
fn remembered_contexts(run: &Run) -> Vec<(String, String)> {
    let contexts = contexts_at(run, Duration::MAX);
    let mut clocks = BTreeMap::new();
    for key in run.script.calls().filter_map(|call| call.action.key()) {
        let put = Action::Write { key: key.into(), value: None, context: Context::Remembered };
        if let Request::Write { key, context, .. } = contexts.request(&put.at(0)) {
            clocks.insert(key, preview(context.to_string()));
        }
    }
    clocks.into_iter().collect()
}

/// An open call is traced as one that ends after everything else, and that end is then cut off.
fn trace(run: &Run, wrong: Option<&Violation>) -> Trace {
    let mut transcript = run.transcript.clone();
    for (step, call) in run.open_calls() {
        let began = run.traffic.as_ref().map_or(Duration::ZERO, |traffic| traffic.steps[step]);
        let (node, request) = (call.node, contexts_at(run, began).request(call));
        let (reply, ended) = (Ok(Reply::Done), Duration::MAX);
        transcript.0.push(Played { step, node, request, reply, began, ended });
    }
    let mut trace = Trace::of_run(&run.script, &transcript, run.traffic.as_ref());
    trace.marks.retain(|(time, _)| *time < Duration::MAX);
    // The page heals links with this step, whose words would suggest the opposite.
    let healing = Fault::Partition(vec![(0..trace.nodes).collect()]).to_string();
    for (_, mark) in &mut trace.marks {
        if matches!(mark, Mark::Remark(text) if *text == healing) {
            *mark = Mark::Remark("heal all links, and keep holding".into());
        }
    }
    if trace.marks.len() > SHOWN_MARKS {
        trace.marks.truncate(SHOWN_MARKS);
        trace.object("the rest is too long to draw");
    }
    if let Some(wrong) = wrong {
        trace.object_to(run.transcript.of_step(wrong.step), expected_and_actual(wrong));
    }
    trace
}
