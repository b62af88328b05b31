//! What a ring's quorums promise.

use std::{
    cell::LazyCell,
    collections::{BTreeMap, BTreeSet},
};

use mydynamo::{Error, Quorum};

use super::{Checked, Run, calls::describe, ensure};
use crate::{
    clock::Clock,
    play::{Played, Reply, Request},
    sim::{history::ids, tally::Event},
};

/// The puts that a read of one key with one `pr` must see.
#[derive(Default)]
struct Overlap<'a> {
    /// In the order in which they ended.
    puts: Vec<&'a Played>,
    /// Any context that covers `proof` has seen the first `proven` of them.
    proven: usize,
    proof: Clock,
}

impl<'a> Run<'a> {
    pub(super) fn check_quorums(&self) -> Checked {
        let mut overlaps = self.overlaps();
        self.transcript.0.iter().try_for_each(|played| match (&played.request, &played.reply) {
            (
                Request::Write { quorums, reads_first: false, .. },
                Err(Error::Quorum { required, .. }),
            ) if quorums.pw.is_none() => self.check_writable(played, *required as usize),
            (Request::Get { key, quorums }, Ok(Reply::Read(reply))) => {
                let overlap = overlaps.get_mut(&(key.as_str(), self.count(quorums.pr)));
                overlap.map_or(Ok(()), |overlap| {
                    self.check_overlap(played, key, &(&reply.context).into(), overlap)
                })
            }
            _ => Ok(()),
        })
    }

    /// A put may fail only after it has tried so many nodes in vain that fewer than W remain.
    fn check_writable(&self, put: &Played, w: usize) -> Checked {
        let members = self.history.members_known.get(&put.step).into_iter().flatten();
        let reachable: Vec<_> = members
            .filter(|node| !self.history.failed_calls.contains(&(put.step, **node)))
            .collect();
        ensure(reachable.len() < w, "a put failed though W nodes were reachable", || {
            format!("{}, and could reach {reachable:?}", describe(put))
        })
    }

    /// By key and `pr`.
    fn overlaps(&self) -> BTreeMap<(&'a str, usize), Overlap<'a>> {
        let mut calls: Vec<&Played> =
            self.transcript.0.iter().filter(|call| call.reply.is_ok()).collect();
        calls.sort_by_key(|call| call.ended);
        let mut overlaps = BTreeMap::new();
        for get in &calls {
            let Request::Get { key, quorums } = &get.request else { continue };
            overlaps.insert((key.as_str(), self.count(quorums.pr)), Overlap::default());
        }
        for put in calls {
            let Request::Write { key, quorums, .. } = &put.request else { continue };
            let least_pr = (self.rules.replicas + 1).saturating_sub(self.count(quorums.pw));
            let overlapping = (key.as_str(), least_pr)..=(key.as_str(), usize::MAX);
            overlaps.range_mut(overlapping).for_each(|(_, overlap)| overlap.puts.push(put));
        }
        overlaps
    }

    fn check_overlap(
        &self,
        get: &Played,
        key: &str,
        context: &Clock,
        overlap: &mut Overlap,
    ) -> Checked {
        let facts = &self.history.facts;
        if !overlap.proof.at_most(context) {
            (overlap.proven, overlap.proof) = Default::default();
        }
        let accounted = LazyCell::new(|| {
            let of_key = &self.index.keys[key];
            // No read can show a tombstone that is gone.
            let reaped = self
                .history
                .reapings
                .iter()
                .map(|change| &self.history.changes[*change])
                .filter(|change| change.key == key && change.at <= get.ended);
            let seen = of_key
                .stamped
                .reached_by(context, |_| 0)
                .chain(reaped.flat_map(|change| ids(&change.before)));
            BTreeSet::from_iter(self.strike_accounted(of_key, &mut of_key.stamped.clone(), seen))
        });
        for put in overlap.puts[overlap.proven..].iter().take_while(|put| put.ended <= get.began) {
            let made = self.facts_of(put);
            if let Some(fact) = made.iter().find(|fact| facts[**fact].is_covered_by(context)) {
                overlap.proof.absorb(&Clock(facts[*fact].dot.clone().into_iter().collect()));
            } else {
                let is_seen = made.iter().any(|fact| accounted.contains(fact));
                let is_seen = is_seen || made.is_empty();
                let is_excused = || self.is_excused(self.excuse_for_missing(put, get));
                ensure(
                    is_seen || is_excused(),
                    "a read with pr + pw > N missed an earlier write",
                    || format!("{}, after {}", describe(get), describe(put)),
                )?;
                overlap.proof.absorb(context);
            }
            overlap.proven += 1;
        }
        Ok(())
    }

    fn excuse_for_missing(&self, put: &Played, get: &Played) -> Option<Event> {
        if self.wipes_of_copies(put).any(|wipe| wipe.at <= get.ended) {
            Some(Event::OverlapWiped)
        } else {
            self.history
                .unrests
                .moved(get.request.key()?, put.began, get.ended)
                .then_some(Event::OverlapMoved)
        }
    }

    pub(super) fn count(&self, quorum: Option<Quorum>) -> usize {
        match quorum {
            None => 0,
            Some(Quorum::Count(count)) => count as usize,
            Some(Quorum::Majority) => self.rules.replicas / 2 + 1,
            Some(_) => self.rules.replicas,
        }
    }
}
