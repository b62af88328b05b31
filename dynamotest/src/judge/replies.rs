//! Checking every reply of a run against the model.

use std::{collections::BTreeSet, rc::Rc, time::Duration};

use mydynamo::{Error, VectorClock};

use super::{
    holding::{Sight, Version},
    messages::{Acknowledgements, trouble},
    model::{Model, Staleness, State},
    reads::check_read,
    run::Run,
    situation::{Situation, Situations},
    slip::Slip,
    violation::{Symptom, Verdict, Violation, violation},
};
use crate::{
    clock::Clock,
    play::{Played, Reply, Request},
    script::{Call, Step, Wait},
};

/// How much shorter than asked a crash may be.
pub const EARLY_RECOVERY: Duration = Duration::from_millis(500);
/// How much longer.
pub const LATE_RECOVERY: Duration = Duration::from_secs(1);

impl Run {
    /// The first reply that is wrong even if the submission has these slips.
    pub fn verdict(&self, staleness: Staleness, slips: &[Slip]) -> Verdict {
        self.follow(staleness, slips).0
    }

    /// The verdict, and the situations that were met on the way to it.
    pub fn follow(&self, staleness: Staleness, slips: &[Slip]) -> (Verdict, Situations) {
        // There a missing key may be an error, which a node cannot tell from a crash.
        let open_points = self.hides_stale_puts.then_some(Slip::SkipsNodesThatLackTheKey);
        let slips = &[slips, open_points.as_slice()].concat();
        let mut judge = Judge {
            run: self,
            model: Model::new(&self.script.setup, staleness, slips),
            crashes: vec![None; self.script.setup.nodes],
            met: Situations::new(),
            read_at_rest: BTreeSet::new(),
            acknowledgements: Acknowledgements::of(self),
        };
        if self.hides_stale_puts {
            // A refused put's reply has a clock too, so a node's id can be in a context before
            // its first version shows it.
            judge.model.ids = (0..self.script.setup.nodes).map(|id| Some(id.to_string())).collect();
        }
        match judge.steps() {
            Err(Stop::Wrong(violation)) => (Err(violation), judge.met),
            Ok(()) | Err(Stop::Excused) => (Ok(()), judge.met),
        }
    }
}

/// Why the judge does not go on.
enum Stop {
    Wrong(Violation),
    /// A slip has struck, after which nothing is certain.
    Excused,
}

impl From<Violation> for Stop {
    fn from(violation: Violation) -> Stop {
        Stop::Wrong(violation)
    }
}

struct Judge<'a> {
    run: &'a Run,
    model: Model<'a>,
    /// The call that began each node's crash.
    crashes: Vec<Option<&'a Played>>,
    met: Situations,
    /// The nodes and keys that were read rightly since the last call that could move anything.
    read_at_rest: BTreeSet<(usize, &'a str)>,
    /// In a scenario of part two.
    acknowledgements: Option<Acknowledgements<'a>>,
}

/// A put that was taken.
struct Taken<'a> {
    played: &'a Played,
    key: &'a str,
    context: Clock,
    version: Rc<Version>,
}

impl<'a> Judge<'a> {
    fn steps(&mut self) -> Result<(), Stop> {
        if let Some(cause) = self.run.failed_start.clone() {
            let (expected, actual) = ("a cluster that answers".into(), "none".into());
            let symptom = Symptom::NoStart;
            let wrong = Violation { step: 0, symptom, expected, actual, reason: cause, owed: None };
            return self.unless(Slip::DoesNotStart, || wrong);
        }
        if let Some((slip, wrong)) = trouble(self.run) {
            // The script's faults have not had their effect, so no reply can be judged.
            return self.unless(slip, || wrong);
        }
        let mut overlapping: Vec<&Played> = Vec::new();
        for (index, step) in self.run.script.steps.iter().enumerate() {
            match (step, self.run.transcript.of_step(index)) {
                (Step::Call(Call { background, .. }), Some(played)) => {
                    overlapping.push(played);
                    if !background && overlapping.len() == 1 {
                        self.calls(&std::mem::take(&mut overlapping))?;
                    }
                }
                (Step::Wait(Wait::Background), _) => {
                    self.calls(&std::mem::take(&mut overlapping))?
                }
                (Step::Wait(Wait::Node(_)), Some(played)) => self.end_of_crash(played)?,
                (Step::Fault(fault), _) => self.model.links.apply(fault, !overlapping.is_empty()),
                _ => {}
            }
        }
        self.calls(&overlapping)
    }

