//! Starting, freezing and ending the simulated nodes.

use std::{sync::Arc, time::Duration};

use mydynamo::{
    Error, Result,
    unstable::{Environment, Joining, Node, Storage, with_moved, with_zone_for},
};
use tokio::{task::JoinHandle, time::sleep};

use super::{
    cluster::{Machine, Simulation, is_spreading},
    disk::{Disk, Platter},
    history::Loss,
    incarnation::Incarnation,
    network::Caller,
    shared::Shared,
    tally::Event,
};
use crate::{
    picture::{Mark, Outage},
    script::{Fault, NodeFault, Script, Sync},
};

/// How soon an operator tries a join again that no seed has answered.
const JOIN_RETRY: Duration = Duration::from_millis(200);

impl Simulation {
    pub async fn start(script: &Script, is_traced: bool) -> Result<Arc<Simulation>> {
        let sim = Arc::new(Simulation::new(Shared::new(script, is_traced)?));
        sim.found().await?;
        Ok(sim)
    }

    /// Starts the founders, and waits until they are ready.
    async fn found(self: &Arc<Self>) -> Result<()> {
        for node in 0..self.script.setup.nodes {
            self.boot(node, Platter::default()).await?;
        }
        while self.running().iter().any(|(_, node)| {
            node.status().ring.is_some_and(|ring| {
                ring.state != "up" || is_spreading(&ring) || ring.keys_to_hand_over > 0
            })
        }) {
            sleep(Duration::from_millis(10)).await;
        }
        // The founding is no part of the script, so no power cut of the script may undo it.
        for node in (0..self.script.setup.nodes).filter(|_| self.script.setup.is_ring()) {
            let Some(disk) = self.machines()[node].disk.clone() else { continue };
            disk.flush().await?;
        }
        // A node that starts empty has forgotten the steps that have spread the copies.
        if self.current_config()?.to_string().contains("zones=") {
            let unrests = &mut self.state().history.unrests;
            unrests.begin(Duration::ZERO);
            unrests.end(Duration::ZERO);
        }
        self.begin_script();
        Ok(())
    }

    /// Starts a node. The task that it returns introduces it to the others.
    pub async fn boot(self: &Arc<Self>, index: usize, platter: Platter) -> Result<JoinHandle<()>> {
        // It may have forgotten a change of members.
        if self.state().history.unrests.has_had_any() {
            self.begin_unrest();
        }
        let incarnation = Incarnation::begin(&self.shared, index);
        let is_empty = platter.records.values().all(|record| record.is_empty());
        self.machines()[index].began_empty = is_empty;
        let disk = Disk::open(&self.shared, index, platter);
        self.machines()[index].disk = Some(disk.clone());
        self.machines()[index].was_outdated = false;
        let storage = Arc::new(disk);
        let environment = Environment {
            host: Arc::new(incarnation.clone()),
            transport: Arc::new(Caller { sim: self.clone(), node: index }),
            storage,
        };
        let mut config = with_zone_for(self.current_config()?, index);
        // The operator says `--moved` whenever the node asks for it.
        if self.state().moves.contains_key(&index) {
            config = with_moved(config);
        }
        self.state().is_booting = true;
        let node = Node::start(config, self.peer(index), environment).await?;
        self.state().is_booting = false;
        self.state().nodes.insert(index, Arc::downgrade(&node));
        self.machines()[index].running = Some((incarnation.clone(), node.clone()));
        self.forget_lost_epochs();
        self.note_placement_of(&node);
        let epochs = self.running().iter().map(|(_, node)| node.epochs().current).max();
        let highest = self.state().highest_epoch.max(epochs.unwrap_or(0));
        self.state().has_booted_an_old_store |= !is_empty && node.epochs().current < highest;

        let sim = self.clone();
        Ok(tokio::spawn(async move {
            while let Some(result) =
                incarnation.run(None, node.introduce(sim.joining(index).as_ref())).await
            {
                match result {
                    Ok(()) => return sim.machines()[index].introduced_at = Some(sim.now()),
                    Err(error @ Error::Config(_)) => {
                        let is_outdated =
                            node.status().ring.is_some_and(|ring| ring.state == "outdated");
                        sim.state().tally.count_if(is_outdated, Event::Outdated);
                        sim.machines()[index].was_outdated = is_outdated;
                        if is_outdated {
                            sim.state().history.given_up(index);
                        }
                        return sim.end(index, &format!("nothing: refused, {error}"));
                    }
                    Err(_) => sleep(JOIN_RETRY).await,
                }
            }
        }))
    }

