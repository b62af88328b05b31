//! What the page is told about a snapshot. `page/types.js` describes the same fields.

use std::{collections::BTreeMap, time::Duration};

use base64::prelude::{BASE64_STANDARD, Engine};
use mydynamo::{Entry, Error, unstable::preview};
use serde_json::{Value, json};

use super::snapshot::{Get, Snapshot, open_calls};
use crate::{
    grading::{
        grade::first_wrong,
        judge::{Run, Staleness, Violation},
        report::output_excerpt,
    },
    picture::{Mark, Trace, unstyled_svg},
    play::{Contexts, Played, Reply, Request, outcome},
    relay::{Held, Message, Trouble},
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
/// A little less than the 2 s for which a node waits, since its clock starts before the relay's.
const PEER_PATIENCE: Duration = Duration::from_millis(1800);

/// The steps as the page keeps them, whether or not they can be played.
pub fn of_script(script: &Script) -> Value {
    let Script { setup, steps } = script;
    let steps: Vec<String> = steps.iter().map(Step::to_string).collect();
    json!({ "cluster": setup.to_string(), "nodes": setup.nodes, "r": setup.r, "w": setup.w, "steps": steps })
}

/// `script` has the steps that were played, as the user wrote them.
pub fn of_snapshot(snapshot: &Snapshot, script: &Script, is_judged: bool) -> Value {
    let Snapshot { run, held, is_holding, cuts, gets } = snapshot;
    let open: Vec<usize> = open_calls(run).map(|(step, _)| step).collect();
    // The judge needs every reply.
    let wrong = if is_judged && open.is_empty() { wrong_reply(run) } else { None };
    let reply = |played: &Played| match (&run.script.steps[played.step], &played.reply) {
        // This is the reply to a probe, which the user never made.
        (Step::Wait(_), Ok(_)) => (played.step, "up again".into()),
        _ => (played.step, played.outcome()),
    };
    let replies: BTreeMap<usize, String> = run.transcript.0.iter().map(reply).collect();
    let width = WIDTH_BESIDE_NODES + WIDTH_PER_NODE * script.setup.nodes as f64;
    json!({
        "replies": replies,
        "open": open,
        "held": held.iter().take(SHOWN_HELD).map(waiting).collect::<Value>(),
        "isHolding": is_holding,
        "cuts": cuts,
        "crashed": crashed_nodes(run),
        "gets": gets.iter().map(returned).collect::<Value>(),
        "contexts": remembered_contexts(run),
        "diagram": unstyled_svg(&trace(run, wrong.as_ref()), width),
        "file": run.transcript.beside(script),
        "wrongStep": wrong.as_ref().map(|wrong| wrong.step),
        "warning": trouble(run).or(wrong.as_ref().map(tell_wrong)).or_else(|| caution(run)),
    })
}

fn waiting(Held { message, number }: &Held) -> Value {
    let step = |fate| Fault::Held { fate, way: message.way, number: *number }.to_string();
    let (from, to) = message.way.ends();
    json!({
        "from": from,
        "to": to,
        "isReply": message.way.is_reply,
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

fn crashed_nodes(run: &Run) -> Vec<usize> {
    let mut crashed = Vec::new();
    for played in run.transcript.0.iter().filter(|played| played.reply.is_ok()) {
        // Any other call that succeeds shows that the crash is over.
        crashed.retain(|node| *node != played.node);
        if matches!(played.request, Request::Crash { .. }) {
            crashed.push(played.node);
        }
    }
    crashed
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
    for (step, call) in open_calls(run) {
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
    if let Some(Violation { expected, actual, .. }) = wrong {
        trace.object(format!("expected: {expected}\nactual: {actual}"));
    }
    trace
}

fn wrong_reply(run: &Run) -> Option<Violation> {
    let named = run.script.setup.key("versioning");
    let mut rules = Staleness::BOTH.to_vec();
    rules.retain(|rule| named.is_none_or(|name| name == rule.name()));
    first_wrong(run, &rules)
}

fn tell_wrong(Violation { step, expected, actual, reason, .. }: &Violation) -> String {
    format!("Step {} is wrong. Expected: {expected}. Actual: {actual}.\n{reason}", step + 1)
}

/// Why the page does not show what the steps ask for.
fn trouble(run: &Run) -> Option<String> {
    let silence = run.transcript.0.iter().find(|played| played.is_unanswered());
    let text = match (&run.traffic.as_ref()?.trouble, silence) {
        (Some(trouble @ Trouble::ListRefused { .. }), _) => format!(
            "The lab cannot show or hold messages: {trouble}. Write that call first, and make \
             each node call the addresses in its list."
        ),
        (Some(trouble), _) => format!("The lab has stopped passing messages: {trouble}."),
        (None, Some(played)) => format!(
            "Node {} {} at step {}, `{}`. Later steps are not played.",
            played.node,
            match played.reply {
                Err(Error::Timeout(_)) => "hung",
                _ => "could not be reached",
            },
            played.step + 1,
            run.script.steps[played.step]
        ),
        (None, None) => return None,
    };
    Some(text + &output_excerpt(&run.output))
}

/// What is no fault of the lab's, but would look like one.
fn caution(run: &Run) -> Option<String> {
    let messages = &run.traffic.as_ref()?.messages;
    let has_expired = |message: &&Message| {
        message.was_held && message.ended.unwrap_or(run.time) >= message.sent + PEER_PATIENCE
    };
    if let Some(message) = messages.iter().find(has_expired) {
        return Some(format!(
            "The {} was held for about 2 s of real time, so node {} may have given up on it.",
            message.way, message.way.caller
        ));
    }
    let waits = |node| messages.iter().any(|it| it.way.caller == node && it.ended.is_none());
    if let Some((step, call)) = open_calls(run).find(|(_, call)| !waits(call.node)) {
        return Some(format!(
            "Node {} has not answered step {}, though none of its messages waits. It is slow, or it hangs.",
            call.node,
            step + 1
        ));
    }
    let has_written = |played: &Played| matches!(played.reply, Ok(Reply::Written(_)));
    let is_unheard =
        run.script.setup.w > 1 && messages.is_empty() && run.transcript.0.iter().any(has_written);
    is_unheard.then(|| {
        "W is above 1, but no message reached the lab. Do the nodes call the addresses that \
         send_preference_list gave them?"
            .into()
    })
}
