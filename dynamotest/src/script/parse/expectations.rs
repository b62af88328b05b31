//! Reading what follows `expect`.

use super::{Parsed, Reader};
use crate::script::{Action, Call, Expectation, Expected, RingFact};

const ERROR_CODES: &[&str] = &[
    "stale",
    "crashed",
    "invalid",
    "too_large",
    "quorum",
    "overloaded",
    "unreachable",
    "timeout",
    "io",
];

impl Reader<'_> {
    pub(super) fn expectation(&mut self) -> Parsed<Expectation> {
        let mut all = vec![self.alternative()?];
        while self.skip("|") {
            all.push(self.alternative()?);
        }
        Ok(if all.len() == 1 { all.remove(0) } else { Expectation::AnyOf(all) })
    }

    fn alternative(&mut self) -> Parsed<Expectation> {
        let Some(call @ Call { background: false, .. }) = &self.draft.last_call else {
            return Err("`expect` must follow a call that is not in the background".into());
        };
        if self.skip("ok") {
            return Ok(Expectation::Success);
        } else if self.skip("error") || ["stale", "crashed"].contains(&&*self.peek()) {
            let code = self.words.pop_front_if(|word| !["|", "within"].contains(&&*word.keyword()));
            let code = code.map(|word| word.keyword());
            if code.as_ref().is_some_and(|code| !ERROR_CODES.contains(&code.as_str())) {
                return Err(format!("the errors are {}", ERROR_CODES.join(", ")));
            }
            return Ok(Expectation::Error(code));
        }
        if let Some(fact) = self.ring_fact(&call.action)? {
            return Ok(Expectation::Ring(fact));
        }
        let expects_nothing = self.skip("nothing");
        if expects_nothing && self.skip("lost") {
            self.check_ring("`nothing lost`")?;
            let is_get = matches!(call.action, Action::Get { .. });
            return is_get
                .then_some(Expectation::Ring(RingFact::NothingLost))
                .ok_or("`nothing lost` is about a get".into());
        } else if expects_nothing && self.skip("sent") {
            let may_send = matches!(call.action, Action::Write { .. } | Action::Gossip);
            return match may_send && !self.draft.script.setup.is_ring() {
                true => Ok(Expectation::NothingSent),
                false => Err("`nothing sent` is about a put or a gossip, in course mode".into()),
            };
        } else if !matches!(call.action, Action::Get { .. } | Action::Local { .. }) {
            return Err(
                "only a read has values; other calls can expect ok, stale, crashed or error".into(),
            );
        }
        let mut values = Vec::new();
        while !expects_nothing && (values.is_empty() || !self.is_at_the_end_of_an_alternative()) {
            values.push(Expected {
                value: self.value("a value or `nothing`")?,
                clock: self.clock()?,
            });
        }
        Ok(Expectation::Values(values))
    }

    pub(super) fn is_at_the_end_of_an_alternative(&self) -> bool {
        self.words.is_empty() || ["|", "within"].contains(&&*self.peek())
    }
}
