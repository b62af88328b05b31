//! Whether a get's entries are right, and if they are not, why.

use mydynamo::Entry;

use super::{
    holding::{Holding, Key, Route, Version},
    links::Reach,
    model::Model,
    violation::{Owed, Symptom, Violation, violation},
};
use crate::{
    grading::rubric::{Edition, Rule},
    play::Played,
};

/// More entries than any key of a scenario has versions. The rest of a flood is not looked at.
const MOST_ENTRIES: usize = 500;

pub const ONLY_ONE_SUCCEEDS: &str = "The stale check and the write are one atomic step: of \
                                     overlapping puts with one context at one node, only one succeeds.";

type Complaint = Option<(Symptom, String)>;

/// The first complaint of each kind, the plainest first.
pub fn check_read(
    model: &mut Model,
    played: &Played,
    name: &str,
    entries: &[Entry],
) -> Vec<Violation> {
    let asked = model.reach_of_get(played.node, name);
    let edition = model.edition;
    let key = model.key(name);
    let mut returned: Vec<Version> = entries
        .iter()
        .take(MOST_ENTRIES)
        .map(|entry| Version { clock: (&entry.context).into(), value: entry.value.clone() })
        .collect();
    let clocks: Vec<Complaint> =
        returned.iter_mut().map(|version| mend_clock(key, version, played.node, edition)).collect();
    let merged = key.merge(&asked.must, &asked.may);
    let read = Read { key, asked: &asked, merged, returned };
    let complaints = [
        clocks.into_iter().flatten().next(),
        read.each(Read::repeated),
        read.each(Read::never_made),
        read.each(Read::misplaced),
        read.rivals(),
        read.missing(),
        read.each(Read::replaced),
    ];
    let wrong = |(symptom, reason)| {
        let owed = if symptom == Symptom::Missing { read.owed(played.node) } else { None };
        Violation {
            owed: owed.map(Box::new),
            ..violation(played, symptom, read.expected(), reason)
        }
    };
    complaints.into_iter().flatten().map(wrong).collect()
}

/// Objects to a value that comes with another clock than its put's. It gets that clock back, so
/// that the other checks go by values.
fn mend_clock(key: &mut Key, version: &mut Version, node: usize, edition: Edition) -> Complaint {
    let clocks = key.made.get(&version.value)?;
    let was_shown = key.first_shown.contains_key(&version.value);
    let first = key.first_shown.entry(version.value.clone()).or_insert(version.clock.clone());
    if clocks.contains_key(&version.clock) || key.refused.contains(&version.value) {
        return None;
    }
    let (clock, made) = clocks.last_key_value()?;
    let is_origin = key.holdings[node].must.contains(&(made.clone(), Route::Put));
    // Where a put returns no clock, the first get at its node is the first to show it.
    let is_stamp = *first == version.clock && (was_shown || is_origin);
    let complaint = if edition == Edition::Original && is_stamp {
        let reason = format!(
            "The put of {version} should have made {made}. A put's clock is its context with the \
             counter of the node that was called increased by one."
        );
        (Symptom::WrongClock, reason)
    } else {
        let reason = format!(
            "No put made {version}. A version keeps the clock of its put: replicas and reads \
             merge, and never change a clock."
        );
        (Symptom::AlteredClock, reason)
    };
    version.clock = clock.clone();
    Some(complaint)
}

struct Read<'a> {
    key: &'a Key,
    asked: &'a Reach,
    /// What the asked nodes hold together.
    merged: Holding,
    returned: Vec<Version>,
}

