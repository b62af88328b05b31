//! Which nodes were really able to help with a call. The simulator knows, since it made the faults.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use mydynamo::{Error, Result, unstable::Node};

use super::{
    cluster::{Simulation, is_spreading},
    history::Setback,
};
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
    behind: Vec<usize>,
}

impl Simulation {
    pub fn note_arrival(&self, step: usize, node: usize, request: &Request) -> Option<Arrival> {
        let (Request::Write { key, .. } | Request::Get { key, .. }) = request else { return None };
        self.note_placements();
        self.end_unrest_if_at_rest();
        if matches!(request, Request::Get { .. }) && !self.state().history.wipes.is_empty() {
            self.note_who_lacks(step, key);
        }
        let (owners, stand_ins) = self.list_at(node, key)?;
        Some(Arrival {
            step,
            node,
            at: self.now(),
            key: key.clone(),
            owners,
            stand_ins,
            behind: self.behind_the_floor(),
        })
    }

    /// The nodes whose stores are from before a reaping, whether or not they know that yet.
    fn behind_the_floor(&self) -> Vec<usize> {
        if self.script.setup.key("tombstone_lifetime").is_none() {
            return Vec::new();
        }
        let running = self.running();
        let floor = running.iter().map(|(_, node)| node.epochs().floor).max().unwrap_or(0);
        let is_behind = |node: &Node| {
            node.epochs().current < floor
                || node.status().ring.is_some_and(|ring| ring.state == "outdated")
        };
        running.iter().filter(|(_, node)| is_behind(node)).map(|(index, _)| *index).collect()
    }

    fn note_who_lacks(&self, step: usize, key: &str) {
        for node in 0..self.node_count {
            let disk = self.machines()[node].disk.clone();
            if disk.is_none_or(|disk| !disk.shows_a_value(key)) {
                self.state().history.lacked.insert((step, node));
            }
        }
    }

    /// A ring is at rest if no call is changing its members, all of them run and have filled, and
    /// every running node knows that.
    fn end_unrest_if_at_rest(&self) {
        if !self.state().history.unrests.is_going_on() || Arc::strong_count(&self.member_calls) > 1
        {
            return;
        }
        let (running, mut members) = (self.running(), BTreeSet::new());
        for (_, node) in &running {
            let ring = node.status().ring.unwrap_or_default();
            if !["up", "left"].contains(&&*ring.state)
                || ring.keys_to_hand_over > 0
                || is_spreading(&ring)
            {
                return;
            }
            members.extend(ring.members.into_iter().map(|member| member.id));
        }
        let placements: Vec<_> = running.iter().map(|(_, node)| node.placement()).collect();
        let runs = |id: &String| running.iter().any(|(index, _)| index.to_string() == *id);
        let do_all_run = !members.is_empty() && members.iter().all(runs);
        if do_all_run && placements.windows(2).all(|two| two[0] == two[1]) {
            let now = self.now();
            self.state().history.unrests.end(now);
        }
    }

    /// Keeps a call's circumstances, unless it went well, was refused, or its own node was unfit.
    pub fn note_setback(&self, arrival: Arrival, reply: Option<&Result<Reply>>) {
        let Arrival { step, node, at, key, mut owners, stand_ins, mut behind } = arrival;
        behind.extend(self.behind_the_floor());
        self.note_placements();
        let is_setback = match reply {
            Some(Ok(Reply::Written(reply))) => reply.acks < reply.required,
            Some(Ok(Reply::Read(reply))) => reply.acks < reply.required,
            Some(Err(Error::Stale | Error::Invalid(_) | Error::TooLarge(_))) => false,
            _ => true,
        };
        if !is_setback || !self.serves_since(node, &key, at) || behind.contains(&node) {
            return;
        }
        // A member that the node has meanwhile seen go need not be asked.
        let (still_owners, still_stand_ins) = self.list_at(node, &key).unwrap_or_default();
        let mut members = [owners.clone(), stand_ins].concat();
        members.retain(|other| still_owners.contains(other) || still_stand_ins.contains(other));
        let mut working = members.clone();
        working.retain(|other| {
            self.serves_since(*other, &key, at)
                && !behind.contains(other)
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
        history.setbacks.push(Setback { step, node, outcome, working, owners, full_owners });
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
