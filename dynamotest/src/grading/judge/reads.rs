//! Whether a get's entries are right, and if they are not, why.

use mydynamo::Entry;

use super::{
    holding::{Holding, Key, Route, Sight, Version},
    links::Reach,
    model::Model,
    slip::Slip,
    violation::{Owed, Symptom, Verdict, Violation, violation},
};
use crate::play::Played;

/// More entries than any key of a scenario has versions. The rest of a flood is not looked at.
const MOST_ENTRIES: usize = 500;

type Complaint = Option<(Symptom, String)>;

pub fn check_read(model: &mut Model, played: &Played, name: &str, entries: &[Entry]) -> Verdict {
    let asked = model.reach_of_get(played.node, name);
    let returned: Vec<Version> = entries
        .iter()
        .take(MOST_ENTRIES)
        .map(|entry| Version { clock: (&entry.context).into(), value: entry.value.clone() })
        .collect();
    allow_for_slips(model, name, &asked, &returned);
    let key = &model.keys[name];
    let merged = key.merge(&asked.must, &asked.may);
    let read = Read { model, key, asked: &asked, merged, returned };
    let complaint = match key.sight {
        Sight::Exact => read
            .each(Read::repeated)
            .or_else(|| read.each(Read::never_made))
            .or_else(|| read.each(Read::misplaced))
            .or_else(|| read.missing())
            .or_else(|| read.each(Read::replaced)),
        Sight::ValuesOnly => read.each(Read::misplaced_value).or_else(|| read.empty()),
        Sight::Nothing => None,
    };
    match complaint {
        Some((symptom, reason)) => {
            let owed = if symptom == Symptom::Missing { read.owed(played.node) } else { None };
            Err(Violation {
                owed: owed.map(Box::new),
                ..violation(played, symptom, read.expected(), reason)
            })
        }
        None => Ok(()),
    }
}

fn allow_for_slips(model: &mut Model, name: &str, asked: &Reach, returned: &[Version]) {
    let [repairs, alters_clocks, prefers_ancestors] =
        [Slip::GetRepairs, Slip::AltersClocks, Slip::PrefersAncestors]
            .map(|slip| model.allows(slip));
    let key = model.key(name);
    if repairs {
        key.allow_spread(&asked.may, &asked.may);
    }
    let has_new_clock = |version: &Version| {
        key.made.get(&version.value).is_some_and(|clocks| !clocks.contains_key(&version.clock))
    };
    let met = || asked.may.iter().flat_map(|node| &key.holdings[*node].may);
    let meets_ancestor = || met().any(|old| met().any(|new| old.clock.before(&new.clock)));
    if alters_clocks && returned.iter().any(has_new_clock)
        || prefers_ancestors && asked.may.len() > 1 && meets_ancestor()
    {
        key.dim(Sight::ValuesOnly);
    }
}

struct Read<'a> {
    model: &'a Model<'a>,
    key: &'a Key,
    asked: &'a Reach,
    /// What the asked nodes hold together.
    merged: Holding,
    returned: Vec<Version>,
}

impl Read<'_> {
    fn each(&self, check: fn(&Self, &Version) -> Complaint) -> Complaint {
        let may_invent = self.merged.must.is_empty() && self.model.allows(Slip::InventsAnEntry);
        let is_filler = |version: &Version| may_invent && version.clock.0.is_empty();
        self.returned
            .iter()
            .filter(|version| !is_filler(version))
            .find_map(|version| check(self, version))
    }

    fn repeated(&self, version: &Version) -> Complaint {
        let count = self.returned.iter().filter(|other| *other == version).count();
        (count > 1 && !self.model.allows(Slip::Repeats))
            .then(|| (Symptom::Repeated, format!("{version} came twice.")))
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
            Some(_) if !version.clock.0.is_empty() || !version.value.is_empty() => Some((
                Symptom::AlteredClock,
                format!(
                    "No put made {version}. A version keeps the clock of its put: replicas and \
                     reads merge, and never change a clock."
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
        let may_have_stayed = self.model.allows(Slip::KeepsAncestors)
            && self.merged.may.iter().any(|newer| version.clock.before(&newer.clock));
        let is_allowed =
            may_have_stayed || self.merged.may.iter().any(|allowed| **allowed == *version);
        (!is_allowed && !is_ancestor).then(|| self.out_of_place(version))
    }

    fn misplaced_value(&self, version: &Version) -> Complaint {
        let has_value = |allowed: &std::rc::Rc<Version>| allowed.value == version.value;
        if self.merged.may.iter().any(has_value) {
            return None;
        }
        // The node may have kept an ancestor from the time when its clocks were still judged.
        match self.key.made.contains_key(&version.value) {
            true if self.merged.may.iter().any(|newer| version.clock.before(&newer.clock)) => None,
            true => Some(self.out_of_place(version)),
            false => self.never_made(version),
        }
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
        (!self.model.allows(Slip::KeepsAncestors))
            .then(|| (Symptom::Replaced, format!("{version} has been replaced by {newer}.")))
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
        match *route {
            Route::Copy { from } | Route::Gossip { from } => {
                Some(Owed { caller: from, callee, value })
            }
            Route::Put if callee != reader => Some(Owed { caller: reader, callee, value: None }),
            Route::Put => None,
        }
    }

    fn empty(&self) -> Complaint {
        let (version, route) = self.merged.must.last().filter(|_| self.returned.is_empty())?;
        self.lost(version, *route)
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