impl Read<'_> {
    fn each(&self, check: fn(&Self, &Version) -> Complaint) -> Complaint {
        self.returned.iter().find_map(|version| check(self, version))
    }

    fn repeated(&self, version: &Version) -> Complaint {
        let count = self.returned.iter().filter(|other| *other == version).count();
        (count > 1).then(|| (Symptom::Repeated, format!("{version} came twice.")))
    }

    fn never_made(&self, version: &Version) -> Complaint {
        match self.key.made.get(&version.value) {
            Some(clocks) if clocks.contains_key(&version.clock) => None,
            _ if self.key.refused.contains(&version.value) => Some((
                Symptom::RefusedValue,
                format!(
                    "No node should hold {version}: its put was refused, and so changes nothing."
                ),
            )),
            _ => Some((
                Symptom::InventedValue,
                format!("No node should hold {version}: nobody put that value under this key."),
            )),
        }
    }

    fn misplaced(&self, version: &Version) -> Complaint {
        // An ancestor was rightly here once. It is told as a lost descendant, or as a bad merge.
        let is_ancestor = self.merged.certain().any(|newer| version.clock.before(&newer.clock));
        let is_allowed = self.merged.may.iter().any(|allowed| **allowed == *version);
        let is_made = self.key.made.contains_key(&version.value);
        (is_made && !is_allowed && !is_ancestor).then(|| self.out_of_place(version))
    }

    fn out_of_place(&self, version: &Version) -> (Symptom, String) {
        let reason = format!(
            "{version} should not be on {}, and this get should read no other. Put copies to the first W - 1 other nodes that are \
             up, and Get reads the first R - 1. Only Gossip moves anything else: it pushes, and \
             skips crashed nodes.",
            self.asked_nodes()
        );
        (Symptom::Misplaced, reason)
    }

    fn replaced(&self, version: &Version) -> Complaint {
        let newer = self.returned.iter().find(|newer| version.clock.before(&newer.clock))?;
        Some((Symptom::Replaced, format!("{version} has been replaced by {newer}.")))
    }

    fn rivals(&self) -> Complaint {
        let is_returned = |value| self.returned.iter().any(|version| version.value == value);
        let mut pairs = self.key.rivals.iter().filter(|[first, second]| first != second);
        pairs
            .any(|pair| pair.iter().all(is_returned))
            .then(|| (Symptom::StaleAccepted, ONLY_ONE_SUCCEEDS.into()))
    }

    fn first_missing(&self) -> Option<&(std::rc::Rc<Version>, Route)> {
        let is_returned =
            |version: &Version| self.returned.iter().any(|got| version.clock.at_most(&got.clock));
        self.merged.must.iter().find(|(version, _)| !is_returned(version))
    }

    fn missing(&self) -> Complaint {
        let (version, route) = self.first_missing()?;
        self.lost(version, *route)
    }

    /// The first of the nodes that were read which should hold this version.
    fn holder(&self, version: &Version) -> Option<usize> {
        let holds =
            |node: &usize| self.key.holdings[*node].certain().any(|held| **held == *version);
        self.asked.must.iter().copied().find(holds)
    }

    /// The call between two nodes that should have brought the missing version.
    fn owed(&self, reader: usize) -> Option<Owed> {
        let (version, route) = self.first_missing()?;
        let (callee, value) = (self.holder(version)?, Some(version.value.clone()));
        let (rule, caller, value) = match *route {
            Route::Copy { from } => (Rule::Copies, from, value),
            Route::Gossip { from } => (Rule::Reaches, from, value),
            Route::Put if callee != reader => (Rule::Reads, reader, None),
            Route::Put => return None,
        };
        Some(Owed { rule, caller, callee, value })
    }

    fn lost(&self, version: &Version, route: Route) -> Complaint {
        let holder = self.holder(version)?;
        let how = match route {
            Route::Put => "it was put there".into(),
            Route::Copy { from } => {
                format!("a put at node {from} copies to the first W - 1 other nodes that are up")
            }
            Route::Gossip { from } => {
                format!("a gossip at node {from} brings all that it holds to every node that is up")
            }
        };
        let mut reason = format!(
            "Node {holder} should hold {version}: {how}, and only a descendant replaces it."
        );
        if self.asked.may.len() > 1 {
            reason += &format!(" This get merges what is on {}.", self.asked_nodes());
        }
        Some((Symptom::Missing, reason))
    }

    fn expected(&self) -> String {
        let certain: Vec<String> =
            self.merged.certain().take(12).map(ToString::to_string).collect();
        let certain = if certain.is_empty() { "nothing".into() } else { certain.join(", ") };
        match self.merged.may.len() == self.merged.must.len() {
            true => certain,
            false => format!("{certain}, at least"),
        }
    }

    fn asked_nodes(&self) -> String {
        let nodes: Vec<String> = self.asked.may.iter().map(ToString::to_string).collect();
        format!("node{} {}", if nodes.len() == 1 { "" } else { "s" }, nodes.join(", "))
    }
}
