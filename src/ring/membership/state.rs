//! A node's place in its ring, as a state machine with no sockets, no disk and no clock.
//!
//! [`NodeState::step`] takes an [`Event`], and returns the [`Effect`]s that its driver must carry out.

use std::{collections::BTreeSet, sync::Arc};

use super::{
    metadata::Metadata,
    phase::{PartitionState, Phase},
    view::View,
};
use crate::{
    Peer,
    causality::NodeId,
    placement::{
        Partition,
        heartbeats::{Beats, Heartbeats},
        moves::Moves,
        roster::Roster,
        zoning::Zoning,
    },
    protocol::Entries,
};

#[derive(Clone, Debug)]
pub enum Event {
    /// This start is on the disk.
    StartRecorded,
    /// Another node's entries have come, and have passed `identity::check_entries`.
    Heard(Entries),
    /// A founder that has lost its store has found its ring at other addresses than the first.
    Recognised {
        cluster: Option<u64>,
    },
    /// The node enters itself in the roster, unless it is there, and adds the zones that it was given.
    Join {
        weight: u16,
        zones: Zoning,
    },
    /// The node has a new address, and the others can reach it there.
    Moved,
    /// The node has passed all checks of its start.
    Accepted,
    /// A fill has fetched some partitions.
    Filled(Fill),
    /// Every member has filled what the roster with this digest gives it.
    AllAreFull {
        digest: u64,
    },
    /// An operator has told this node to leave, or to remove another.
    TakeOut(NodeId),
    /// The store is empty, and no write is on its way there.
    Drained,
    FoundOutdated,
}

#[derive(Clone, Debug)]
pub struct Fill {
    /// The state's revision when the fill began.
    pub revision: u64,
    pub partitions: Vec<Partition>,
    /// The members that have given all that they hold of them.
    pub sources: Vec<Peer>,
    /// Those of the partitions that some source has had in full.
    pub complete: BTreeSet<Partition>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    SaveMembers,
    SaveProgress,
    /// There may be partitions to fill, or records to hand over.
    WakeTransfer,
    /// The store counts as empty again: see `fence`.
    MarkStoreEmpty,
    WarnOfLostStore,
    WarnOfOutdatedStore,
}

#[derive(Clone)]
pub struct NodeState {
    me: Peer,
    n_value: usize,
    phase: Phase,
    partitions: Vec<PartitionState>,
    /// Goes up whenever a fill that is under way may have missed something.
    revision: u64,
    /// `None` until a newcomer has heard from its seed.
    cluster: Option<u64>,
    view: Arc<View>,
    /// The addresses in the roster follow these.
    moves: Moves,
    /// This node at an old address, as some member still has it. `moving` looks into that.
    alias: Option<Peer>,
    /// Every call tells the failure detector something. That changes no phase, so it needs no event.
    pub heartbeats: Heartbeats,
}

impl NodeState {
    pub fn new(
        me: Peer,
        partitions: usize,
        n_value: usize,
        stored: Metadata,
        incarnation: u64,
    ) -> Self {
        let Metadata { cluster, roster, moves, beats, filled, .. } = stored;
        let view = View::new(roster, partitions, n_value);
        let mut heartbeats = Heartbeats::new(me.id.clone(), incarnation);
        heartbeats.watch(view.present().map(|peer| peer.id.clone()));
        // The merge also counts this start, as the one after the last.
        let has_run_before = heartbeats.merge(&beats).of_forgotten_incarnation;
        let filled = BTreeSet::from_iter(filled);
        let state_of = |partition| match view.table.owns(&me.id, partition) {
            false => PartitionState::NotOwned,
            true if filled.contains(&partition) => PartitionState::CatchingUp,
            true if has_run_before => PartitionState::Refilling,
            true => PartitionState::Filling,
        };
        NodeState {
            phase: Phase::Loading,
            partitions: view.table.partitions().map(state_of).collect(),
            revision: 0,
            alias: None,
            me,
            n_value,
            cluster,
            view,
            moves,
            heartbeats,
        }
    }

