//! The rules of part two that no reply can show, but the relays' record does.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::{
    model::{Model, State},
    run::Run,
    violation::{Symptom, Verdict, Violation, violation},
};
use crate::{
    play::{Played, Reply, Request},
    relay::{LARGE_BYTES, Message, Traffic, Trouble},
    script::show_value,
};

/// What is wrong with the run as a whole.
pub fn trouble(run: &Run) -> Option<Violation> {
    let traffic = run.traffic.as_ref().filter(|_| run.script.needs_relays())?;
    let wrong = |step, symptom, expected: &str, actual, reason: &str| Violation {
        step,
        symptom,
        expected: expected.into(),
        actual,
        reason: reason.into(),
        owed: None,
    };
    match &traffic.trouble {
        Some(Trouble::ListRefused { node, reply }) => {
            let reason =
                "Before the first step, each node is sent a list with the relays' addresses.";
            let actual = format!("at node {node}, {reply}");
            let expected = "ok from send_preference_list";
            Some(wrong(0, Symptom::ListRefused, expected, actual, reason))
        }
        Some(Trouble::Flood { step, limit }) => {
            let reason = "The relays take no more than the handout allows. Look for a loop that \
                          sends, or for connections that are never closed.";
            let (expected, actual) = ("a few messages", format!("more than {limit}"));
            Some(wrong(*step, Symptom::Flooded, expected, actual, reason))
        }
        None => bypass(run, traffic),
    }
}

/// A get that returns another node's value, though no message has arrived that could have brought it.
fn bypass(run: &Run, traffic: &Traffic) -> Option<Violation> {
    let mut origins: BTreeMap<&Bytes, BTreeSet<usize>> = BTreeMap::new();
    for played in &run.transcript.0 {
        if let Request::Write { value: Some(value), .. } = &played.request {
            origins.entry(value).or_default().insert(played.node);
        }
    }
    run.transcript.0.iter().find_map(|played| {
        let Ok(Reply::Read(read)) = &played.reply else { return None };
        let is_foreign = |value| origins.get(value).is_some_and(|at| !at.contains(&played.node));
        let entry = read.entries.iter().find(|entry| is_foreign(&entry.value))?;
        let has_come = |message: &Message| {
            message.has_arrived()
                && message.way.ends().1 == played.node
                && message.sent <= played.ended
        };
        if traffic.messages.iter().any(has_come) {
            return None;
        }
        let reason = format!(
            "{} was put at another node, but no message has come to node {} by an address that \
             send_preference_list gave out.",
            show_value(&entry.value),
            played.node
        );
        Some(violation(played, Symptom::Bypassed, "a message through a relay", reason))
    })
}

/// Follows which large values each peer has acknowledged. Small ones cannot always be seen.
pub struct Acknowledgements<'a> {
    traffic: &'a Traffic,
    /// The large values that are put once, so that each stands for one version.
    values: Vec<&'a Bytes>,
    /// By caller, callee and value.
    given: BTreeSet<(usize, usize, &'a Bytes)>,
}