    fn unless(&self, slip: Slip, wrong: impl FnOnce() -> Violation) -> Result<(), Stop> {
        if self.model.allows(slip) { Ok(()) } else { Err(wrong().into()) }
    }

    /// Judges one call, or several that overlapped: first all that they may have done is allowed,
    /// then each reply is checked, and then what they must have done is required.
    fn calls(&mut self, calls: &[&'a Played]) -> Result<(), Stop> {
        let situations = self.meet(calls)?;
        let (mut puts, mut gossips, mut sure_gossips) = (Vec::new(), Vec::new(), Vec::new());
        for (played, situations) in calls.iter().zip(&situations) {
            self.check_kind(played, situations)?;
            match (&played.request, &played.reply) {
                _ if self.model.states[played.node] == State::Crashed => self.at_crashed(played),
                (Request::Write { key, context, value: Some(value), .. }, reply) => match reply {
                    Ok(Reply::Written(reply))
                        if !self.is_silently_stale(played.node, key, context) =>
                    {
                        let version = self.model.key(key).add(Clock::from(&reply.context), value);
                        puts.push(Taken { played, key, context: context.into(), version });
                    }
                    Ok(_) | Err(Error::Stale) if !self.model.allows(Slip::RefusedPutActs) => {
                        self.model.key(key).refused.insert(value.clone());
                    }
                    _ => self.model.key(key).allow_anywhere(value),
                },
                (Request::Gossip, reply) => {
                    gossips.push(played.node);
                    sure_gossips.extend(reply.as_ref().ok().map(|_| played.node));
                }
                (Request::Crash { .. }, _) => self.begin_crash(played)?,
                _ => {}
            }
        }
        for put in &puts {
            self.model.allow_put(put.played.node, put.key, &put.version);
        }
        self.model.allow_gossips(&gossips);
        self.model.allow_late_messages();
        let mut sure_puts = Vec::new();
        for put in &puts {
            if self.check_taken(put, &puts)? {
                self.check_clock(put)?;
                sure_puts.push(put);
            }
        }
        for played in calls {
            self.check_refusal_or_read(played)?;
        }
        if let (Some(acknowledgements), [played]) = (&mut self.acknowledgements, calls) {
            acknowledgements.check(&self.model, played)?;
        }
        self.model.require_gossips(&sure_gossips);
        for put in sure_puts {
            self.model.require_put(put.played.node, put.key, &put.version);
        }
        self.model.links.end_calls();
        Ok(())
    }

    /// Works out each call's situations, and gives up on the keys that a slip spoils in them.
    fn meet(&mut self, calls: &[&Played]) -> Result<Vec<Situations>, Stop> {
        let mut all: Vec<Situations> = calls
            .iter()
            .map(|played| self.model.situations(played.node, &played.request, calls.len() > 1))
            .collect();
        // A race is a race for all who take part.
        let races: Situations =
            all.iter().flatten().copied().filter(|met| met.is_overlap()).collect();
        all.iter_mut().for_each(|situations| situations.extend(&races));
        // Of two puts that race for one key, either may be the stale one.
        let target = |played: &Played| match &played.request {
            Request::Write { key, .. } => Some(key.clone()),
            _ => None,
        };
        for (played, situations) in calls.iter().zip(&mut all).filter(|_| calls.len() > 1) {
            let own = target(played);
            if own.is_some() && calls.iter().filter(|other| target(other) == own).count() > 1 {
                situations.insert(Situation::StalePut);
            }
        }
        // What a Crash leaves behind is a crashed node, which is a situation of its own.
        self.met.remove(&Situation::Crash);
        self.met.extend(all.iter().flatten());

        let is_spoilt = races.first().is_some_and(|race| self.model.allows(Slip::Races(*race)));
        if is_spoilt && races.contains(&Situation::RacingGossip) {
            return Err(Stop::Excused);
        }
        for (played, situations) in calls.iter().zip(&all) {
            let is_mangled =
                situations.contains(&Situation::OddText) && self.model.allows(Slip::ManglesOddText);
            match played.request.key() {
                // Two keys may have become one.
                Some(key) if is_mangled && self.model.is_odd_key(key) => return Err(Stop::Excused),
                Some(key) if is_mangled || is_spoilt => self.model.key(key).dim(Sight::Nothing),
                _ => {}
            }
            if !matches!(played.request, Request::Get { .. }) || self.run.script.setup.r > 1 {
                self.read_at_rest.clear();
            }
        }
        Ok(all)
    }

    /// Whether the call got a reply, and an error only if it should.
    fn check_kind(&mut self, played: &Played, situations: &Situations) -> Result<(), Stop> {
        self.check_found(played, situations)?;
        let is_crashed = situations.contains(&Situation::AtCrashedNode);
        let is_put = matches!(played.request, Request::Write { .. });
        let (expected, reason) = match &played.reply {
            _ if played.is_unanswered() => return Err(self.silence(played)),
            Err(Error::Crashed) if is_crashed => return Ok(()),
            Ok(_) if is_crashed => return self.answered_while_crashed(played),
            Err(Error::Stale) if is_crashed && is_put => {
                return self.answered_while_crashed(played);
            }
            Ok(_) => return Ok(()),
            Err(Error::Stale) if is_put => return Ok(()),
            Err(_) if is_crashed => ("crashed", "A crashed node answers with the Crashed error."),
            Err(_) if situations.contains(&Situation::StalePut) => {
                ("stale", "A stale put fails with the Stale error.")
            }
            Err(_) => ("no error", "A node that is up fails only a stale put."),
        };
        if situations.iter().any(|situation| self.model.allows(Slip::Fails(*situation))) {
            return Ok(());
        }
        Err(violation(played, Symptom::WrongError(situations.clone()), expected, reason).into())
    }

    /// If a get is known to fail on a missing key, then a get that fails has found nothing.
    fn check_found(&mut self, played: &Played, situations: &Situations) -> Verdict {
        let fails = |situation: &Situation| {
            [Slip::Fails, Slip::Dies, Slip::Hangs]
                .iter()
                .any(|slip| self.model.allows(slip(*situation)))
        };
        let has_other_reason =
            situations.contains(&Situation::AtCrashedNode) || situations.iter().any(fails);
        match &played.request {
            Request::Get { key, .. }
                if played.reply.is_err() && fails(&Situation::MissingKey) && !has_other_reason =>
            {
                check_read(&mut self.model, played, key, &[])
            }
            _ => Ok(()),
        }
    }

    fn silence(&self, played: &Played) -> Stop {
        // One mistake can show as a panic here and as a hang there.
        let mut excuses = self.met.iter().flat_map(|met| [Slip::Dies(*met), Slip::Hangs(*met)]);
        if excuses.any(|slip| self.model.allows(slip)) {
            return Stop::Excused;
        }
        let (output, met) = (&self.run.output, self.met.clone());
        let (symptom, reason) = match (&output.ending, &played.reply) {
            (Some(status), _) => (Symptom::Died(met), format!("The program has ended ({status}).")),
            _ if output.has_panic() => (Symptom::Died(met), "The program panicked.".into()),
            (_, Err(Error::Timeout(_))) => (Symptom::Hung(met), "Every call is answered.".into()),
            _ => (
                Symptom::Died(met),
                "The connection ended without a reply that could be read.".into(),
            ),
        };
        violation(played, symptom, "a reply", reason).into()
    }

    fn answered_while_crashed(&self, played: &Played) -> Result<(), Stop> {
        let is_timed = self.crashes[played.node].is_some_and(Played::is_timed_crash);
        if is_timed && self.model.allows(Slip::CrashEndsEarly) {
            return Err(Stop::Excused);
        }
        let reason =
            "For as long as its crash lasts, a node answers every call with the Crashed error.";
        self.unless(Slip::AnswersWhileCrashed, || {
            violation(played, Symptom::AnsweredWhileCrashed, "crashed", reason)
        })?;
        if matches!(played.request, Request::Get { .. }) { Ok(()) } else { Err(Stop::Excused) }
    }

    /// Whether a put that was answered with ok must have been refused all the same.
    fn is_silently_stale(&self, node: usize, key: &str, context: &VectorClock) -> bool {
        let mut held =
            self.model.keys.get(key).into_iter().flat_map(|key| key.holdings[node].certain());
        self.run.hides_stale_puts
            && held.any(|held| self.model.is_stale(node, &context.into(), &held.clock))
    }

    fn at_crashed(&mut self, played: &Played) {
        match &played.request {
            Request::Recover => self.model.recover(played.node),
            Request::Write { key, value: Some(value), .. } => {
                self.model.key(key).refused.insert(value.clone());
            }
            _ => {}
        }
    }

    /// Also learns the node's id, from its first put.
    fn check_clock(&mut self, Taken { played, key, context, version }: &Taken) -> Result<(), Stop> {
        let ids = &mut self.model.ids;
        if ids[played.node].is_none() {
            let is_new =
                |id: &&String| context.counter(id) == 0 && !ids.contains(&Some(id.to_string()));
            ids[played.node] = version.clock.0.keys().find(is_new).cloned();
        }
        let expected = match &ids[played.node] {
            Some(id) if context.incremented(id) == version.clock => return Ok(()),
            Some(id) => format!("ok {}", context.incremented(id)),
            None => format!(
                "ok {}, or that with another id for this node",
                context.incremented(&played.node.to_string())
            ),
        };
        if self.model.key(key).sight == Sight::Exact {
            let reason = "A put's clock is its context with the counter of the node that was called \
                          increased by one, and the reply carries that clock.";
            self.unless(Slip::StampsWrongly, || {
                violation(played, Symptom::WrongClock, expected, reason)
            })?;
        }
        self.model.key(key).dim(Sight::ValuesOnly);
        Ok(())
    }

    /// Whether the put must have been stored.
    fn check_taken(&mut self, put: &Taken, overlapping: &[Taken]) -> Result<bool, Stop> {
        let (node, model) = (put.played.node, &self.model);
        let key = &model.keys[put.key];
        let refuses =
            |put: &Taken, stored: &Version| model.is_stale(node, &put.context, &stored.clock);
        let is_rival = |other: &Taken| {
            (other.key, other.played.node) == (put.key, node)
                && other.played.step < put.played.step
                && refuses(put, &other.version)
                && refuses(other, &put.version)
        };
        let may_be_stale =
            key.holdings[node].may.iter().any(|held| *held != put.version && refuses(put, held));
        if self.run.hides_stale_puts {
            return Ok(!may_be_stale && key.sight == Sight::Exact);
        }
        let newer = key.holdings[node].certain().find(|held| refuses(put, held));
        let reason = match newer {
            Some(newer) => format!(
                "Node {node} holds {newer}, so a put with the context {} is stale. {}",
                put.context,
                self.staleness_rule()
            ),
            None if overlapping.iter().any(is_rival) => {
                "The stale check and the write are one atomic \
                step: of overlapping puts with one context at one node, only one succeeds."
                    .into()
            }
            None if may_be_stale && model.allows(Slip::AcceptsStale) => String::new(),
            None => return Ok(true),
        };
        if key.sight == Sight::Exact {
            self.unless(Slip::AcceptsStale, || {
                violation(put.played, Symptom::StaleAccepted, "stale", reason)
            })?;
        }
        self.model.key(put.key).dim(Sight::ValuesOnly);
        Ok(false)
    }

    fn check_refusal_or_read(&mut self, played: &'a Played) -> Result<(), Stop> {
        match (&played.request, &played.reply) {
            _ if self.model.states[played.node] == State::Crashed => Ok(()),
            (Request::Write { key, context, .. }, Err(Error::Stale)) => {
                self.check_refused(played, key, &context.into())
            }
            (Request::Get { key, .. }, Ok(Reply::Read(reply))) => {
                let was_read = !self.read_at_rest.insert((played.node, key));
                check_read(&mut self.model, played, key, &reply.entries).map_err(|mut wrong| {
                    if was_read && wrong.symptom == Symptom::Misplaced {
                        wrong.symptom = Symptom::Appeared;
                    }
                    wrong.into()
                })
            }
            _ => Ok(()),
        }
    }

    fn check_refused(&mut self, played: &Played, key: &str, context: &Clock) -> Result<(), Stop> {
        let (node, model) = (played.node, &self.model);
        let key = &model.keys[key];
        let has_reason = key.sight != Sight::Exact
            || model.keys.len() > 1 && model.allows(Slip::SharesAClockBetweenKeys)
            || key.holdings[node].may.iter().any(|held| model.is_stale(node, context, &held.clock));
        if has_reason {
            return Ok(());
        }
        let reason = format!(
            "Nothing that node {node} should hold makes the context {context} stale. {}",
            self.staleness_rule()
        );
        self.unless(Slip::RefusesFresh, || violation(played, Symptom::FreshRefused, "ok", reason))
    }

    fn staleness_rule(&self) -> &'static str {
        match self.model.staleness {
            Staleness::Vector => {
                "Under `vector`, the rule that fits this solution best, a put is stale exactly if \
                 its context is less than a clock that the node stores."
            }
            Staleness::Lenient => {
                "Under `vector_lenient`, the rule that fits this solution best, a put is stale \
                 exactly if its new clock is less than or equal to one that the node stores."
            }
        }
    }

