//! The state machine alone: its transitions one by one, and small rings through every order of events.

use std::collections::BTreeSet;

use super::{
    Event, Fill, NodeState,
    PartitionState::{self, *},
    Phase::{self, *},
    metadata::Metadata,
    state::Effect,
};
use crate::{
    Peer,
    placement::{Partition, roster::Roster, zoning::Zoning},
};

const PARTITIONS: usize = 4;
const N: usize = 2;

fn peer(node: usize) -> Peer {
    Peer::new(node.to_string(), format!("host:{node}"))
}

fn founding(founders: usize) -> Metadata {
    let nodes: Vec<Peer> = (0..founders).map(peer).collect();
    let roster = Roster::of_founders(&nodes, &vec![1; founders]);
    Metadata { cluster: Some(1), roster, ..Metadata::default() }
}

fn started(me: Peer, stored: Metadata, incarnation: u64) -> NodeState {
    let mut node = NodeState::new(me, PARTITIONS, N, stored, incarnation);
    node.step(Event::StartRecorded);
    node
}

fn fill_from(node: &NodeState, sources: Vec<Peer>) -> Event {
    let partitions = node.partitions_that(PartitionState::is_unfilled);
    Event::Filled(Fill {
        revision: node.revision(),
        partitions,
        sources,
        complete: BTreeSet::new(),
    })
}

/// Founders that know each other's beats, and have filled.
fn ring_at_rest(founders: usize) -> Vec<NodeState> {
    let mut nodes: Vec<_> =
        (0..founders).map(|it| started(peer(it), founding(founders), 1)).collect();
    let all: Vec<_> = nodes.iter().map(NodeState::entries).collect();
    for node in &mut nodes {
        node.step(Event::Accepted);
        all.iter().for_each(|entries| drop(node.step(Event::Heard(entries.clone()))));
        node.step(fill_from(node, node.others()));
    }
    nodes
}

#[track_caller]
fn assert_is(node: &NodeState, phase: Phase, owned: Option<PartitionState>) {
    let mut states: Vec<_> = (0..PARTITIONS).map(|it| node.partition(it as Partition)).collect();
    states.retain(|state| *state != NotOwned);
    states.dedup();
    assert_eq!((node.phase(), states), (phase, Vec::from_iter(owned)));
}

#[test]
fn a_node_joins_fills_leaves_and_has_left() {
    let mut node = NodeState::new(peer(3), PARTITIONS, N, Metadata::default(), 1);
    assert_is(&node, Loading, None);
    assert!(node.entries().beats.is_empty());
    node.step(Event::StartRecorded);
    node.step(Event::Heard(ring_at_rest(3)[0].entries()));
    assert_is(&node, Starting, None);
    node.step(Event::Join { weight: 1, zones: Zoning::default() });
    assert_is(&node, Starting, Some(Filling));
    assert_eq!(node.metadata().n_value, None);

    assert_eq!(node.step(Event::Accepted), [Effect::SaveMembers, Effect::WakeTransfer]);
    assert_eq!(node.metadata().n_value, Some(N));
    assert_eq!(node.step(fill_from(&node, node.others())), [Effect::SaveProgress]);
    assert_eq!(node.step(Event::Drained), []);
    assert_is(&node, Serving, Some(Full));
    assert!(!node.has_work_to_transfer());

    node.step(Event::TakeOut("3".into()));
    assert_is(&node, Leaving, None);
    assert!(node.has_work_to_transfer() && !node.view().roster.is_gone("3"));
    assert!(node.step(Event::Drained).contains(&Effect::MarkStoreEmpty));
    assert_is(&node, Left, None);
    assert!(!node.has_work_to_transfer() && node.view().roster.is_gone("3"));
}

#[test]
fn a_restart_trusts_what_was_filled_and_a_lost_store_nothing() {
    let ring = ring_at_rest(3);
    let mut rebooted = started(peer(0), ring[0].metadata(), 2);
    rebooted.step(Event::Heard(ring[1].entries()));
    assert_is(&rebooted, Starting, Some(CatchingUp));
    rebooted.step(fill_from(&rebooted, Vec::new()));
    assert_is(&rebooted, Starting, Some(Full));

    // The ring has heard of that second start, which neither an empty folder nor a backup has.
    let mut witness = ring[1].clone();
    witness.step(Event::Heard(rebooted.entries()));
    for stored in [founding(3), ring[0].metadata()] {
        let mut node = started(peer(0), stored, 3);
        let begun_too_early = fill_from(&node, node.others());
        assert!(node.step(Event::Heard(witness.entries())).contains(&Effect::WarnOfLostStore));
        node.step(begun_too_early);
        node.step(fill_from(&node, vec![peer(1)]));
        assert_is(&node, Starting, Some(Refilling));
        node.step(fill_from(&node, node.others()));
        assert_is(&node, Starting, Some(Full));
    }
}

