//! Which nodes were really able to help with a call. The simulator knows, since it made the faults.

use std::time::Duration;

use mydynamo::{Error, Result};

use super::{cluster::Simulation, history::Setback};
use crate::play::{Reply, Request, outcome};

/// A put or a get has reached a node.
pub struct Arrival {
    step: usize,
    node: usize,
    at: Duration,
    key: String,
    /// As that node knew them.
    owners: Vec<usize>,
    stand_ins: Vec<usize>,
}

impl Simulation {
    pub fn note_arrival(&self, step: usize, node: usize, request: &Request) -> Option<Arrival> {
        let (Request::Write { key, .. } | Request::Get { key, .. }) = request else { return None };
        let (owners, stand_ins) = self.list_at(node, key)?;
        Some(Arrival { step, node, at: self.now(), key: key.clone(), owners, stand_ins })
    }

    /// Keeps a call's circumstances, unless it went well, was refused, or its own node was unfit.
    pub fn note_setback(&self, arrival: Arrival, reply: Option<&Result<Reply>>) {
        let Arrival { step, node, at, key, mut owners, stand_ins } = arrival;
        let is_setback = match reply {
            Some(Ok(Reply::Written(reply))) => reply.acks < reply.required,
            Some(Ok(Reply::Read(reply))) => reply.acks < reply.required,
            Some(Err(Error::Stale | Error::Invalid(_) | Error::TooLarge(_))) => false,
            _ => true,
        };
        if !is_setback || !self.serves_since(node, &key, at) {
            return;
        }
        // A member that the node has meanwhile seen go need not be asked.
        let (still_owners, still_stand_ins) = self.list_at(node, &key).unwrap_or_default();
        let mut members = [owners.clone(), stand_ins].concat();
        members.retain(|other| still_owners.contains(other) || still_stand_ins.contains(other));
        let mut working = members.clone();
        working.retain(|other| {
            self.serves_since(*other, &key, at)
                && self.has_a_good_disk_since(*other, at)
                && self.state().links.is_clear_since(node, *other, at)
        });
        owners.retain(|owner| working.contains(owner));
        let mut full_owners = owners.clone();
        full_owners.retain(|owner| !self.machines()[*owner].was_wiped);

        let history = &mut self.state().history;
        if matches!(reply, Some(Err(Error::Quorum { .. }))) && working.contains(&node) {
            history.members_known.insert(step, members);
        }
        let outcome = reply.map(outcome);
        history.setbacks.push(Setback {
            step,
            node,
            at: self.now(),
            outcome,
            working,
            owners,
            full_owners,
        });
    }

    /// A key's owners and stand-ins, as a running node knows them. In course mode all are owners.
    pub fn list_at(&self, node: usize, key: &str) -> Option<(Vec<usize>, Vec<usize>)> {
        let node = self.machines()[node].running.as_ref()?.1.clone();
        let Some((owners, stand_ins)) = node.preference_list(key) else {
            return Some(((0..self.node_count).collect(), Vec::new()));
        };
        let [owners, stand_ins] =
            [owners, stand_ins].map(|ids| ids.iter().filter_map(|id| id.parse().ok()).collect());
        Some((owners, stand_ins))
    }

    fn serves_since(&self, node: usize, key: &str, time: Duration) -> bool {
        let is_member = self
            .list_at(node, key)
            .is_some_and(|(owners, stand_ins)| owners.contains(&node) || stand_ins.contains(&node));
        let machine = &self.machines()[node];
        is_member
            && machine.introduced_at.is_some_and(|at| at < time)
            && machine.crashed_until.max(machine.frozen_until) < time
    }

    fn has_a_good_disk_since(&self, node: usize, time: Duration) -> bool {
        self.machines()[node].disk.as_ref().is_some_and(|disk| disk.is_well_since(time))
    }
}
