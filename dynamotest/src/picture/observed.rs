//! The trace of a run on real nodes: what the clients saw, and what the relays did.

use std::time::Duration;

use super::{Lane, Mark, Outage, Trace};
use crate::{
    play::{Played, Request, Transcript},
    relay::Traffic,
    script::{Fault, Script, Step},
};

enum Moment<'a> {
    Fault(&'a Fault),
    Call(&'a Played),
    Reply(&'a Played),
    /// Of the message with this index.
    Sending(usize),
    Ending(usize),
}

impl Trace {
    pub fn of_run(script: &Script, transcript: &Transcript, traffic: Option<&Traffic>) -> Trace {
        let no_traffic = Traffic::default();
        let traffic = traffic.unwrap_or(&no_traffic);
        let mut trace = Trace { nodes: script.node_count(), marks: Vec::new() };
        // The mark with which each message began.
        let mut sendings = vec![0; traffic.messages.len()];
        for (time, moment) in moments(script, transcript, traffic) {
            match moment {
                Moment::Fault(fault) => trace.marks.push((time, Mark::Remark(fault.to_string()))),
                Moment::Call(played) => trace.add_call(script, played),
                Moment::Reply(played) => trace.add_reply(script, played),
                Moment::Sending(index) => {
                    let message = &traffic.messages[index];
                    let (from, to) = message.way.ends();
                    let (from, to, is_reply) =
                        (Lane::Node(from), Lane::Node(to), message.way.is_reply);
                    sendings[index] = trace.marks.len();
                    trace
                        .marks
                        .push((time, Mark::Sent { from, to, label: message.label(), is_reply }));
                }
                Moment::Ending(index) => {
                    let is_lost = traffic.messages[index].is_lost;
                    trace.marks.push((time, Mark::Delivered { sent: sendings[index], is_lost }));
                }
            }
        }
        trace
    }

    /// Puts the objection right after this call's reply, or without a call at the end.
    pub fn object_to(&mut self, call: Option<&Played>, objection: String) {
        let Some(Played { ended, .. }) = call else { return self.object(objection) };
        let place = self.marks.partition_point(|(time, _)| time <= ended);
        self.marks.insert(place, (*ended, Mark::Objection(objection)));
        for (_, mark) in &mut self.marks[place..] {
            if let Mark::Delivered { sent, .. } = mark {
                *sent += usize::from(*sent >= place);
            }
        }
    }

    fn add_call(&mut self, script: &Script, played: &Played) {
        let (time, node, outage) = (played.began, played.node, Outage::Crashed);
        let (from, to) = (Lane::of_step(script, played.step), Lane::Node(node));
        let sent = self.marks.len();
        self.marks.push((
            time,
            Mark::Sent { from, to, label: played.request.to_string(), is_reply: false },
        ));
        self.marks.push((time, Mark::Delivered { sent, is_lost: false }));
        match (&script.steps[played.step], &played.request) {
            _ if played.reply.is_err() => {}
            (_, Request::Crash { .. }) => {
                self.marks.push((time, Mark::Down { node, outage, length: None }))
            }
            (Step::Wait(_), _) | (_, Request::Recover) => {
                self.marks.push((time, Mark::Up { node, outage }))
            }
            _ => {}
        }
    }

    fn add_reply(&mut self, script: &Script, played: &Played) {
        let (from, to) = (Lane::Node(played.node), Lane::of_step(script, played.step));
        let (sent, is_lost) =
            (self.marks.len(), matches!(played.reply, Err(mydynamo::Error::Timeout(_))));
        self.marks
            .push((played.ended, Mark::Sent { from, to, label: played.outcome(), is_reply: true }));
        self.marks.push((played.ended, Mark::Delivered { sent, is_lost }));
    }
}

/// In the order in which they happened.
fn moments<'a>(
    script: &'a Script,
    transcript: &'a Transcript,
    traffic: &Traffic,
) -> Vec<(Duration, Moment<'a>)> {
    let mut moments = Vec::new();
    for (step, time) in script.steps.iter().zip(&traffic.steps) {
        // What becomes of a held message shows in its arrow.
        if let Step::Fault(fault) = step
            && !matches!(fault, Fault::Held { .. })
        {
            moments.push((*time, Moment::Fault(fault)));
        }
    }
    for played in transcript.0.iter().filter(|played| played.step < script.steps.len()) {
        moments
            .extend([(played.began, Moment::Call(played)), (played.ended, Moment::Reply(played))]);
    }
    for (index, message) in traffic.messages.iter().enumerate() {
        moments.push((message.sent, Moment::Sending(index)));
        moments.extend(message.ended.map(|time| (time.max(message.sent), Moment::Ending(index))));
    }
    moments.sort_by_key(|(time, _)| *time);
    moments
}
