//! When a lost store excuses a broken promise. It only ever does for a write that it had held.

use std::collections::{BTreeMap, BTreeSet};

use super::Run;
use crate::{
    clock::Clock,
    play::{Played, Reply},
    sim::{
        history::{FactId, Loss, Store, Wipe, ids, mark_in},
        tally::Event,
    },
};

impl Run<'_> {
    /// Whether as many nodes have lost an acknowledged write as had acknowledged it, and no other
    /// has kept it.
    pub(super) fn may_be_lost(&self, write: &Played) -> bool {
        self.has_lost_its_copies(write)
            && !self.facts_of(write).iter().any(|fact| self.index.kept.contains(fact))
    }

    fn has_lost_its_copies(&self, write: &Played) -> bool {
        let Ok(Reply::Written(reply)) = &write.reply else { return true };
        let losers: BTreeSet<usize> = self.wipes_of_copies(write).map(|wipe| wipe.node).collect();
        // A stand-in that has handed its copy over is replaced by the N owners.
        losers.len() >= self.rules.replicas.min(reply.acks as usize)
    }

    /// The wipes of nodes that had taken this write.
    pub(super) fn wipes_of_copies(&self, write: &Played) -> impl Iterator<Item = &Wipe> {
        let made = self.facts_of(write);
        self.history.wipes.iter().filter(move |wipe| {
            let taken = |fact: &FactId| self.index.taken[*fact].get(&wipe.node);
            made.iter().filter_map(taken).any(|change| *change < wipe.changes)
        })
    }

    /// The corners in which an owner cannot know that it lacks a put which it had acknowledged.
    pub(super) fn excuse_for_not_found(&self, put: &Played, get: &Played) -> Option<Event> {
        let is_before = |wipe: &&Wipe| wipe.at <= get.ended;
        let has_lost = |loss| self.wipes_of_copies(put).filter(is_before).any(|w| w.loss == loss);
        let still_lacks = |loss| {
            let mut wipes = self.wipes_of_copies(put).filter(is_before).filter(|w| w.loss == loss);
            wipes.any(|w| w.at >= get.began || self.history.lacked.contains(&(get.step, w.node)))
        };
        let wipes = self.history.wipes.iter().filter(is_before);
        let emptied: BTreeSet<usize> =
            wipes.filter(|wipe| wipe.loss == Loss::Everything).map(|wipe| wipe.node).collect();
        if self.has_lost_its_copies(put) {
            Some(Event::ValueWiped)
        } else if still_lacks(Loss::SinceBackup) {
            Some(Event::NotFoundRestored)
        } else if still_lacks(Loss::Unsynced) {
            Some(Event::NotFoundUnsynced)
        } else if self.has_met_unrest(get) {
            Some(Event::NotFoundInUnrest)
        } else {
            let is_majority = 2 * emptied.len() > self.script.setup.nodes;
            (is_majority && has_lost(Loss::Everything)).then_some(Event::NotFoundFounding)
        }
    }

    pub(super) fn kept_facts(&self) -> BTreeSet<FactId> {
        // With disks, what a node held is no proof of what it kept. What it held when the faults
        // ended is.
        if self.rules.has_disks {
            return self.preserved_by(
                self.history.at_end_of_faults.iter().chain(self.history.fenced.values()),
            );
        }
        // A node that hands a record over is no longer the one that keeps it.
        let mut kept: BTreeMap<(usize, &str), BTreeSet<FactId>> = BTreeMap::new();
        for change in self.history.surviving_changes() {
            let facts = kept.entry((change.node, &change.key)).or_default();
            if change.after.is_empty() { facts.clear() } else { facts.extend(ids(&change.after)) }
        }
        let fenced = self.history.fenced.values().flat_map(Store::values).flat_map(ids);
        kept.into_values().flatten().chain(fenced).collect()
    }

    /// The facts that these stores hold, or whose whole clock a descendant there has inherited. A
    /// writer may have seen a version that is lost. Its short context then saves nothing of that.
    pub(super) fn preserved_by<'s>(
        &self,
        stores: impl Iterator<Item = &'s Store> + Clone,
    ) -> BTreeSet<FactId> {
        let facts = &self.history.facts;
        let mut preserved = self.accounted_for_by(stores.clone());
        preserved.retain(|id| {
            let fact = &facts[*id];
            let whole_clock = self.whole_clock(*id);
            stores.clone().filter_map(|store| store.get(&fact.key)).any(|holding| {
                let window = ids(holding).find(|held| facts[*held].is_window());
                ids(holding).filter(|heir| heir == id || self.replaces(*heir, *id)).any(|heir| {
                    let mut remembered = facts[heir].clock.clone();
                    // An heir's own mark does not say that the write with that mark was replaced.
                    if let Some(own) = facts[heir].mark().filter(|own| fact.mark() != Some(own)) {
                        remembered.0.retain(|entry, _| mark_in(entry) != Some(own));
                    }
                    window.iter().for_each(|window| remembered.absorb(&facts[*window].clock));
                    whole_clock.at_most(&remembered)
                })
            })
        });
        preserved
    }

    /// With the marks from its writer's context, which a key with a window keeps there instead.
    fn whole_clock(&self, fact: FactId) -> Clock {
        let mut clock = self.history.facts[fact].clock.clone();
        if let Some(mut marks) = self.context_of(fact) {
            marks.0.retain(|entry, _| mark_in(entry).is_some());
            clock.absorb(&marks);
        }
        clock
    }

    /// The facts that these stores hold, or hold a descendant of.
    pub(super) fn accounted_for_by<'s>(
        &self,
        stores: impl Iterator<Item = &'s Store> + Clone,
    ) -> BTreeSet<FactId> {
        let mut accounted = BTreeSet::new();
        for (&key, of_key) in &self.index.keys {
            let held = stores.clone().filter_map(|store| store.get(key)).flat_map(ids);
            accounted.extend(self.strike_accounted(of_key, &mut of_key.stamped.clone(), held));
        }
        accounted
    }
}