    pub fn step(&mut self, event: Event) -> Vec<Effect> {
        match (event, self.phase) {
            (_, Phase::Outdated) => Vec::new(),
            (Event::FoundOutdated, _) => {
                self.enter(Phase::Outdated, &[Effect::WarnOfOutdatedStore])
            }
            (Event::StartRecorded, Phase::Loading) => self.enter(Phase::Starting, &[]),
            (Event::Accepted, Phase::Starting) => {
                self.enter(self.phase_by_roster(), &[Effect::SaveMembers, Effect::WakeTransfer])
            }
            (Event::Drained, Phase::Leaving) => {
                let me = self.me.id.clone();
                let mut effects = self.enter(Phase::Left, &[Effect::MarkStoreEmpty]);
                effects.extend(self.change_members(|roster, _| roster.leave(&me, true)));
                effects
            }
            (Event::Drained, Phase::Starting) if self.view.roster.is_gone(&self.me.id) => {
                self.enter(Phase::Left, &[])
            }
            (Event::StartRecorded | Event::Accepted | Event::Drained, _) => Vec::new(),

            (Event::Heard(entries), _) => self.hear(entries),
            (Event::Filled(fill), _) => self.finish_fill(fill),
            (Event::Recognised { cluster }, _) => {
                self.cluster = cluster;
                Vec::new()
            }
            (Event::Join { weight, zones }, _) => {
                let me = self.me.clone();
                self.change_members(|roster, _| {
                    roster.join(me, weight);
                    roster.zoning.merge(&zones);
                })
            }
            (Event::Moved, _) => {
                let me = self.me.clone();
                self.change_members(|_, moves| moves.add(&me))
            }
            (Event::TakeOut(node), _) => {
                // Nobody waits for a removed node. One that leaves is gone only once it is drained.
                let is_gone = node != self.me.id;
                self.change_members(|roster, _| roster.leave(&node, is_gone))
            }
            (Event::AllAreFull { digest }, _) => {
                if digest != self.view.digest || !self.is_full() || !self.has_zones_to_spread() {
                    return Vec::new();
                }
                self.change_members(|roster, _| roster.take_step())
            }
        }
    }

    fn enter(&mut self, phase: Phase, effects: &[Effect]) -> Vec<Effect> {
        self.phase = phase;
        effects.to_vec()
    }

    fn phase_by_roster(&self) -> Phase {
        match self.view.table.has(&self.me.id) {
            false if self.phase == Phase::Left => Phase::Left,
            false => Phase::Leaving,
            true if self.listed_elsewhere().is_some() => Phase::Moved,
            true => Phase::Serving,
        }
    }

    fn hear(&mut self, theirs: Entries) -> Vec<Effect> {
        // A newcomer only asks. It may turn out to have the id of another node.
        let Some(cluster) = theirs.cluster else { return Vec::new() };
        self.cluster.get_or_insert(cluster);
        if let Some(listed) = theirs.roster.get(&self.me.id).filter(|it| it.peer != self.me) {
            self.alias = Some(listed.peer.clone());
        }
        let mut effects = Vec::new();
        if !theirs.roster.is_empty() || theirs.moves != Moves::default() {
            effects = self.change_members(|roster, moves| {
                roster.merge(&theirs.roster);
                moves.merge(&theirs.moves, roster);
            });
        }
        let news = self.heartbeats.merge(&theirs.beats);
        if news.of_forgotten_incarnation {
            // The store is empty or an old copy, whatever the node has concluded so far.
            for state in self.partitions.iter_mut().filter(|it| **it != PartitionState::NotOwned) {
                *state = PartitionState::Refilling;
            }
            self.revision += 1;
            effects.extend([Effect::WarnOfLostStore, Effect::WakeTransfer]);
        }
        if news.of_forgotten_incarnation || news.of_a_start {
            effects.push(Effect::SaveProgress);
        }
        effects
    }

    fn change_members(&mut self, change: impl FnOnce(&mut Roster, &mut Moves)) -> Vec<Effect> {
        let mut roster = self.view.roster.clone();
        let moves_before = self.moves.clone();
        change(&mut roster, &mut self.moves);
        self.moves.peers().for_each(|moved| roster.set_address(moved));
        if roster == self.view.roster {
            return Vec::from_iter((self.moves != moves_before).then_some(Effect::SaveMembers));
        }

        let view = View::new(roster, self.partitions.len(), self.n_value);
        self.revision += u64::from(view.fingerprint != self.view.fingerprint);
        for (partition, state) in view.table.partitions().zip(&mut self.partitions) {
            if !view.table.owns(&self.me.id, partition) {
                *state = PartitionState::NotOwned;
            } else if *state == PartitionState::NotOwned {
                *state = PartitionState::Filling;
            }
        }
        self.heartbeats.watch(view.present().map(|peer| peer.id.clone()));
        self.view = view;
        if self.phase.is_accepted() {
            self.phase = self.phase_by_roster();
        }
        // Progress comes first, so that no restart finds a partition "filled" that was given away.
        vec![Effect::SaveProgress, Effect::SaveMembers, Effect::WakeTransfer]
    }

