//! What the page says above a snapshot, when something is wrong or would look so.

use std::time::Duration;

use mydynamo::Error;

use super::snapshot::may_wait_for;
use crate::{
    grading::{
        judge::{Run, Violation},
        report::output_excerpt,
    },
    play::{Played, Reply},
    relay::{Message, Trouble},
    script::Way,
};

/// A little less than the 2 s for which a node waits, since its clock starts before the relay's.
const PEER_PATIENCE: Duration = Duration::from_millis(1800);

pub fn warning(run: &Run, wrong: Option<&Violation>) -> Option<String> {
    let others = || {
        let all: Vec<String> = wrong.map(tell_wrong).into_iter().chain(caution(run)).collect();
        (!all.is_empty()).then(|| all.join("\n"))
    };
    trouble(run).or_else(others)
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
    if let Some(request) = (0..messages.len()).find_map(|index| if_too_slow(run, messages, index)) {
        let Way { caller, callee, .. } = request.way;
        return Some(format!(
            "Node {caller} waited about 2 s of real time for node {callee}'s reply to its message of \
             step {}, so node {caller} may have given up on it.",
            request.step + 1
        ));
    }
    let waits = |node| messages.iter().any(|it| may_wait_for(run, node, it) && it.ended.is_none());
    if let Some((step, call)) = run.open_calls().find(|(_, call)| !waits(call.node)) {
        let guess = if run.output.has_panic() {
            "Your program has panicked"
        } else {
            "It is slow, or it hangs"
        };
        return Some(format!(
            "Node {} has not answered step {}, though none of its messages waits. {guess}.",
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

/// The message, if it is a request whose caller has waited too long. Its time and its reply's add up.
fn if_too_slow<'a>(run: &Run, messages: &'a [Message], index: usize) -> Option<&'a Message> {
    let request = Some(&messages[index]).filter(|message| !message.way.is_reply)?;
    let reply = messages[index..].iter().find(|reply| reply.answers == Some(index));
    let last = reply.unwrap_or(request);
    (last.ended.unwrap_or(run.time) >= request.sent + PEER_PATIENCE).then_some(request)
}
