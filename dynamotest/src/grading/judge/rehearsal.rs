//! Playing a script on the model alone, to know beforehand what each call will meet.

use std::{collections::BTreeSet, time::Duration};

use bytes::Bytes;
use mydynamo::{Error, GetReply, PutReply, Result};

use super::{
    holding::reply_with,
    model::{Model, Staleness, State},
    run::Run,
    situation::{Situation, Situations},
};
use crate::{
    clock::Clock,
    grading::rubric::Edition,
    play::{Contexts, Played, Reply, Request, Transcript},
    script::{Call, Script, Step, Wait},
};

/// The reading of the handout that a submission is held to.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub edition: Edition,
    pub staleness: Staleness,
    /// The last stage that is due.
    pub stage: u8,
}

impl Reading {
    /// With all stages due.
    pub fn new(edition: Edition, staleness: Staleness) -> Reading {
        Reading { edition, staleness, stage: u8::MAX }
    }

    /// The run of a right cluster, and what each step meets in it.
    pub fn rehearse(self, script: &Script) -> (Run, Vec<Situations>) {
        let mut rehearsal = Rehearsal::new(script, self);
        let mut situations = Vec::new();
        for step in &script.steps {
            situations.push(rehearsal.situations(step));
            rehearsal.play(step);
        }
        // Of puts that race, any may be the one that is stale.
        let overlap = |a: &Situations, b: &Situations| {
            [a, b].iter().all(|met| met.contains(&Situation::RacingPuts))
        };
        for race in situations.chunk_by_mut(overlap) {
            if race.iter().any(|met| met.contains(&Situation::StalePut)) {
                race.iter_mut().for_each(|met| met.extend([Situation::StalePut]));
            }
        }
        let run = Run::new(script.clone(), Transcript(rehearsal.played));
        (Run { edition: self.edition, ..run }, situations)
    }

    /// The script without the steps that would meet one of these situations, so that the rest of a
    /// scenario can still be judged. Calls that must not overlap are made one after another.
    pub fn steer(self, script: &Script, avoided: &Situations) -> Script {
        let mut rehearsal = Rehearsal::new(script, self);
        let mut steps = Vec::new();
        for mut step in script.steps.iter().cloned() {
            let unwanted = &rehearsal.situations(&step) & avoided;
            let is_held_up = |call: &Call| call.background && script.needs_relays();
            match &mut step {
                _ if unwanted.is_empty() => {}
                // Nobody would release its held messages, or its faults would wait for them.
                Step::Call(call) if is_held_up(call) => return script.with_steps(Vec::new()),
                Step::Call(call) if unwanted.iter().all(|situation| situation.is_overlap()) => {
                    call.background = false
                }
                _ => continue,
            }
            rehearsal.play(&step);
            steps.push(step);
        }
        script.with_steps(steps)
    }
}

/// A right cluster, in which overlapping calls happen one after another.
struct Rehearsal<'a> {
    model: Model<'a>,
    contexts: Contexts,
    played: Vec<Played>,
    next_step: usize,
    /// The calls in the background.
    racing: Vec<Request>,
    /// Each node that has called another, with that other.
    called: BTreeSet<(usize, usize)>,
}

impl Rehearsal<'_> {
    fn new(script: &Script, reading: Reading) -> Rehearsal<'_> {
        let mut model = Model::new(&script.setup, reading.edition, reading.staleness);
        model.ids = (0..script.setup.nodes).map(|node| Some(node.to_string())).collect();
        // The grader has asked each node for a key, to see that it is up.
        let probed =
            |node| model.callees(node, &Request::get("")).into_iter().map(move |peer| (node, peer));
        let called = (0..script.setup.nodes).flat_map(probed).collect();
        Rehearsal {
            model,
            contexts: Contexts::default(),
            played: Vec::new(),
            next_step: 0,
            racing: Vec::new(),
            called,
        }
    }

    fn situations(&mut self, step: &Step) -> Situations {
        match step {
            Step::Call(call) => match self.contexts.request(call) {
                Request::Recover => [Situation::RecoveredNode].into(),
                request => self.situations_of_call(call, &request),
            },
            Step::Wait(Wait::Node(_)) => [Situation::RecoveredNode].into(),
            _ => Situations::new(),
        }
    }

    fn situations_of_call(&mut self, call: &Call, request: &Request) -> Situations {
        let overlaps = call.background || !self.racing.is_empty();
        let mut met = self.model.situations(call.node, request, overlaps);
        // A get may overtake the put that it races with.
        let is_its_put = |other: &Request| {
            matches!(other, Request::Write { .. }) && other.key() == request.key()
        };
        if met.contains(&Situation::Get) && self.racing.iter().any(is_its_put) {
            met.insert(Situation::MissingKey);
        }
        let mut called = self.called.clone();
        if !self
            .model
            .callees(call.node, request)
            .into_iter()
            .all(|peer| called.insert((call.node, peer)))
        {
            met.insert(Situation::SecondCall);
        }
        met
    }

    fn play(&mut self, step: &Step) {
        match step {
            Step::Call(call) => {
                let (node, request) = (call.node, self.contexts.request(call));
                self.called.extend(
                    self.model.callees(node, &request).into_iter().map(|peer| (node, peer)),
                );
                self.racing.extend(call.background.then(|| request.clone()));
                let reply = self.answer(node, &request);
                self.contexts.learn(call.client.clone(), &request, &reply);
                let (began, ended) = (Duration::ZERO, Duration::ZERO);
                self.played.push(Played {
                    step: self.next_step,
                    node,
                    request,
                    reply,
                    began,
                    ended,
                });
            }
            Step::Wait(Wait::Background) => self.racing.clear(),
            Step::Wait(Wait::Node(node)) => self.model.recover(*node),
            Step::Fault(fault) => self.model.links.apply(fault, false),
            _ => {}
        }
        self.next_step += 1;
    }

    fn answer(&mut self, node: usize, request: &Request) -> Result<Reply> {
        match request {
            Request::Recover => self.model.recover(node),
            _ if self.model.states[node] == State::Crashed => return Err(Error::Crashed),
            Request::Write { key, context, value, .. } => {
                let reply =
                    self.put(node, key, &context.into(), &value.clone().unwrap_or_default());
                if self.model.edition == Edition::Ours {
                    return reply.map(Reply::Written);
                }
            }
            Request::Get { key, .. } => return Ok(Reply::Read(self.get(node, key))),
            Request::Crash { .. } => self.model.crash(node),
            _ => {
                self.model.allow_gossips(&[node]);
                self.model.require_gossips(&[node]);
            }
        }
        Ok(Reply::Done)
    }

    fn put(&mut self, node: usize, key: &str, context: &Clock, value: &Bytes) -> Result<PutReply> {
        let model = &mut self.model;
        let held = model.key(key).holdings[node].may.clone();
        if held.iter().any(|held| model.is_stale(node, context, &held.clock)) {
            return Err(Error::Stale);
        }
        let clock = model.stamp(node, context);
        let version = model.key(key).add(clock, value);
        model.allow_put(node, key, &version);
        model.require_put(node, key, &version);
        Ok(PutReply { context: (&version.clock).into(), acks: 0, required: 0 })
    }

    fn get(&mut self, node: usize, key: &str) -> GetReply {
        let asked = self.model.reach_of_get(node, key);
        let merged = self.model.key(key).merge(&asked.must, &asked.may);
        reply_with(merged.certain())
    }
}
