//! Reading the steps of part three, and what is expected of them.

use super::{Parsed, Reader};
use crate::script::{AUDITED_KEYS, Action, RingCall, RingFact};

const MOST_LOADED_KEYS: usize = 5000;
const MOST_ROUNDS: usize = 20;

impl Reader<'_> {
    pub(super) fn ring_call(&mut self, verb: &str) -> Parsed<RingCall> {
        self.check_ring(&format!("`{verb}`"))?;
        Ok(match verb {
            "owners" => RingCall::Owners { key: self.key()? },
            "members" => RingCall::Members,
            "survey" => RingCall::Survey,
            "load" => RingCall::Load { keys: self.count(MOST_LOADED_KEYS)? },
            "rounds" => {
                RingCall::Rounds { count: self.count(MOST_ROUNDS)?, nodes: self.draft.node_count() }
            }
            _ if self.draft.loaded == 0 => return Err("`audit` needs a `load` before it".into()),
            _ => RingCall::Audit {
                keys: self.draft.loaded.min(AUDITED_KEYS),
                n: self.draft.script.setup.n(),
            },
        })
    }

    /// `None` if the call takes the expectations of course mode.
    pub(super) fn ring_fact(&mut self, about: &Action) -> Parsed<Option<RingFact>> {
        if *about == Action::Gossip && self.skip("at") && self.skip("most") {
            self.check_ring("`at most`")?;
            let size = self.words.pop_front().map(|word| word.keyword()).unwrap_or_default();
            let kib = size.strip_suffix("kib").unwrap_or(&size).parse::<u16>();
            let has_unit = size.ends_with("kib") || self.skip("kib");
            let kib = kib.ok().filter(|_| has_unit).ok_or("give a size such as 12KiB")?;
            return Ok(Some(RingFact::AtMost { kib: kib.into() }));
        }
        let Action::Ring(call) = about else { return Ok(None) };
        let fact = match call {
            RingCall::Owners { .. } => RingFact::List(self.nodes()?),
            RingCall::Members if self.skip("alive") => {
                RingFact::Health { nodes: self.nodes()?, is_alive: true }
            }
            RingCall::Members if self.skip("dead") => {
                RingFact::Health { nodes: self.nodes()?, is_alive: false }
            }
            RingCall::Members => {
                return Err("of `members`, expect `alive` or `dead` and some nodes".into());
            }
            RingCall::Survey if self.skip("even") => RingFact::Even,
            RingCall::Survey if self.draft.can_compare && self.skip("same") => RingFact::Same,
            RingCall::Survey if self.draft.can_compare && self.skip("stable") => RingFact::Stable,
            RingCall::Survey => {
                return Err(
                    "of `survey`, expect `even`, or after another survey `same` or `stable`".into(),
                );
            }
            RingCall::Audit { .. } if self.skip("complete") => RingFact::Complete,
            RingCall::Audit { .. } if self.skip("exact") => RingFact::Exact,
            RingCall::Audit { .. } => return Err("of `audit`, expect `complete` or `exact`".into()),
            RingCall::Load { .. } | RingCall::Rounds { .. } => return Ok(None),
        };
        Ok(Some(fact))
    }

    fn nodes(&mut self) -> Parsed<Vec<usize>> {
        let mut nodes = vec![self.node()?];
        while !self.is_at_the_end_of_an_alternative() {
            nodes.push(self.node()?);
        }
        Ok(nodes)
    }

    fn count(&mut self, most: usize) -> Parsed<usize> {
        let count = self.words.pop_front().and_then(|word| word.keyword().parse().ok());
        count
            .filter(|count| (1..=most).contains(count))
            .ok_or(format!("give a number from 1 to {most}"))
    }
}
