//! Whether a get's entries are right, and if they are not, why.

use mydynamo::Entry;

use super::{
    judge::{Verdict, broken},
    model::{Holding, Route, Version},
};
use crate::{play::Played, script::quote};

/// `asked` are the nodes that the get should have read, and `holdings` the key on every node.
pub fn check_read(
    played: &Played,
    entries: &[Entry],
    holdings: &[Holding],
    asked: &[usize],
) -> Verdict {
    let mut merged = Holding::default();
    for holding in asked.iter().map(|node| &holdings[*node]) {
        holding.must.iter().for_each(|(version, route)| merged.require(version, *route));
        holding.may.iter().for_each(|version| merged.allow(version));
    }
    merged.drop_ancestors();
    // One more than is allowed is enough to find a wrong one, however many were sent.
    let returned: Vec<Version> = entries
        .iter()
        .take(merged.may.len() + 1)
        .map(|entry| Version { clock: (&entry.context).into(), value: entry.value.clone() })
        .collect();
    let read = Read { returned, merged, holdings, asked };
    let Some(rule) = read.surplus().or_else(|| read.missing()) else { return Ok(()) };

    let certain: Vec<String> =
        read.merged.must.iter().map(|(version, _)| version.to_string()).collect();
    let certain = if certain.is_empty() { "nothing".into() } else { certain.join(", ") };
    let is_exact = read.merged.may.len() == read.merged.must.len();
    let expected = if is_exact {
        certain
    } else {
        format!("{certain}, or what the overlapping calls made of it")
    };
    Err(broken(played, expected, rule))
}

struct Read<'a> {
    returned: Vec<Version>,
    /// What the asked nodes hold together.
    merged: Holding,
    holdings: &'a [Holding],
    asked: &'a [usize],
}

impl Read<'_> {
    fn surplus(&self) -> Option<String> {
        self.returned.iter().enumerate().find_map(|(index, version)| {
            let certain = self.merged.must.iter().map(|(version, _)| version);
            let mut known = self.returned.iter().chain(certain);
            let anywhere = || self.holdings.iter().flat_map(|holding| &holding.may);
            let shown = format!("{} {}", mydynamo::unstable::preview(quote(&version.value)), version.clock);
            Some(if self.returned[..index].contains(version) {
                format!("{shown} came twice. The same clock with the same bytes is one version.")
            } else if !anywhere().any(|held| held == version) && anywhere().any(|held| held.value == version.value && !version.clock.before(&held.clock)) {
                format!("No put made {shown}. A version keeps the clock of its put: replicas and reads merge, and never change a clock.")
            } else if known.any(|newer| version.clock.before(&newer.clock)) {
                format!("{shown} has been replaced. A merge drops every version whose clock is less than another's.")
            } else if self.merged.may.contains(version) {
                return None;
            } else if anywhere().any(|held| held == version) {
                format!(
                    "{shown} should not be on {}. Put copies to the first W - 1 other nodes that are up, and Get reads the \
                     first R - 1. Only Gossip moves anything else: it pushes, and skips crashed nodes.",
                    self.asked_nodes()
                )
            } else {
                format!("No node should hold {shown}. Get returns only what was put under this key, byte for byte, and a refused put changes nothing.")
            })
        })
    }

    fn missing(&self) -> Option<String> {
        let is_returned =
            |version: &Version| self.returned.iter().any(|got| version.clock.at_most(&got.clock));
        let (version, route) =
            self.merged.must.iter().find(|(version, _)| !is_returned(version))?;
        let holds =
            |node: &&usize| self.holdings[**node].must.iter().any(|(held, _)| held == version);
        let holder = self.asked.iter().find(holds)?;
        let reason = match route {
            Route::Put => "it was put there".into(),
            Route::Copy { from } => {
                format!("a put at node {from} copies to the first W - 1 other nodes that are up")
            }
            Route::Gossip { from } => {
                format!("a gossip at node {from} brings all that it holds to every node that is up")
            }
        };
        let mut rule = format!(
            "Node {holder} should hold {version}: {reason}, and only a descendant replaces it."
        );
        if self.asked.len() > 1 {
            rule += &format!(" This get merges what is on {}.", self.asked_nodes());
        }
        Some(rule)
    }

    fn asked_nodes(&self) -> String {
        let nodes: Vec<String> = self.asked.iter().map(ToString::to_string).collect();
        format!("node{} {}", if nodes.len() == 1 { "" } else { "s" }, nodes.join(", "))
    }
}