#[test]
fn a_majority_fills_without_a_founder_that_has_never_run() {
    let mut node = started(peer(0), founding(3), 1);
    node.step(fill_from(&node, Vec::new()));
    assert_is(&node, Starting, Some(Filling));
    node.step(fill_from(&node, vec![peer(1)]));
    assert_is(&node, Starting, Some(Full));
}

#[test]
fn a_node_whose_place_is_taken_stops_beating_until_it_has_moved_back() {
    let mut node = ring_at_rest(3).remove(0);
    let mut twin = started(Peer::new("0", "elsewhere:1"), node.metadata(), 1);
    twin.step(Event::Moved);
    node.step(Event::Heard(twin.entries()));
    assert_eq!(node.phase(), Moved);
    assert!(node.entries().beats.iter().all(|(id, _)| id != "0"));
    node.step(Event::Moved);
    assert_eq!(node.phase(), Serving);
}

#[test]
fn an_outdated_node_stays_so() {
    let mut node = ring_at_rest(3).remove(0);
    assert_eq!(node.step(Event::FoundOutdated), [Effect::WarnOfOutdatedStore]);
    for event in [Event::FoundOutdated, Event::TakeOut("0".into()), Event::Drained, Event::Accepted]
    {
        assert_eq!((node.step(event), node.phase()), (Vec::new(), Outdated));
    }
}

/// A small ring, in which each partition has one record. It does what `transfer` does, but at once.
#[derive(Clone)]
struct World {
    nodes: Vec<NodeState>,
    /// What each node's effects have stored.
    disks: Vec<Metadata>,
    /// The partitions whose record each node has.
    records: Vec<BTreeSet<Partition>>,
}

#[derive(Clone, Copy, Debug)]
enum Act {
    Join(usize),
    Leave(usize),
    Gossip(usize, usize),
    Fill(usize),
    HandOver(usize),
    Reboot(usize),
}

impl World {
    fn new(founders: usize, size: usize) -> World {
        let mut nodes = ring_at_rest(founders);
        let seed = nodes[0].entries();
        for index in founders..size {
            nodes.push(started(peer(index), Metadata::default(), 1));
            nodes[index].step(Event::Heard(seed.clone()));
        }
        let held =
            |node: &NodeState| node.partitions_that(PartitionState::is_whole).into_iter().collect();
        let records = nodes.iter().map(held).collect();
        World { disks: nodes.iter().map(NodeState::metadata).collect(), records, nodes }
    }

    fn step(&mut self, node: usize, event: Event) {
        for effect in self.nodes[node].step(event) {
            let now = self.nodes[node].metadata();
            let disk = self.disks[node].clone();
            self.disks[node] = match effect {
                Effect::SaveMembers => Metadata { beats: disk.beats, filled: disk.filled, ..now },
                Effect::SaveProgress => Metadata { beats: now.beats, filled: now.filled, ..disk },
                _ => disk,
            };
        }
    }

    fn agree(&self, one: usize, other: &Peer) -> Option<usize> {
        let other: usize = other.id.parse().unwrap();
        (self.nodes[one].view().fingerprint == self.nodes[other].view().fingerprint)
            .then_some(other)
    }

    fn act(&mut self, act: Act) {
        match act {
            Act::Join(node) => {
                self.step(node, Event::Join { weight: 1, zones: Zoning::default() });
                self.step(node, Event::Accepted);
            }
            Act::Leave(node) => self.step(node, Event::TakeOut(peer(node).id)),
            Act::Gossip(one, other) => {
                let entries = [self.nodes[one].entries(), self.nodes[other].entries()];
                for (node, entries) in [other, one].into_iter().zip(entries) {
                    self.step(node, Event::Heard(entries));
                }
            }
            Act::Fill(node) => self.fill(node),
            Act::HandOver(node) => self.hand_over(node),
            Act::Reboot(node) => {
                let was_accepted = self.nodes[node].phase().is_accepted();
                self.nodes[node] = started(peer(node), self.disks[node].clone(), 2);
                if was_accepted {
                    self.step(node, Event::Accepted);
                }
            }
        }
    }

