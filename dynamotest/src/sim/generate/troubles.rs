//! The faults that strike between a seed's calls.

use rand::{RngExt, seq::SliceRandom};

use super::writer::Writer;
use crate::script::{Action, Call, Fault, Mishap, NodeFault, Step};

#[derive(Clone, Copy)]
pub enum Trouble {
    Mishap,
    Partition,
    Cut,
    Crash,
    Freeze,
    Restart,
    Flap,
    Exile,
    Join,
    Leave,
    Remove,
    Move,
    Mistake(NodeFault),
    CutOffZone,
    KillZone,
    GiveZones,
    Disk(NodeFault),
    Blackout,
    SlowSync,
}

impl Writer {
    pub fn begin(&mut self, trouble: Trouble) {
        let mut nodes: Vec<usize> = if self.rng.random_bool(0.9) {
            self.members.clone()
        } else {
            (0..self.nodes).collect()
        };
        nodes.shuffle(&mut self.rng);
        let (from, to) = (nodes[0], nodes[nodes.len() - 1]);
        let in_background =
            |action: Action| Step::Call(Call { background: true, ..action.at(from) });
        let at_node = |fault| Step::Fault(Fault::Node(fault, from));
        let (step, ending) = match trouble {
            Trouble::Crash if self.rng.random_bool(0.1) => {
                (in_background(Action::Crash { seconds: Some(1) }), None)
            }
            Trouble::Crash => (
                in_background(Action::Crash { seconds: None }),
                Some(in_background(Action::Recover)),
            ),
            Trouble::Freeze => (at_node(NodeFault::Freeze), Some(at_node(NodeFault::Thaw))),
            Trouble::Restart => (at_node(NodeFault::Restart), None),
            Trouble::Disk(NodeFault::BreakDisk) => {
                (at_node(NodeFault::BreakDisk), Some(at_node(NodeFault::Reboot)))
            }
            Trouble::Disk(NodeFault::Restore) => {
                (at_node(NodeFault::Backup), Some(at_node(NodeFault::Restore)))
            }
            Trouble::Disk(NodeFault::Stop) => {
                (at_node(NodeFault::Stop), Some(at_node(NodeFault::Reboot)))
            }
            Trouble::Disk(NodeFault::Stall) => {
                // Some outlast any client's patience.
                let ends = self.rng.random_bool(0.9);
                (at_node(NodeFault::Stall), ends.then(|| at_node(NodeFault::Mend)))
            }
            Trouble::SlowSync => {
                let slow = Fault::SlowSync { node: from, time: self.milliseconds(15, 120) };
                (Step::Fault(slow), Some(at_node(NodeFault::Mend)))
            }
            Trouble::Disk(fault) | Trouble::Mistake(fault) => (at_node(fault), None),
            // Two that move before either has heard of the other may never meet again.
            Trouble::Move if std::mem::replace(&mut self.has_moved, true) => return,
            Trouble::Move => (at_node(NodeFault::Move), None),
            Trouble::CutOffZone => (
                Step::Fault(Fault::Partition(vec![self.zone_of(from)])),
                Some(Step::Fault(Fault::Heal)),
            ),
            Trouble::KillZone => return self.kill_zone(from),
            Trouble::GiveZones => {
                self.endings.extend(
                    (0..self.nodes).map(|node| Step::Fault(Fault::Node(NodeFault::Zone, node))),
                );
                (at_node(NodeFault::Zone), None)
            }
            Trouble::Blackout => return self.blackout(),
            Trouble::Flap => return self.flap(from),
            Trouble::Exile if self.rng.random_bool(0.7) => return,
            Trouble::Exile => return self.exile(from),
            Trouble::Join if self.nodes >= 8 => return,
            Trouble::Join => {
                self.members.push(self.nodes);
                self.nodes += 1;
                (Step::Fault(Fault::Node(NodeFault::Join, self.nodes - 1)), None)
            }
            _ if from == to => return,
            Trouble::Leave | Trouble::Remove if !self.may_go(from) => return,
            Trouble::Leave => (in_background(Action::Leave), None),
            Trouble::Remove => {
                // Now and then, the operator is wrong, and the node is still running.
                if self.rng.random_bool(0.7) {
                    self.steps.push(at_node(NodeFault::Kill));
                }
                (
                    Step::Call(Call { background: true, ..Action::Remove { node: from }.at(to) }),
                    None,
                )
            }
            Trouble::Partition => {
                nodes.truncate(self.rng.random_range(1..nodes.len()));
                (Step::Fault(Fault::Partition(vec![nodes])), Some(Step::Fault(Fault::Heal)))
            }
            Trouble::Cut => (Step::Fault(Fault::Cut { from, to }), Some(Step::Fault(Fault::Heal))),
            Trouble::Mishap => {
                let delay = Mishap::Delay(self.milliseconds(5, 150));
                let mishap = [Mishap::LoseRequest, Mishap::LoseReply, Mishap::Duplicate, delay]
                    [self.rng.random_range(0..4)];
                (Step::Fault(Fault::Next { from, to, mishap }), None)
            }
        };
        self.steps.push(step);
        self.endings.extend(ending);
    }

    /// The nodes that share a zone with this one.
    fn zone_of(&self, node: usize) -> Vec<usize> {
        let zone = |node: usize| self.zones[node % self.zones.len()];
        (0..self.nodes).filter(|other| zone(*other) == zone(node)).collect()
    }

    fn kill_zone(&mut self, node: usize) {
        let (fault, ending) = if self.has_disks {
            (NodeFault::Stop, NodeFault::Reboot)
        } else {
            (NodeFault::Kill, NodeFault::Restart)
        };
        for node in self.zone_of(node) {
            self.steps.push(Step::Fault(Fault::Node(fault, node)));
            self.endings.push(Step::Fault(Fault::Node(ending, node)));
        }
    }

    /// Takes a node off the members, if N others remain.
    fn may_go(&mut self, node: usize) -> bool {
        let may_go = self.members.len() > self.replicas;
        self.members.retain(|member| !may_go || *member != node);
        may_go
    }
}
