//! A run as the checks see it, and the questions that they all ask of it.

use std::{cell::RefCell, time::Duration};

use super::{index::Index, writes::Writes};
use crate::{
    clock::Clock,
    play::{Played, Request, Transcript},
    script::{Action, Context, Fault, NodeFault, Script, Step},
    sim::{
        history::{Fact, FactId, History},
        tally::Event,
    },
};

#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub is_lenient: bool,
    pub is_dotted: bool,
    pub is_ring: bool,
    /// With disks, a store may hold what is not committed yet, and lose it again.
    pub has_disks: bool,
    pub nodes: usize,
    /// The nodes that a key belongs on.
    pub replicas: usize,
    /// Whether no step changes a ring's members.
    pub has_fixed_members: bool,
    /// Whether anything goes wrong. A join and a leave are no faults.
    pub has_faults: bool,
    /// Whether every context comes from a reply. One that is made up can cover anything.
    pub has_honest_contexts: bool,
    pub tombstone_lifetime: Option<Duration>,
}

impl Rules {
    pub fn of(script: &Script) -> Rules {
        let (setup, is_ring) = (&script.setup, script.setup.is_ring());
        let n_value = setup.key("n_value").or(setup.key("n")).and_then(|n| n.parse().ok());
        let changes_members =
            script.calls().any(|call| matches!(call.action, Action::Leave | Action::Remove { .. }));
        Rules {
            is_lenient: setup.key("versioning") == Some("vector_lenient"),
            is_dotted: is_ring || setup.key("versioning") == Some("dotted"),
            is_ring,
            has_disks: setup.sync.is_some(),
            nodes: script.node_count(),
            replicas: if is_ring { n_value.unwrap_or(setup.nodes.min(3)) } else { setup.nodes },
            tombstone_lifetime: setup
                .key("tombstone_lifetime")
                .and_then(|text| humantime::parse_duration(text).ok()),
            // Zones move copies as a change of members does.
            has_fixed_members: !changes_members
                && setup.key("zones").is_none()
                && script.node_count() == setup.nodes,
            has_faults: script.steps.iter().any(|step| match step {
                Step::Call(call) => {
                    matches!(call.action, Action::Crash { .. } | Action::Remove { .. })
                }
                Step::Fault(fault) => !matches!(fault, Fault::Node(NodeFault::Join, _)),
                _ => false,
            }),
            has_honest_contexts: !script.calls().any(|call| {
                matches!(call.action, Action::Write { context: Context::Given(_), .. })
            }),
        }
    }
}

pub struct Run<'a> {
    pub rules: Rules,
    pub script: &'a Script,
    pub transcript: &'a Transcript,
    pub history: &'a History,
    pub(super) index: Index<'a>,
    pub(super) writes: Writes<'a>,
    pub(super) excuses: RefCell<Vec<Event>>,
}

impl Run<'_> {
    /// Each use that the checks have made of an exception to a promise.
    pub fn excuses(&self) -> Vec<Event> {
        self.excuses.take()
    }

    /// Returns whether there is an excuse, and counts it.
    pub(super) fn is_excused(&self, excuse: Option<Event>) -> bool {
        self.excuses.borrow_mut().extend(excuse);
        excuse.is_some()
    }

    /// Whether a fault may have struck while the owners of this call's key were changing.
    pub(super) fn has_met_unrest(&self, call: &Played) -> bool {
        (self.rules.has_faults || self.history.had_slow_disks) && self.has_key_moved_during(call)
    }

    fn has_key_moved_during(&self, call: &Played) -> bool {
        call.request
            .key()
            .is_some_and(|key| self.history.unrests.moved(key, call.began, call.ended))
    }

    /// Whether this call waited as long as it may for the members to agree, while one more left.
    pub(super) fn has_outwaited_changes(&self, call: &Played) -> bool {
        let timeout = self.script.setup.key("request_timeout");
        let timeout = timeout.and_then(|text| humantime::parse_duration(text).ok());
        let leaves_meanwhile = |other: &Played| {
            other.request == Request::Leave && other.began < call.ended && call.began < other.ended
        };
        timeout.is_some_and(|timeout| call.ended - call.began >= 2 * timeout)
            && self.has_key_moved_during(call)
            && self.transcript.0.iter().any(leaves_meanwhile)
    }

    /// The step that first sent this step's write. It is another only for a repeat.
    pub fn first_sending(&self, step: usize) -> usize {
        self.writes.repeats.get(&step).copied().unwrap_or(step)
    }

    /// The versions that first appeared while this step's write was being served.
    pub fn facts_of_step(&self, step: usize) -> &[FactId] {
        self.index.facts_by_step.get(&self.first_sending(step)).map_or(&[], Vec::as_slice)
    }

    /// Whether `newer` makes `older` unnecessary, or at least its value.
    pub(super) fn replaces(&self, newer: FactId, older: FactId) -> bool {
        let (newer, older) = (&self.history.facts[newer], &self.history.facts[older]);
        if older.is_window() {
            return newer.is_window() && older.clock != newer.clock && has_grown_from(newer, older);
        } else if older.dot.is_none() {
            return older.is_covered_by(&newer.clock) && older.clock != newer.clock;
        }
        older.is_covered_by(&newer.clock)
            || newer.is_twin_of(older) && newer.value.is_none() && older.value.is_some()
            || older.value.is_some()
                && older.mark().is_some_and(|own| newer.replaced_marks().any(|mark| mark == own))
    }

    /// Whether `fact`, or something that replaces it, is among `others`.
    pub(super) fn is_accounted_for(
        &self,
        fact: FactId,
        mut others: impl Iterator<Item = FactId>,
    ) -> bool {
        others.any(|other| other == fact || self.replaces(other, fact))
    }

    /// The context that a version's writer sent.
    pub(super) fn context_of(&self, fact: FactId) -> Option<Clock> {
        let fact = &self.history.facts[fact];
        let may_be_emptied = self.rules.is_dotted && fact.value.is_none();
        match &self.transcript.of_step(fact.step?)?.request {
            Request::Write { key, value, context, .. }
                if *key == fact.key && (*value == fact.value || may_be_emptied) =>
            {
                Some(context.into())
            }
            _ => None,
        }
    }
}

/// Whether a window has all of another, but for marks that a full set of newer ones has pushed out.
fn has_grown_from(newer: &Fact, older: &Fact) -> bool {
    older.clock.0.iter().all(|(mark, counter)| {
        let (kind, kept) = if mark.starts_with("id=") { ("id=", 1000) } else { ("try=", 32) };
        let later =
            newer.clock.0.iter().filter(|(other, n)| other.starts_with(kind) && *n > counter);
        newer.clock.counter(mark) >= *counter || later.count() >= kept
    })
}
