//! Checking every reply of a transcript against the model, and naming the rule that one breaks.

use std::time::Duration;

use mydynamo::Error;

use super::{
    model::{Model, Route, Staleness, Version},
    reads::check_read,
};
use crate::{
    clock::Clock,
    play::{Played, Reply, Request, Transcript},
    script::{Call, Script, Setup, Step, Wait},
};

/// How much shorter than asked a crash may be.
const EARLY_RECOVERY: Duration = Duration::from_millis(500);
/// A call that ends this close to the end of a crash may have seen the node either way.
const CRASH_MARGIN: Duration = Duration::from_millis(20);

#[derive(Clone, Debug, PartialEq)]
pub struct Violation {
    pub step: usize,
    pub expected: String,
    pub actual: String,
    /// In plain words.
    pub rule: String,
    /// A crash ran out before the steps that needed it were done, so this proves nothing yet.
    pub is_overrun: bool,
}

pub type Verdict = Result<(), Violation>;

pub fn broken(played: &Played, expected: impl ToString, rule: impl ToString) -> Violation {
    let (expected, rule) = (expected.to_string(), rule.to_string());
    Violation { step: played.step, expected, actual: played.outcome(), rule, is_overrun: false }
}

pub fn judge(script: &Script, transcript: &Transcript, staleness: Staleness) -> Verdict {
    let nodes = script.setup.nodes;
    let mut judge = Judge {
        setup: &script.setup,
        model: Model::new(nodes, staleness),
        crash_ends: vec![None; nodes],
    };
    let mut overlapping: Vec<&Played> = Vec::new();
    for (index, step) in script.steps.iter().enumerate() {
        match (step, transcript.of_step(index)) {
            (Step::Call(Call { background, .. }), Some(played)) => {
                overlapping.push(played);
                if !background && overlapping.len() == 1 {
                    judge.calls(&std::mem::take(&mut overlapping))?;
                }
            }
            (Step::Wait(Wait::Background), _) => judge.calls(&std::mem::take(&mut overlapping))?,
            (Step::Wait(Wait::Node(_)), Some(played)) => judge.end_of_crash(played)?,
            _ => {}
        }
    }
    judge.calls(&overlapping)
}

struct Judge<'a> {
    setup: &'a Setup,
    model: Model,
    /// The earliest that each crash can end.
    crash_ends: Vec<Option<Duration>>,
}

/// A put that was taken.
struct Taken<'a> {
    played: &'a Played,
    key: &'a str,
    context: Clock,
    version: Version,
}

