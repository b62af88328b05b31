//! The messages between the nodes, as a failure's report tells them.

use crate::{
    grading::judge::{Owed, Violation},
    relay::{LARGE_BYTES, Message, Traffic},
    script::{Script, show_value},
};

/// In one sentence, what became of the value that a get has missed.
pub fn what_became_of_it(traffic: &Traffic, violation: &Violation) -> Option<String> {
    let Owed { caller, callee, value, .. } = violation.owed.as_deref()?;
    let requests: Vec<&Message> = traffic.requests(*caller, *callee, violation.step).collect();
    if requests.is_empty() {
        return Some(format!("Node {caller} never called node {callee}."));
    }
    let value = value.as_ref()?;
    let shown = show_value(value);
    let carriers: Vec<&&Message> = requests.iter().filter(|m| m.may_carry(value)).collect();
    let is_recognisable =
        value.len() >= LARGE_BYTES || traffic.messages.iter().any(|m| m.values.contains(value));
    let is_answered = |request: &Message| {
        let mut answered = traffic.messages.iter().filter_map(|reply| reply.answers);
        answered.any(|index| std::ptr::eq(&traffic.messages[index], request))
    };
    if carriers.iter().any(|message| is_answered(message)) {
        Some(format!(
            "Node {caller} sent {shown} to node {callee}, which replied, but does not show it."
        ))
    } else if carriers.iter().any(|message| message.has_arrived()) {
        Some(format!("Node {caller} sent {shown} to node {callee}, which never answered."))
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
    let lines: Vec<String> = requests.iter().map(line).collect();
    let counted = |same: &[String]| match same.len() {
        1 => same[0].clone(),
        count => format!("{}  ({count} times)", same[0]),
    };
    let mut lines: Vec<String> = lines.chunk_by(String::eq).map(counted).collect();
    if lines.len() > room {
        lines.splice(..=lines.len() - room, ["(earlier calls are left out)".into()]);
    }
    lines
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
