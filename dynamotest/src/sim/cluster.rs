//! The simulated machines, and doing work on one of them.

use std::{ops::Deref, sync::Arc, time::Duration};

use mydynamo::{Error, Result, unstable::Node};
use parking_lot::{Mutex, MutexGuard};

use super::{
    disk::{Disk, Platter},
    incarnation::Incarnation,
    shared::Shared,
};
use crate::picture::{Mark, Outage};

/// A machine's process and disk need only `shared`, and so cannot reach other machines.
pub struct Simulation {
    pub shared: Arc<Shared>,
    machines: Mutex<Vec<Machine>>,
    /// Each `leave` and `remove` that is under way holds a clone.
    pub member_calls: Arc<()>,
}

#[derive(Default)]
pub struct Machine {
    pub running: Option<(Incarnation, Arc<Node>)>,
    pub disk: Option<Disk>,
    pub backup: Option<Platter>,
    /// The disk of a node that was stopped.
    pub shelved: Option<Platter>,
    /// The lowest epoch that it accepted when it last stopped.
    pub last_floor: u64,
    pub crashed_until: Duration,
    /// `Duration::MAX` while it is frozen.
    pub frozen_until: Duration,
    /// When this incarnation had met the others, and began to serve.
    pub introduced_at: Option<Duration>,
    /// Whether it has ever lost something that it may have acknowledged.
    pub was_wiped: bool,
    /// Whether it has been refused for an outdated store, and not been started since.
    pub was_outdated: bool,
    /// Whether it had no record at its last start.
    pub began_empty: bool,
}

impl Deref for Simulation {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.shared
    }
}

impl Simulation {
    /// No machine runs yet.
    pub fn new(shared: Shared) -> Simulation {
        let machines = (0..shared.node_count).map(|_| Machine::default()).collect();
        Simulation {
            shared: Arc::new(shared),
            machines: Mutex::new(machines),
            member_calls: Arc::default(),
        }
    }

    /// Nodes hold the simulation and it holds them, so it must let go for either to be freed.
    pub fn stop(&self) {
        let machines = std::mem::take(&mut *self.machines());
        drop(machines);
    }

    pub fn machines(&self) -> MutexGuard<'_, Vec<Machine>> {
        self.machines.lock()
    }

    pub fn running(&self) -> Vec<(usize, Arc<Node>)> {
        self.machines()
            .iter()
            .enumerate()
            .filter_map(|(index, machine)| Some((index, machine.running.as_ref()?.1.clone())))
            .collect()
    }

    /// The nodes that have no process.
    pub fn dead(&self) -> Vec<usize> {
        let machines = self.machines();
        (0..machines.len()).filter(|node| machines[*node].running.is_none()).collect()
    }

    pub fn is_crashed(&self, node: usize) -> bool {
        self.now() < self.machines()[node].crashed_until
    }

    pub fn end_crash(&self, node: usize) {
        if self.is_crashed(node) {
            self.machines()[node].crashed_until = self.now();
            self.mark(|| Mark::Up { node, outage: Outage::Crashed });
        }
    }

    pub fn begin_unrest(&self) {
        let now = self.now();
        self.state().history.unrests.begin(now);
        self.note_placements();
    }

    pub fn note_placements(&self) {
        self.running().iter().for_each(|(_, node)| self.note_placement_of(node));
    }

    pub fn note_placement_of(&self, node: &Node) {
        if self.state().history.unrests.is_going_on()
            && let Ok(placement) = node.placement()
        {
            self.state().history.unrests.note(placement);
        }
    }

    /// Does some work in a node's process, as a request that has reached it would.
    pub async fn at_node<T, Work: Future<Output = Result<T>>>(
        &self,
        node: usize,
        cause: Option<usize>,
        work: impl FnOnce(Arc<Node>) -> Work,
    ) -> Result<T> {
        let gone = || Error::Unreachable(format!("node {node} is not running"));
        let (incarnation, node) = self.machines()[node].running.clone().ok_or_else(gone)?;
        incarnation.run(cause, async { work(node).await }).await.ok_or_else(gone)?
    }
}

/// Whether copies are still to be moved into their zones.
pub fn is_spreading(ring: &mydynamo::RingStatus) -> bool {
    ring.zones.as_ref().is_some_and(|zones| zones.copies_to_move > 0)
}
