//! Following a run step by step, and the checks that apply to any call.

use mydynamo::Error;

use super::{
    puts::Taken,
    state::{Judge, Stop},
};
use crate::{
    clock::Clock,
    grading::judge::{
        holding::Sight,
        messages::trouble,
        model::State,
        reads::check_read,
        situation::{Situation, Situations},
        slip::Slip,
        violation::{Symptom, Verdict, Violation, violation},
    },
    play::{Played, Reply, Request},
    script::{Call, Step, Wait},
};

impl<'a> Judge<'a> {
    pub fn steps(&mut self) -> Result<(), Stop> {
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
}
