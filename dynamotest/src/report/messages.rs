//! The messages between the nodes, as a failure's report tells them.

use crate::{
    judge::{Owed, Violation},
    relay::{LARGE_BYTES, Message, Traffic},
    script::{Script, show_value},
};

/// In one sentence, what became of the value that a get has missed.
pub fn what_became_of_it(traffic: &Traffic, violation: &Violation) -> Option<String> {
    let Owed { caller, callee, value } = violation.owed.as_deref()?;
    let requests: Vec<&Message> = traffic.requests(*caller, *callee, violation.step).collect();
    if requests.is_empty() {
        return Some(format!("Node {caller} never called node {callee}."));
    }
    let value = value.as_ref()?;
    let shown = show_value(value);
    let carriers: Vec<&&Message> = requests.iter().filter(|m| m.may_carry(value)).collect();
    let is_recognisable =
        value.len() >= LARGE_BYTES || traffic.messages.iter().any(|m| m.values.contains(value));
    if carriers.iter().any(|message| message.has_arrived()) {
        Some(format!("A message from node {caller} did bring {shown} to node {callee}."))
    } else if !carriers.is_empty() {
        Some(format!(
            "Node {caller}'s message with {shown} never reached node {callee}, and it sent no other."
        ))
    } else if is_recognisable {
        Some(format!("Node {caller} called node {callee}, but never sent it {shown}."))
    } else {
        None
    }
}

/// A line for each of the last calls between nodes, at most `room` in all.
pub fn calls(script: &Script, traffic: &Traffic, room: usize) -> Vec<String> {
    let messages = &traffic.messages;
    let requests = messages.iter().enumerate().filter(|(_, message)| !message.way.is_reply);
    let requests: Vec<(usize, &Message)> = requests.collect();
    let left_out = if requests.len() > room { requests.len() + 1 - room } else { 0 };
    let line = |(index, request): &(usize, &Message)| {
        let reply = messages[*index..].iter().find(|reply| reply.answers == Some(*index));
        let ending = match reply {
            Some(reply) => format!("; {}", tell(reply)),
            None if request.has_arrived() => "; no reply".into(),
            None => String::new(),
        };
        let step = script.steps.get(request.step).map(ToString::to_string).unwrap_or_default();
        let (from, to) = request.way.ends();
        format!(
            "{from} -> {to}  {}{ending}  [sent at: {}]",
            tell(request),
            mydynamo::unstable::preview(step)
        )
    };
    let more = (left_out > 0).then(|| format!("({left_out} earlier calls are left out)"));
    more.into_iter().chain(requests[left_out..].iter().map(line)).collect()
}

fn tell(message: &Message) -> String {
    let fate = match message {
        Message { is_lost: true, .. } => " (lost)",
        Message { ended: None, .. } => " (never delivered)",
        Message { was_held: true, .. } => " (held)",
        _ => "",
    };
    message.label() + fate
}
