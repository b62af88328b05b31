//! Playing a script on the model alone, to know beforehand what each call will meet.

use std::{rc::Rc, time::Duration};

use mydynamo::{Entry, Error, GetReply, PutReply, Result, VectorClock};

use super::{
    holding::Version,
    model::{Model, Staleness, State},
    situation::{Situation, Situations},
};
use crate::{
    clock::Clock,
    play::{Contexts, Played, Reply, Request, Transcript},
    script::{Script, Step, Wait},
};

/// The script without the calls that would meet one of these situations. What a submission cannot
/// survive is left out, so that the rest of the scenario can still be judged.
pub fn steer(script: &Script, avoided: &Situations, staleness: Staleness) -> Script {
    if avoided.is_empty() {
        return script.clone();
    }
    let mut rehearsal = Rehearsal::new(script, staleness);
    let mut steps = Vec::new();
    for mut step in script.steps.iter().cloned() {
        match &mut step {
            Step::Call(call) => {
                let request = rehearsal.contexts.request(call);
                let met = rehearsal.model.situations(call.node, &request, call.background);
                let mut unwanted = met.intersection(avoided);
                if unwanted.clone().any(|situation| !situation.is_overlap())
                    || request == Request::Recover && avoided.contains(&Situation::RecoveredNode)
                {
                    continue;
                }
                let is_unwanted_race = unwanted.next().is_some();
                if is_unwanted_race && script.needs_relays() {
                    // Without the overlap, nobody would release its held messages.
                    return script.with_steps(Vec::new());
                }
                call.background &= !is_unwanted_race;
                let reply = rehearsal.answer(call.node, &request);
                rehearsal.contexts.learn(call.client.clone(), &request, &reply);
            }
            Step::Wait(Wait::Node(_)) if avoided.contains(&Situation::RecoveredNode) => continue,
            Step::Wait(Wait::Node(node)) => rehearsal.model.recover(*node),
            Step::Fault(fault) => rehearsal.model.links.apply(fault, false),
            _ => {}
        }
        steps.push(step);
    }
    script.with_steps(steps)
}

/// The replies of a right cluster.
pub fn rehearse(script: &Script, staleness: Staleness) -> Transcript {
    let mut rehearsal = Rehearsal::new(script, staleness);
    let mut played = Vec::new();
    for (step, action) in script.steps.iter().enumerate() {
        match action {
            Step::Call(call) => {
                let (node, request) = (call.node, rehearsal.contexts.request(call));
                let reply = rehearsal.answer(node, &request);
                rehearsal.contexts.learn(call.client.clone(), &request, &reply);
                played.push(Played {
                    step,
                    node,
                    request,
                    reply,
                    began: Duration::ZERO,
                    ended: Duration::ZERO,
                });
            }
            Step::Wait(Wait::Node(node)) => rehearsal.model.recover(*node),
            Step::Fault(fault) => rehearsal.model.links.apply(fault, false),
            _ => {}
        }
    }
    Transcript(played)
}

/// A right cluster, in which overlapping calls happen one after another.
struct Rehearsal<'a> {
    model: Model<'a>,
    contexts: Contexts,
}

impl Rehearsal<'_> {
    fn new(script: &Script, staleness: Staleness) -> Rehearsal<'_> {
        let mut model = Model::new(&script.setup, staleness, &[]);
        model.ids = (0..script.setup.nodes).map(|node| Some(node.to_string())).collect();
        Rehearsal { model, contexts: Contexts::default() }
    }

    fn answer(&mut self, node: usize, request: &Request) -> Result<Reply> {
        let model = &mut self.model;
        match request {
            Request::Recover => model.recover(node),
            _ if model.states[node] == State::Crashed => return Err(Error::Crashed),
            Request::Write { key, context, value, .. } => {
                if model.situations(node, request, false).contains(&Situation::StalePut) {
                    return Err(Error::Stale);
                }
                let clock = Clock::from(context).incremented(&node.to_string());
                let context = vector_clock(&clock);
                let version = model.key(key).add(clock, &value.clone().unwrap_or_default());
                model.allow_put(node, key, &version);
                model.require_put(node, key, &version);
                return Ok(Reply::Written(PutReply { context, acks: 0, required: 0 }));
            }
            Request::Get { key, .. } => return Ok(Reply::Read(self.get(node, key))),
            Request::Crash { .. } => model.crash(node),
            _ => {
                model.allow_gossips(&[node]);
                model.require_gossips(&[node]);
            }
        }
        Ok(Reply::Done)
    }

    fn get(&mut self, node: usize, key: &str) -> GetReply {
        let asked = self.model.reach_of_get(node, key);
        let merged = self.model.key(key).merge(&asked.must, &asked.may);
        let entry = |version: &Rc<Version>| Entry {
            context: vector_clock(&version.clock),
            value: version.value.clone(),
        };
        let entries: Vec<Entry> = merged.certain().map(entry).collect();
        let mut context = VectorClock::new();
        context.combine(entries.iter().map(|entry| &entry.context));
        GetReply { entries, context, acks: 0, required: 0 }
    }
}

fn vector_clock(clock: &Clock) -> VectorClock {
    clock.0.iter().map(|(id, counter)| (id, *counter)).collect()
}