    /// A node that is no founder is given the present addresses of all others.
    fn joining(&self, node: usize) -> Option<Joining> {
        let others = (0..self.node_count).filter(|seed| *seed != node);
        let seeds = others.map(|seed| self.peer(seed).address().into()).collect();
        (node >= self.script.setup.nodes).then_some(Joining { seeds, weight: 1 })
    }

    /// Ends a node's process, if it has one, and loses its store.
    fn end(&self, node: usize, remark: &str) {
        if self.halt(node, false).is_some() {
            self.roll_back(node, &Platter::default(), Some(Loss::Everything));
            self.forget_lost_epochs();
            self.mark(|| Mark::Holds { node, text: remark.into() });
        }
    }

    /// A reaped tombstone is lost like any write, once no member's store knows of its epoch.
    fn forget_lost_epochs(&self) {
        let floor_of = |machine: &Machine| match (&machine.running, &machine.shelved) {
            (Some((_, node)), _) if node.status().ring?.state != "left" => {
                Some(node.epochs().floor)
            }
            (None, Some(_)) => Some(machine.last_floor),
            _ => None,
        };
        if !self.state().history.fenced.is_empty() {
            let floor = self.machines().iter().filter_map(floor_of).max().unwrap_or(0);
            self.state().history.fenced.retain(|epoch, _| *epoch <= floor);
        }
    }

    /// Ends a node's process, if it has one, and returns what is on its disk.
    fn halt(&self, node: usize, is_clean: bool) -> Option<Platter> {
        let running = self.machines()[node].running.take();
        let Some((incarnation, running)) = running else {
            return self.machines()[node].shelved.take();
        };
        self.machines()[node].last_floor = running.epochs().floor;
        let highest = self.state().highest_epoch.max(running.epochs().current);
        self.state().highest_epoch = highest;
        incarnation.end();
        self.machines()[node].introduced_at = None;
        self.end_crash(node);
        let disk = self.machines()[node].disk.take();
        disk.map(|disk| disk.shut_down(is_clean))
    }

    fn roll_back(&self, node: usize, platter: &Platter, loss: Option<Loss>) {
        self.machines()[node].was_wiped |= loss.is_some();
        self.state().history.rolled_back(self.now(), node, &platter.records, loss);
    }

    /// Ends a node's process. The disk that it is left with may be older than what it has
    /// acknowledged. Unless it is to stay stopped, it starts again from that.
    async fn stop_with_disk(self: &Arc<Self>, node: usize, kind: NodeFault) -> Result<()> {
        let is_clean =
            matches!(kind, NodeFault::Reboot | NodeFault::Stop | NodeFault::Move | NodeFault::Zone);
        let Some(mut platter) = self.halt(node, is_clean) else { return Ok(()) };
        let is_synced = self.script.setup.sync == Some(Sync::Always) || platter.was_stopped_cleanly;
        let mut loss = (!is_synced).then_some(Loss::Unsynced);
        if kind == NodeFault::Restore {
            let backup = self.machines()[node].backup.clone();
            loss = Some(if backup.is_some() { Loss::SinceBackup } else { Loss::Everything });
            platter = backup.unwrap_or_default();
        }
        self.roll_back(node, &platter, loss);
        self.mark(|| Mark::Remark(Fault::Node(kind, node).to_string()));
        if kind == NodeFault::Move {
            *self.state().moves.entry(node).or_default() += 1;
        } else if kind == NodeFault::Stop {
            self.machines()[node].shelved = Some(platter);
            return Ok(());
        }
        self.start_again(node, platter).await
    }

    /// Starts a node that has no process, with its disk if it still has one.
    pub async fn revive(self: &Arc<Self>, node: usize) -> Result<()> {
        let platter = self.machines()[node].shelved.take();
        self.boot(node, platter.unwrap_or_default()).await.map(drop)
    }