    fn finish_fill(&mut self, fill: Fill) -> Vec<Effect> {
        if fill.revision != self.revision {
            return Vec::new();
        }
        let has_heard_all = self.is_everyone(&fill.sources);
        let mut has_gained = false;
        for partition in &fill.partitions {
            let state = &mut self.partitions[usize::from(*partition)];
            if *state == PartitionState::CatchingUp {
                // It was whole before, so it need not wait for members that are down.
                *state = PartitionState::Full;
            } else if state.is_lacking() && (has_heard_all || fill.complete.contains(partition)) {
                *state = PartitionState::Full;
                has_gained = true;
            }
        }
        Vec::from_iter(has_gained.then_some(Effect::SaveProgress))
    }

    /// Returns the alias once, to the one task that looks into it.
    pub fn take_alias(&mut self) -> Option<Peer> {
        self.alias.take()
    }
}

/// Questions, which change nothing.
impl NodeState {
    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn view(&self) -> &Arc<View> {
        &self.view
    }

    pub fn cluster(&self) -> Option<u64> {
        self.cluster
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// A peer may name any number.
    pub fn partition(&self, partition: Partition) -> PartitionState {
        self.partitions.get(usize::from(partition)).copied().unwrap_or(PartitionState::NotOwned)
    }

    pub fn partitions_that(&self, are: impl Fn(PartitionState) -> bool) -> Vec<Partition> {
        self.view.table.partitions().filter(|partition| are(self.partition(*partition))).collect()
    }

    pub fn is_full(&self) -> bool {
        self.phase.is_accepted() && !self.partitions.iter().any(|state| state.is_unfilled())
    }

    pub fn has_work_to_transfer(&self) -> bool {
        self.phase.is_accepted()
            && (self.phase == Phase::Leaving || !self.is_full() || self.has_zones_to_spread())
    }

    /// Any node could take the steps of `zoning`. The first does, so that not all keep asking.
    fn has_zones_to_spread(&self) -> bool {
        self.view.table.copies_to_move > 0
            && self.view.table.nodes().first() == Some(&self.me)
            && self.view.without_a_zone().next().is_none()
    }

    /// The other members that may hold data.
    pub fn others(&self) -> Vec<Peer> {
        self.view.present().filter(|peer| peer.id != self.me.id).cloned().collect()
    }

    /// Whether no member that may hold data is missing from `sources`. A majority need not wait for
    /// nodes that none of it has ever heard from, or a cluster could not start with one node down.
    pub fn is_everyone(&self, sources: &[Peer]) -> bool {
        let others = self.others();
        let sources = BTreeSet::from_iter(sources);
        let mut missing = others.iter().filter(|peer| !sources.contains(peer));
        let is_majority = 2 * missing.clone().count() < others.len() + 1;
        is_majority && missing.all(|peer| !self.heartbeats.has_ever_run(&peer.id))
    }

    /// This node as its roster has it, if that is not where it is.
    pub fn listed_elsewhere(&self) -> Option<Peer> {
        let listed = &self.view.roster.get(&self.me.id)?.peer;
        (*listed != self.me).then(|| listed.clone())
    }

    /// Whether a member has another address for this node, and no move that it could learn of says
    /// otherwise. That happens if the node has moved without its folder, and reached nobody at its start.
    pub fn has_an_untold_move(&self) -> bool {
        self.alias.is_some() && !self.moves.peers().any(|moved| *moved == self.me)
    }

    pub fn entries(&self) -> Entries {
        Entries {
            cluster: self.cluster,
            roster: self.view.roster.clone(),
            moves: self.moves.clone(),
            beats: self.fit_to_tell(self.heartbeats.all()),
        }
    }

    /// Entries that have only the beats of these nodes.
    pub fn beats_of<'a>(&self, nodes: impl IntoIterator<Item = &'a NodeId>) -> Entries {
        let beats = self.fit_to_tell(self.heartbeats.of(nodes));
        Entries { cluster: self.cluster, beats, ..Entries::default() }
    }

    /// A process must not beat for a node that may be running elsewhere.
    fn fit_to_tell(&self, mut beats: Beats) -> Beats {
        if self.phase == Phase::Loading || self.listed_elsewhere().is_some() {
            beats.retain(|(node, _)| *node != self.me.id);
        }
        beats
    }

    pub fn metadata(&self) -> Metadata {
        Metadata {
            cluster: self.cluster,
            roster: self.view.roster.clone(),
            moves: self.moves.clone(),
            n_value: self.phase.is_accepted().then_some(self.n_value),
            beats: self.heartbeats.all(),
            filled: self.partitions_that(PartitionState::is_whole),
        }
    }
}
