//! Whom to ask about a key, in what order: the paper's preference list.
//!
//! Nearly every request needs only the key's owners. So the other members are not even looked at
//! before one of them is needed, and a request costs the same in a ring of any size.

use std::{collections::VecDeque, sync::Arc};

use crate::{
    Peer, Result,
    placement::{Partition, heartbeats::Health},
    ring::membership::{Membership, View},
};

pub struct Plan {
    view: Arc<View>,
    partition: Partition,
    /// Believed to be up: first the owners, and then the stand-ins, once those have been listed.
    preferred: VecDeque<Target>,
    /// Believed to be down. They are asked only when the quorum cannot be met without them.
    pub last_resort: Vec<Target>,
    has_stand_ins: bool,
    pub at_once: usize,
    /// Whether this node comes first among the owners, or else among the stand-ins.
    prefers_itself: bool,
}

#[derive(Clone)]
pub struct Target {
    pub peer: Peer,
    pub is_owner: bool,
    pub zone: Option<usize>,
}

impl Plan {
    /// The sloppy quorum: the first N nodes of the key's list that are believed to be up.
    pub fn for_quorum(membership: &Membership, key: &str) -> Result<Plan> {
        Plan::new(membership, key, membership.settings.n_value, false)
    }

    /// For a request that needs only one node.
    pub fn for_one(membership: &Membership, key: &str) -> Result<Plan> {
        Plan::new(membership, key, 1, true)
    }

    fn new(
        membership: &Membership,
        key: &str,
        at_once: usize,
        prefers_itself: bool,
    ) -> Result<Plan> {
        membership.check_serving()?;
        let view = membership.view();
        let partition = view.table.partition_of(key);
        let mut plan = Plan {
            view: view.clone(),
            partition,
            preferred: VecDeque::new(),
            last_resort: Vec::new(),
            has_stand_ins: false,
            at_once,
            prefers_itself,
        };
        plan.list(membership, view.table.owners(partition), true);
        Ok(plan)
    }

    fn list<'a>(
        &mut self,
        membership: &Membership,
        peers: impl Iterator<Item = &'a Peer>,
        is_owner: bool,
    ) {
        let state = membership.state();
        for peer in peers {
            let target =
                Target { peer: peer.clone(), is_owner, zone: self.view.table.zone_of(&peer.id) };
            if membership.health(&state, &peer.id) != Health::Alive {
                self.last_resort.push(target);
            } else if self.prefers_itself && peer.id == *membership.me() {
                self.preferred.push_front(target);
            } else {
                self.preferred.push_back(target);
            }
        }
    }

    /// The next that is believed to be up. Of the stand-ins, it is the first with the lowest `rank`.
    pub fn next<Rank: Ord>(
        &mut self,
        membership: &Membership,
        rank: impl Fn(&Target) -> Rank,
    ) -> Option<Target> {
        if self.preferred.is_empty() && !std::mem::replace(&mut self.has_stand_ins, true) {
            let view = self.view.clone();
            self.list(membership, view.table.stand_ins(self.partition), false);
        }
        match self.preferred.front()? {
            Target { is_owner: false, zone: Some(_), .. } => {
                let best =
                    (0..self.preferred.len()).min_by_key(|index| rank(&self.preferred[*index]))?;
                self.preferred.remove(best)
            }
            _ => self.preferred.pop_front(),
        }
    }
}