    fn begin_crash(&mut self, played: &'a Played) -> Result<(), Stop> {
        if played.reply.is_err() {
            return Err(Stop::Excused);
        }
        if self.run.crash_blocks {
            let reason = "Crash returns at once; it does not sleep.";
            self.unless(Slip::CrashBlocks, || Violation {
                actual: "a reply when the crash is over".into(),
                ..violation(played, Symptom::CrashBlocked, "a reply at once", reason)
            })?;
        }
        if played.is_timed_crash() && self.model.allows(Slip::CrashEndsEarly) {
            return Err(Stop::Excused);
        }
        self.model.crash(played.node);
        self.crashes[played.node] = Some(played);
        Ok(())
    }

    /// `played.began` is the last time that the node was seen crashed, and `ended` the first time
    /// that it was seen up. However slow the machine is, neither can wrong a right node.
    fn end_of_crash(&mut self, played: &Played) -> Result<(), Stop> {
        let Some(crash) = self.crashes[played.node].take() else { return Ok(()) };
        self.model.recover(played.node);
        self.met.insert(Situation::RecoveredNode);
        let length = crash.request.crash_length().unwrap_or_default();
        let early = (crash.began + length).saturating_sub(played.ended);
        let late = played.began.saturating_sub(crash.ended + length);
        let reason = "A crash ends by itself, after the seconds that it was given. It may be 0.5 s \
                      early or 1 s late.";
        let wrong = |symptom, actual| Violation {
            actual,
            ..violation(played, symptom, format!("a crash of {length:?}"), reason)
        };
        // If it refuses calls wrongly, or not at all, then its answer tells nothing.
        let is_unclear = self.model.allows(Slip::AnswersWhileCrashed)
            || self.model.allows(Slip::Fails(Situation::AtCrashedNode));
        if played.is_unanswered() {
            Err(self.silence(played))
        } else if early > EARLY_RECOVERY && !is_unclear {
            Err(wrong(Symptom::CrashEndedEarly, format!("an answer {early:.1?} early")).into())
        } else if late > LATE_RECOVERY {
            self.unless(Slip::CrashEndsLate, || {
                wrong(Symptom::CrashEndedLate, format!("still crashed {late:.1?} after its end"))
            })
        } else {
            Ok(())
        }
    }
}