impl<'a> Acknowledgements<'a> {
    pub fn of(run: &'a Run) -> Option<Acknowledgements<'a>> {
        let traffic = run.traffic.as_ref().filter(|_| run.script.needs_relays())?;
        let is_unique =
            |value: &&Bytes| run.script.values().filter(|other| other == value).count() == 1;
        let values =
            run.script.values().filter(|value| value.len() >= LARGE_BYTES).filter(is_unique);
        Some(Acknowledgements { traffic, values: values.collect(), given: BTreeSet::new() })
    }

    /// Checks a call that overlapped no other. The model has not been told yet what it must have done.
    pub fn check(&mut self, model: &Model, played: &Played) -> Verdict {
        if played.reply.is_err() || model.states[played.node] == State::Crashed {
            return Ok(());
        }
        let node = played.node;
        match &played.request {
            Request::Write { value: Some(value), .. } => {
                let value = self.values.iter().find(|known| **known == value);
                let copied_to = model.reach_of_put(node).must.into_iter();
                for peer in copied_to.filter(|peer| has_answered(self.traffic, played, *peer)) {
                    self.given.extend(value.map(|value| (node, peer, *value)));
                }
            }
            Request::Gossip => {
                for peer in model.gossip_targets(node) {
                    self.check_nothing_is_resent(model, played, peer)?;
                    self.check_lost_reply(model, played, peer)?;
                    if has_answered(self.traffic, played, peer) {
                        let sent = self.values.iter().filter(|value| holds(model, node, value));
                        self.given.extend(sent.map(|value| (node, peer, *value)));
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn check_nothing_is_resent(&self, model: &Model, played: &Played, peer: usize) -> Verdict {
        let node = played.node;
        if !model.links.is_untouched(node, peer) {
            return Ok(());
        }
        let requests =
            || self.traffic.requests(node, peer, played.step).filter(|m| m.step == played.step);
        let is_given = |value: &Bytes| self.given.contains(&(node, peer, value));
        // If nothing is owed, then any large message is too much, whatever its encoding.
        let held = model.keys.values().flat_map(|key| &key.holdings[node].may);
        let owes_nothing = held.into_iter().all(|version| is_given(&version.value));
        for value in self.values.iter().filter(|value| is_given(value)) {
            let carries =
                |m: &&Message| m.values.contains(value) || owes_nothing && m.may_carry(value);
            if let Some(message) = requests().find(carries) {
                let shown = show_value(value);
                let reason = format!(
                    "Node {peer} has acknowledged {shown} to node {node}, so it is no longer pending."
                );
                let expected = format!("no message with {shown} from node {node} to node {peer}");
                let wrong = violation(played, Symptom::Resent, expected, reason);
                return Err(Violation { actual: message.label(), ..wrong });
            }
        }
        Ok(())
    }

    /// The peer has the value, but the node cannot know that. It must send it again, or ask.
    fn check_lost_reply(&self, model: &Model, played: &Played, peer: usize) -> Verdict {
        let (node, messages) = (played.node, &self.traffic.messages);
        let is_ours =
            |m: &&Message| (m.way.caller, m.way.callee) == (node, peer) && m.step <= played.step;
        let Some(last) = messages.iter().rfind(is_ours).filter(|last| last.is_lost) else {
            return Ok(());
        };
        let Some(request) = last.answers.map(|index| &messages[index]) else { return Ok(()) };
        let is_unconfirmed =
            |value: &&&Bytes| request.values.contains(value) && holds(model, node, value);
        let Some(value) = self.values.iter().find(is_unconfirmed) else { return Ok(()) };
        // Another call may have carried it too, or the peer may have sent it back.
        let tells = |m: &Message| {
            m.values.contains(value)
                || m.answers.is_some_and(|index| messages[index].values.contains(value))
        };
        let has_heard =
            messages.iter().any(|m| m.way.ends() == (peer, node) && m.has_arrived() && tells(m));
        if last.step == played.step || has_heard {
            return Ok(());
        }
        let shown = show_value(value);
        let reason = format!(
            "The reply to {shown} was lost, so node {node} cannot know that node {peer} has it."
        );
        let expected = format!("a message with {shown} from node {node} to node {peer}");
        let wrong = violation(played, Symptom::NotResent, expected, reason);
        Err(Violation { actual: "no message".into(), ..wrong })
    }
}

/// Whether the last thing that passed between the two during this call was the peer's reply.
fn has_answered(traffic: &Traffic, played: &Played, peer: usize) -> bool {
    let is_theirs =
        |m: &&Message| (m.way.caller, m.way.callee, m.step) == (played.node, peer, played.step);
    traffic
        .messages
        .iter()
        .rfind(is_theirs)
        .is_some_and(|last| last.way.is_reply && last.has_arrived())
}

/// Whether the node surely holds this value, and nothing that may have replaced it.
fn holds(model: &Model, node: usize, value: &Bytes) -> bool {
    model.keys.values().map(|key| &key.holdings[node]).any(|holding| {
        holding.may.len() == holding.must.len() && holding.certain().any(|held| held.value == value)
    })
}