    fn fill(&mut self, node: usize) {
        let partitions = self.nodes[node].partitions_that(PartitionState::is_unfilled);
        let mut sources = self.nodes[node].others();
        sources.retain(|source| self.agree(node, source).is_some());
        let mut complete = BTreeSet::new();
        for source in sources.iter().map(|source| source.id.parse::<usize>().unwrap()) {
            complete.extend(self.nodes[source].partitions_that(|state| state == Full));
            let mut fetched = self.records[source].clone();
            fetched.retain(|partition| partitions.contains(partition));
            self.records[node].extend(fetched);
        }
        let revision = self.nodes[node].revision();
        self.step(node, Event::Filled(Fill { revision, partitions, sources, complete }));
    }

    fn hand_over(&mut self, node: usize) {
        let view = self.nodes[node].view().clone();
        for partition in self.nodes[node].partitions_that(|state| state == NotOwned) {
            let owners: Option<Vec<usize>> =
                view.table.owners(partition).map(|owner| self.agree(node, owner)).collect();
            if let Some(owners) = owners.filter(|owners| owners.len() == N)
                && self.records[node].remove(&partition)
            {
                owners.iter().for_each(|owner| _ = self.records[*owner].insert(partition));
            }
        }
        if self.nodes[node].phase() == Leaving && self.records[node].is_empty() {
            self.step(node, Event::Drained);
        }
    }

    fn check(&self, past: &[Act]) {
        for (index, (node, records)) in self.nodes.iter().zip(&self.records).enumerate() {
            let claimed = node.partitions_that(PartitionState::is_whole);
            let mut claimed = claimed.iter().chain(&self.disks[index].filled);
            assert!(claimed.all(|it| records.contains(it)), "{index} claims too much: {past:?}");
            let is_in_table = node.view().table.has(&peer(index).id);
            match node.phase() {
                Serving => assert!(is_in_table, "{past:?}"),
                Leaving => assert!(!is_in_table, "{past:?}"),
                Left => assert!(!is_in_table && records.is_empty(), "{past:?}"),
                phase => assert_eq!(phase, Starting, "{past:?}"),
            }
        }
    }

    fn check_comes_to_rest(mut self, past: &[Act]) {
        let all = 0..self.nodes.len();
        for _ in 0..8 {
            all.clone().chain(all.clone()).for_each(|node| self.act(Act::Gossip(0, node)));
            if self.nodes.iter().all(|node| !node.has_work_to_transfer()) {
                all.clone().for_each(|node| self.act(Act::HandOver(node)));
                for (node, records) in self.nodes.iter().zip(&self.records) {
                    assert!(records.iter().eq(&node.partitions_that(|it| it == Full)), "{past:?}");
                }
                return;
            }
            all.clone().for_each(|node| self.act(Act::Fill(node)));
            all.clone().for_each(|node| self.act(Act::HandOver(node)));
            self.check(past);
        }
        panic!("the ring does not come to rest after {past:?}");
    }

    /// Returns how many orders there were.
    fn search(&self, past: &[Act], to_come: &[Act]) -> usize {
        self.check(past);
        if to_come.is_empty() {
            self.clone().check_comes_to_rest(past);
            return 1;
        }
        let after = |index: usize| {
            let mut rest = to_come.to_vec();
            let act = rest.remove(index);
            let mut world = self.clone();
            world.act(act);
            world.search(&[past, &[act]].concat(), &rest)
        };
        (0..to_come.len()).map(after).sum()
    }
}

#[test]
fn in_any_order_of_events_no_node_claims_what_it_lacks_and_the_ring_comes_to_rest() {
    use Act::*;
    for (founders, acts) in [
        (3, [Join(3), Leave(0), Gossip(0, 3), Gossip(1, 3), Fill(3), HandOver(0)]),
        (4, [Leave(0), Leave(1), Gossip(0, 2), Gossip(1, 2), Fill(2), Reboot(2)]),
        (2, [Join(2), Join(3), Gossip(0, 2), Gossip(2, 3), Fill(2), HandOver(0)]),
        (3, [Join(3), Gossip(0, 3), Gossip(1, 3), HandOver(0), Leave(1), Reboot(0)]),
    ] {
        assert_eq!(World::new(founders, 4).search(&[], &acts), 720);
    }
}