impl Judge<'_> {
    /// Judges one call, or several that overlapped: first all that they may have done is allowed,
    /// then each reply is checked, and then what they must have done is required.
    fn calls(&mut self, calls: &[&Played]) -> Verdict {
        let (mut puts, mut gossips) = (Vec::new(), Vec::new());
        for played in calls {
            self.check_kind(played)?;
            match (&played.request, &played.reply) {
                (
                    Request::Write { key, context, value: Some(value), .. },
                    Ok(Reply::Written(reply)),
                ) => {
                    let version =
                        Version { clock: Clock::from(&reply.context), value: value.clone() };
                    puts.push(Taken { played, key, context: context.into(), version });
                }
                (Request::Gossip, Ok(_)) => gossips.push(played.node),
                (Request::Crash { seconds }, Ok(_)) => {
                    self.begin_crash(played, Duration::from_secs(*seconds))?
                }
                (Request::Recover, Ok(_)) => self.mark_up(played.node),
                _ => {}
            }
        }
        for put in &puts {
            self.check_clock(put)?;
            for node in self.model.first_up(put.played.node, self.setup.w) {
                self.model.key(put.key)[node].allow(&put.version);
            }
        }
        self.model.allow_gossips(&gossips);

        for put in &puts {
            self.check_taken(put, &puts)?;
        }
        for played in calls {
            match (&played.request, &played.reply) {
                (Request::Write { key, context, .. }, Err(Error::Stale)) => {
                    self.check_refused(played, key, &context.into())?;
                }
                (Request::Get { key, .. }, Ok(Reply::Read(reply))) => {
                    let asked = self.model.first_up(played.node, self.setup.r);
                    check_read(played, &reply.entries, self.model.key(key), &asked)?;
                }
                _ => {}
            }
        }

        self.model.require_gossips(&gossips);
        for put in &puts {
            let from = put.played.node;
            for node in self.model.first_up(from, self.setup.w) {
                let route = if node == from { Route::Put } else { Route::Copy { from } };
                self.model.key(put.key)[node].require(&put.version, route);
            }
        }
        for (key, holdings) in &mut self.model.keys {
            if !gossips.is_empty() || puts.iter().any(|put| put.key == key) {
                holdings.iter_mut().for_each(|holding| holding.drop_ancestors());
            }
        }
        Ok(())
    }

    /// Whether the call should have been answered at all.
    fn check_kind(&self, played: &Played) -> Verdict {
        let is_crashed = self.model.is_crashed[played.node] && played.request != Request::Recover;
        let is_put = matches!(played.request, Request::Write { .. });
        let (expected, rule) = match &played.reply {
            Err(Error::Timeout(_)) => {
                let rule = "Every call is answered, and Crash returns at once. Look for a lock \
                            that is held during a call to another node.";
                return Err(broken(played, "a reply", rule));
            }
            Err(Error::Unreachable(_)) => (
                "a reply",
                "A node keeps running, and answers every call, also while it is crashed.",
            ),
            _ if self.crash_ends.iter().flatten().any(|end| played.ended + CRASH_MARGIN > *end) => {
                let overrun = broken(
                    played,
                    "a reply in time",
                    "A call does not wait for a crashed node to recover.",
                );
                return Err(Violation { is_overrun: true, ..overrun });
            }
            Err(Error::Invalid(_)) if !is_crashed => (
                "no error",
                "A node that is up gives the reply that the handout describes. Only a stale put fails.",
            ),
            Err(Error::Crashed) if is_crashed => return Ok(()),
            _ if is_crashed => (
                "crashed",
                "For as long as its crash lasts, a node answers every call with the Crashed error.",
            ),
            Ok(_) => return Ok(()),
            Err(Error::Stale) if is_put => return Ok(()),
            Err(_) => (
                "no error",
                "A node that is up fails only a stale put. It skips crashed nodes, and too few nodes are no error.",
            ),
        };
        Err(broken(played, expected, rule))
    }

    /// Also learns the node's id, from its first put.
    fn check_clock(&mut self, Taken { played, context, version, .. }: &Taken) -> Verdict {
        let ids = &mut self.model.ids;
        if ids[played.node].is_none() {
            let is_new =
                |id: &&String| context.counter(id) == 0 && !ids.contains(&Some(id.to_string()));
            ids[played.node] = version.clock.0.keys().find(is_new).cloned();
        }
        let expected = match &ids[played.node] {
            Some(id) if context.incremented(id) == version.clock => return Ok(()),
            Some(id) => format!("ok {}", context.incremented(id)),
            None => {
                format!("ok, with {context} and a counter of 1 under an id that no other node has")
            }
        };
        let rule = "A put's clock is its context with the counter of the node that was called \
                    increased by one, and the reply carries that clock.";
        Err(broken(played, expected, rule))
    }

    fn check_taken(&mut self, put: &Taken, overlapping: &[Taken]) -> Verdict {
        let node = put.played.node;
        let held = self.model.key(put.key)[node].must.clone();
        let refuses =
            |put: &Taken, stored: &Version| self.model.is_stale(node, &put.context, &stored.clock);
        if let Some((newer, _)) = held.iter().find(|(held, _)| refuses(put, held)) {
            let rule = format!(
                "Node {node} holds {newer}, so a put with the context {} is stale. {}",
                put.context,
                self.staleness_rule()
            );
            return Err(broken(put.played, "stale", rule));
        }
        let is_rival = |other: &Taken| {
            (other.key, other.played.node) == (put.key, node)
                && other.played.step < put.played.step
                && refuses(put, &other.version)
                && refuses(other, &put.version)
        };
        if overlapping.iter().any(is_rival) {
            let rule = "The stale check and the write are one atomic step: of overlapping puts \
                        with one context at one node, only one succeeds.";
            return Err(broken(put.played, "stale", rule));
        }
        Ok(())
    }

    fn check_refused(&mut self, played: &Played, key: &str, context: &Clock) -> Verdict {
        let held = self.model.key(key)[played.node].may.clone();
        if held.iter().any(|held| self.model.is_stale(played.node, context, &held.clock)) {
            return Ok(());
        }
        let rule = format!(
            "Nothing that node {} should hold makes the context {context} stale. {}",
            played.node,
            self.staleness_rule()
        );
        Err(broken(played, "ok", rule))
    }

    fn staleness_rule(&self) -> &'static str {
        match self.model.staleness {
            Staleness::Vector => {
                "Under `vector`, the rule that fits this solution best, a put is stale exactly if its context is less than a clock that the node stores."
            }
            Staleness::Lenient => {
                "Under `vector_lenient`, the rule that fits this solution best, a put is stale exactly if its new clock is less than or equal to one that the node stores."
            }
        }
    }

    fn begin_crash(&mut self, played: &Played, length: Duration) -> Verdict {
        if played.ended - played.began > length.mul_f64(0.9) {
            return Err(broken(
                played,
                "a reply at once",
                "Crash returns at once; it does not sleep.",
            ));
        }
        self.model.is_crashed[played.node] = true;
        self.crash_ends[played.node] = Some(played.began + length);
        Ok(())
    }

    fn end_of_crash(&mut self, played: &Played) -> Verdict {
        let rule = "A crash ends by itself, after the seconds that it was given.";
        let early = self.crash_ends[played.node].unwrap_or_default().saturating_sub(played.ended);
        self.mark_up(played.node);
        match played.reply {
            Ok(_) if early > EARLY_RECOVERY => Err(Violation {
                actual: format!("an answer {early:.1?} early"),
                ..broken(played, "crashed", rule)
            }),
            Ok(_) => Ok(()),
            Err(_) => Err(broken(played, "an answer within 1 s of the crash's end", rule)),
        }
    }

    fn mark_up(&mut self, node: usize) {
        self.model.is_crashed[node] = false;
        self.crash_ends[node] = None;
    }
}
