//! Following a run step by step, and the checks that apply to any call.

use std::rc::Rc;

use mydynamo::Error;

use super::{puts::Taken, state::Judge};
use crate::{
    clock::Clock,
    grading::judge::{
        holding::Version,
        messages::trouble,
        model::State,
        reads::check_read,
        violation::{Symptom, Violation, violation},
    },
    play::{Played, Reply, Request},
    script::{Call, Step, Wait},
};

impl<'a> Judge<'a> {
    pub fn steps(&mut self) {
        if let Some(reason) = self.run.failed_start.clone() {
            let (expected, actual) = ("a cluster that answers".into(), "none".into());
            let symptom = Symptom::NoStart;
            let wrong = Violation { step: 0, symptom, expected, actual, reason, owed: None };
            return self.violations.push(wrong);
        }
        if let Some(wrong) = trouble(self.run) {
            return self.violations.push(wrong);
        }
        let mut overlapping: Vec<&Played> = Vec::new();
        let end = self.run.horizon().map_or(usize::MAX, |horizon| horizon.step);
        for (index, step) in self.run.script.steps.iter().enumerate().take(end) {
            if step.changes_a_crash() {
                self.calls(&std::mem::take(&mut overlapping));
            }
            match (step, self.run.transcript.of_step(index)) {
                (Step::Call(Call { background, .. }), Some(played)) => {
                    overlapping.push(played);
                    if !background && overlapping.len() == 1 {
                        self.calls(&std::mem::take(&mut overlapping));
                    }
                }
                (Step::Wait(Wait::Background), _) => self.calls(&std::mem::take(&mut overlapping)),
                (Step::Wait(Wait::Node(_)), Some(played)) => self.end_of_crash(played),
                (Step::Fault(fault), _) => self.model.links.apply(fault, !overlapping.is_empty()),
                _ => {}
            }
        }
        self.calls(&overlapping)
    }

    /// Judges one call, or several that overlapped: first all that they may have done is allowed,
    /// then each reply is checked, and then what they must have done is required.
    fn calls(&mut self, calls: &[&'a Played]) {
        let (mut puts, mut gossips, mut sure_gossips) = (Vec::new(), Vec::new(), Vec::new());
        for played in calls {
            self.violations.extend(self.check_kind(played));
            match &played.request {
                _ if self.model.states[played.node] == State::Crashed => self.at_crashed(played),
                Request::Write { .. } => puts.extend(self.note_put(played)),
                Request::Gossip => {
                    gossips.push(played.node);
                    sure_gossips.extend(played.reply.is_ok().then_some(played.node));
                }
                Request::Crash { .. } if played.reply.is_ok() => self.begin_crash(played),
                _ => {}
            }
        }
        for put in &puts {
            self.model.allow_put(put.played.node, put.key, &put.version);
        }
        self.model.allow_gossips(&gossips);
        self.model.allow_late_messages();
        puts.retain(|put| put.played.reply.is_ok());
        let mut sure_puts = Vec::new();
        for put in &puts {
            if self.check_taken(put, &puts) {
                self.check_clock(put);
                sure_puts.push(put);
            }
        }
        for played in calls {
            self.check_refusal_or_read(played);
        }
        // The model does not know which of several calls came first, even where their script does.
        if let [played] = calls {
            self.note_right_replies(played);
        }
        if let (Some(acknowledgements), [played]) = (&mut self.acknowledgements, calls) {
            self.violations.extend(acknowledgements.check(&self.model, played).err());
        }
        self.model.require_gossips(&sure_gossips);
        for put in sure_puts {
            self.model.require_put(put.played.node, put.key, &put.version);
        }
        self.model.links.end_calls();
    }

    /// The version that a put has made, unless it was refused.
    fn note_put(&mut self, played: &'a Played) -> Option<Taken<'a>> {
        let Request::Write { key, context, value: Some(value), .. } = &played.request else {
            return None;
        };
        let context = Clock::from(context);
        let clock = match &played.reply {
            Ok(Reply::Written(reply)) => Some(Clock::from(&reply.context)),
            Err(Error::Stale) => None,
            // The reply does not say what became of it.
            _ if self.is_surely_stale(played.node, key, &context) => None,
            _ => Some(self.model.stamp(played.node, &context)),
        };
        let Some(clock) = clock else {
            self.model.key(key).refused.insert(value.clone());
            return None;
        };
        Some(Taken { played, key, context, version: self.model.key(key).add(clock, value) })
    }

    /// Whether the call got a reply, and an error only if it should.
    fn check_kind(&self, played: &Played) -> Option<Violation> {
        let is_crashed =
            self.model.states[played.node] == State::Crashed && played.request != Request::Recover;
        let is_refused_put =
            matches!(played.request, Request::Write { .. }) && played.reply == Err(Error::Stale);
        let (symptom, expected, reason) = match (&played.request, &played.reply) {
            _ if played.is_unanswered() => return Some(self.silence(played)),
            (_, Err(Error::Crashed)) if is_crashed => return None,
            (_, reply) if is_crashed && (reply.is_ok() || is_refused_put) => (
                Symptom::AnsweredWhileCrashed,
                "crashed",
                "For as long as its crash lasts, a node answers every call with the Crashed error.",
            ),
            (_, reply) if reply.is_ok() || is_refused_put => return None,
            _ if is_crashed => {
                (Symptom::WrongError, "crashed", "A crashed node answers with the Crashed error.")
            }
            (Request::Write { key, context, .. }, _)
                if self.is_surely_stale(played.node, key, &context.into()) =>
            {
                (Symptom::WrongError, "stale", "A stale put fails with the Stale error.")
            }
            _ => (Symptom::WrongError, "no error", "A node that is up fails only a stale put."),
        };
        Some(violation(played, symptom, expected, reason))
    }

    fn note_right_replies(&mut self, played: &Played) {
        let Some(noted) = &mut self.right_replies else { return };
        let (model, node) = (&mut self.model, played.node);
        let replies = match &played.request {
            _ if model.states[node] == State::Crashed => return,
            Request::Get { key, .. } => {
                let asked = model.reach_of_get(node, key);
                let replies = model.key(key).merge(&asked.must, &asked.may).right_replies();
                replies.into_iter().map(|reply| Ok(Reply::Read(reply))).collect()
            }
            Request::Write { key, context, .. } => {
                let (context, holding) = (context.into(), model.key(key).holdings[node].clone());
                let refuses = |held: &Rc<Version>| model.is_stale(node, &context, &held.clock);
                let taken = (!holding.certain().any(refuses)).then_some(Ok(Reply::Done));
                let is_own = |held: &&Rc<Version>| matches!(&played.reply, Ok(Reply::Written(own)) if held.clock == (&own.context).into());
                let mut others = holding.may.iter().filter(|held| !is_own(held));
                taken.into_iter().chain(others.any(refuses).then_some(Err(Error::Stale))).collect()
            }
            _ => return,
        };
        noted.insert(played.step, replies);
    }

    fn check_refusal_or_read(&mut self, played: &Played) {
        match (&played.request, &played.reply) {
            _ if self.model.states[played.node] == State::Crashed => {}
            (Request::Write { key, context, .. }, Err(Error::Stale)) => {
                self.check_refused(played, key, &context.into())
            }
            (Request::Get { key, .. }, Ok(Reply::Read(reply))) => {
                self.violations.extend(check_read(&mut self.model, played, key, &reply.entries))
            }
            _ => {}
        }
    }
}
