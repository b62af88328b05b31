//! Looking at a ring: its members, and its table.

use super::Ring;
use crate::{
    MemberStatus, Peer, Placement, Result, RingStatus,
    base::metrics::Count,
    causality::NodeId,
    placement::{heartbeats::Health, roster::Member},
};

impl Ring {
    pub fn status(&self) -> RingStatus {
        let (view, settings) = (self.view(), &self.shared.settings);
        let mut shares = vec![0; view.table.nodes().len()];
        view.table.owner_indexes().iter().flatten().for_each(|node| shares[*node] += 1);
        let member = |member: &Member| {
            let index = view.table.nodes().binary_search(&member.peer).ok();
            let health = match self.health(&self.state(), &member.peer.id) {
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
        let partitions_to_fill = self.state().unfilled.len() as u64;
        let state = match self.check_member() {
            _ if self.shared.fence.is_outdated() => "outdated",
            _ if self.check_serving().is_err() => "starting",
            _ if self.is_leaving() => "leaving",
            Err(_) if self.listed_elsewhere().is_some() && !self.has_left() => "moved",
            Err(_) => "left",
            Ok(()) if partitions_to_fill > 0 => "filling",
            Ok(()) => "up",
        };
        let members = view.roster.present().map(member).collect();
        let reaping_waits_for = self.state().reaping_waits_for.clone();
        RingStatus {
            state: state.into(),
            n_value: settings.n_value as u64,
            partitions: settings.partitions as u64,
            members,
            zones: self.zone_status(),
            reaping_waits_for,
            partitions_to_fill,
            keys_filled: self.base.metrics.get(Count::KeysFilled),
            keys_handed_over: self.base.metrics.get(Count::KeysHandedOver),
            keys_to_hand_over: self.foreign_partitions().iter().map(|(_, records)| records).sum(),
        }
    }

    /// Names the membership that this node knows. Fails if its store is not to be trusted.
    pub fn trusted_view(&self) -> Result<u64> {
        self.check_serving()?;
        self.check_not_outdated()?;
        Ok(self.view().fingerprint)
    }

    pub fn placement(&self) -> Placement {
        let table = &self.view().table;
        Placement { nodes: table.nodes().to_vec(), owners: table.owner_indexes().to_vec() }
    }

    pub fn preference_list(&self, key: &str) -> (Vec<NodeId>, Vec<NodeId>) {
        let (table, id) = (&self.view().table, |peer: &Peer| peer.id.clone());
        let partition = table.partition_of(key);
        (table.owners(partition).map(id).collect(), table.stand_ins(partition).map(id).collect())
    }
}