    pub async fn inflict(self: &Arc<Self>, fault: &Fault) -> Result<()> {
        use NodeFault::{Backup, BreakDisk, Copy, Mend, Misconfigure, Misjoin, Stall};
        match *fault {
            _ if fault.is_about_holding() => {
                return Err(Error::Invalid(format!("`{fault}` needs real sockets")));
            }
            Fault::Node(Backup | BreakDisk | Mend | Stall, node) | Fault::SlowSync { node, .. } => {
                self.inflict_on_disk(fault, node)
            }
            Fault::Node(kind @ (Copy | Misconfigure | Misjoin), node) => {
                self.make_mistake(kind, node).await?
            }
            Fault::Node(kind, node) => return self.inflict_on_process(kind, node).await,
            _ => self.state().links.apply(fault, self.node_count),
        }
        self.mark(|| Mark::Remark(fault.to_string()));
        Ok(())
    }

    fn inflict_on_disk(&self, fault: &Fault, node: usize) {
        let Some(disk) = self.machines()[node].disk.clone() else { return };
        match fault {
            Fault::Node(NodeFault::Backup, _) => {
                self.machines()[node].backup = Some(disk.platter())
            }
            Fault::Node(NodeFault::BreakDisk, _) => disk.break_down(),
            Fault::Node(NodeFault::Stall, _) => {
                self.state().tally.count(Event::Stalled);
                disk.stall();
            }
            Fault::SlowSync { time, .. } => {
                self.state().tally.count(Event::SlowSyncs);
                disk.slow_down(*time);
            }
            _ => disk.mend(),
        }
    }

    async fn inflict_on_process(self: &Arc<Self>, kind: NodeFault, node: usize) -> Result<()> {
        let incarnation =
            self.machines()[node].running.as_ref().map(|(incarnation, _)| incarnation.clone());
        if kind != NodeFault::Freeze && incarnation.as_ref().is_some_and(Incarnation::thaw) {
            self.machines()[node].frozen_until = self.now();
            self.mark(|| Mark::Up { node, outage: Outage::Frozen });
        }
        let event = match kind {
            NodeFault::Freeze if incarnation.as_ref().is_some_and(Incarnation::freeze) => {
                self.machines()[node].frozen_until = Duration::MAX;
                self.mark(|| Mark::Down { node, outage: Outage::Frozen, length: None });
                Event::Frozen
            }
            NodeFault::Kill => {
                self.end(node, "nothing: killed");
                Event::Killed
            }
            NodeFault::Restart => {
                self.end(node, "nothing: restarted empty");
                self.start_again(node, Platter::default()).await?;
                Event::RestartedEmpty
            }
            NodeFault::Reboot
            | NodeFault::PowerCut
            | NodeFault::Restore
            | NodeFault::Stop
            | NodeFault::Move => {
                self.stop_with_disk(node, kind).await?;
                match kind {
                    NodeFault::Reboot => Event::Rebooted,
                    NodeFault::PowerCut => Event::PowerCut,
                    NodeFault::Stop => Event::Stopped,
                    NodeFault::Move => Event::Moved,
                    _ => Event::Restored,
                }
            }
            NodeFault::Zone => {
                self.state().are_zones_given = true;
                self.begin_unrest();
                self.stop_with_disk(node, kind).await?;
                Event::Zoned
            }
            NodeFault::Join => {
                self.begin_unrest();
                self.mark(|| Mark::Remark(Fault::Node(kind, node).to_string()));
                self.start_again(node, Platter::default()).await?;
                Event::Joined
            }
            _ => return Ok(()),
        };
        self.state().tally.count(event);
        Ok(())
    }

    async fn start_again(self: &Arc<Self>, node: usize, platter: Platter) -> Result<()> {
        let introduction = self.boot(node, platter).await?;
        // A script that is written by hand expects the node to serve in its next step.
        if self.script.setup.seed == 0 {
            let _ = tokio::time::timeout(Duration::from_secs(10), introduction).await;
        }
        Ok(())
    }
}
