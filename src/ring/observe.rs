//! Looking at a ring: its members, its zones and its table.

use std::collections::BTreeMap;

use super::{
    Phase, Ring,
    membership::{PartitionState, View},
};
use crate::{
    MemberStatus, Peer, Placement, Result, RingStatus, ZoneStatus,
    base::metrics::Count,
    causality::NodeId,
    placement::{heartbeats::Health, roster::Member},
};

impl Ring {
    pub fn status(&self) -> RingStatus {
        let settings = &self.membership.settings;
        let view = self.membership.view();
        let unfilled = self.membership.state().partitions_that(PartitionState::is_unfilled);
        let state = match self.membership.phase() {
            Phase::Loading | Phase::Starting => "starting",
            Phase::Serving if unfilled.is_empty() => "up",
            Phase::Serving => "filling",
            Phase::Moved => "moved",
            Phase::Leaving => "leaving",
            Phase::Left => "left",
            Phase::Outdated => "outdated",
        };
        let foreign = self.transfer.foreign_partitions();
        RingStatus {
            state: state.into(),
            n_value: settings.n_value as u64,
            partitions: settings.partitions as u64,
            members: self.member_statuses(&view),
            zones: zone_status(&view, settings.n_value),
            reaping_waits_for: self.reaper.waits_for(),
            partitions_to_fill: unfilled.len() as u64,
            keys_filled: self.base.metrics.get(Count::KeysFilled),
            keys_handed_over: self.base.metrics.get(Count::KeysHandedOver),
            keys_to_hand_over: foreign.iter().map(|(_, records)| records).sum(),
        }
    }

    fn member_statuses(&self, view: &View) -> Vec<MemberStatus> {
        let mut shares = vec![0; view.table.nodes().len()];
        view.table.owner_indexes().iter().flatten().for_each(|node| shares[*node] += 1);
        let status = |member: &Member| {
            let index = view.table.nodes().binary_search(&member.peer).ok();
            let health = match self.membership.health(&self.membership.state(), &member.peer.id) {
                Health::Alive => "alive",
                Health::Unwell | Health::Suspect => "suspect",
                Health::Dead => "dead",
            };
            MemberStatus {
                id: member.peer.id.to_string(),
                address: member.peer.address.to_string(),
                health: health.into(),
                leaving: index.is_none(),
                zone: view.roster.zone_of(&member.peer.id).map(String::from),
                weight: member.weight.into(),
                partitions: index.map_or(0, |index| shares[index]),
            }
        };
        view.roster.present().map(status).collect()
    }

    /// Names the membership that this node knows. Fails if its store is not to be trusted.
    pub fn trusted_view(&self) -> Result<u64> {
        self.membership.check_accepted()?;
        Ok(self.membership.view().fingerprint)
    }

    pub fn placement(&self) -> Placement {
        let table = &self.membership.view().table;
        Placement { nodes: table.nodes().to_vec(), owners: table.owner_indexes().to_vec() }
    }

    /// A key's owners, and its stand-ins.
    pub fn preference_list(&self, key: &str) -> (Vec<NodeId>, Vec<NodeId>) {
        let table = &self.membership.view().table;
        let partition = table.partition_of(key);
        let id = |peer: &Peer| peer.id.clone();
        (table.owners(partition).map(id).collect(), table.stand_ins(partition).map(id).collect())
    }
}

fn zone_status(view: &View, n_value: usize) -> Option<ZoneStatus> {
    if view.roster.zoning.is_empty() {
        return None;
    }
    let waiting_for: Vec<String> = view.without_a_zone().map(String::from).collect();
    if !waiting_for.is_empty() {
        return Some(ZoneStatus { copies_to_move: 0, uneven: Vec::new(), waiting_for });
    }
    let copies_to_move = view.table.copies_to_move as u64;
    Some(ZoneStatus { copies_to_move, uneven: uneven_zones(view, n_value), waiting_for })
}

/// The zones whose weight asks for more or fewer of a key's copies than a zone can have.
fn uneven_zones(view: &View, n_value: usize) -> Vec<String> {
    let mut weights: BTreeMap<&str, usize> = BTreeMap::new();
    for member in view.table.nodes().iter().filter_map(|node| view.roster.get(&node.id)) {
        let zone = view.roster.zone_of(&member.peer.id).unwrap_or_default();
        *weights.entry(zone).or_default() += usize::from(member.weight);
    }
    let total: usize = weights.values().sum();
    let least = usize::from(weights.len() <= n_value);
    let most = n_value.saturating_sub(weights.len()) + 1;
    weights.retain(|_, weight| !(least * total..=most * total).contains(&(n_value * *weight)));
    weights.into_keys().map(String::from).collect()
}
