//! Runs of steps that chance alone would hardly ever put in a row.

use std::time::Duration;

use mydynamo::Quorum;
use rand::{RngExt, seq::SliceRandom};

use super::{troubles::Trouble, writer::Writer};
use crate::script::{Action, Call, Context, Fault, Mishap, NodeFault, Sender, Step, Wait};

/// More than a key may have siblings.
const MANY_DELETES: usize = 105;

impl Writer {
    /// Returns about how many calls it added.
    pub fn perhaps_tell_a_story(&mut self) -> usize {
        match self.rng.random_range(0..100) {
            0..2 => self.many_deletes(),
            2..10 if self.has_disks && self.members.len() > 1 => self.rolling_restarts(),
            10..20 if self.has_disks && self.is_ring && self.members.len() > 2 => {
                self.empty_node_after_a_blackout()
            }
            20..40 if self.reaps && self.has_disks && self.members.len() > 1 => {
                self.new_disks_first()
            }
            20..70 if self.retries => self.hot_key(),
            20..90 if self.reaps && self.members.len() > 1 => self.late_return(),
            _ => 0,
        }
    }

    /// A power cut at every node at once.
    pub fn blackout(&mut self) {
        (0..self.nodes).for_each(|node| self.strike(NodeFault::PowerCut, node));
    }

    /// Restarts one node twice, with little in between.
    pub fn flap(&mut self, node: usize) {
        self.strike(NodeFault::Restart, node);
        for _ in 0..self.rng.random_range(1..6) {
            self.operate(0.4);
            self.pause(1, 30);
        }
        self.strike(NodeFault::Restart, node);
    }

    /// Cuts one node off for a write, and gives it time to hand that over.
    pub fn exile(&mut self, node: usize) {
        for _ in 0..2 {
            let mut put = self.put("k0", Context::Over(Vec::new())).at(node);
            put.quorums.w = Some(Quorum::Count(1));
            self.steps.extend([
                Step::Fault(Fault::Partition(vec![vec![node]])),
                put.into(),
                Step::Fault(Fault::Heal),
                Step::Wait(Wait::Time(Duration::from_millis(600))),
            ]);
        }
    }

    /// Every member is told to leave at about the same moment.
    pub fn exodus(&mut self) {
        for _ in 0..10 {
            self.operate(0.0);
        }
        for node in self.shuffled_members() {
            self.steps.push(Call { background: true, ..Action::Leave.at(node) }.into());
            self.pause(0, 4);
        }
    }

    /// Nodes join and leave, several at once, and nothing goes wrong.
    pub fn come_and_go(&mut self) {
        for _ in 0..3 {
            for _ in 0..25 {
                self.operate(0.0);
                self.pause(0, 50 / self.clients as u64);
            }
            let change = if self.rng.random_bool(0.6) { Trouble::Leave } else { Trouble::Join };
            (0..self.rng.random_range(1..=3)).for_each(|_| self.begin(change));
        }
        for _ in 0..25 {
            self.operate(0.0);
        }
    }

    /// Some nodes die for good, and others may then restart together.
    pub fn end_with_dead_nodes(&mut self) {
        let members = self.shuffled_members();
        let count = self.rng.random_range(1..=2).min(members.len() - 1);
        let (dead, others) = members.split_at(count);
        for node in dead {
            let keeps_its_disk = self.has_disks && self.rng.random();
            self.strike(if keeps_its_disk { NodeFault::Stop } else { NodeFault::Kill }, *node);
        }
        for _ in 0..self.rng.random_range(0..6) {
            self.operate(0.0);
            self.pause(1, 30);
        }
        for node in others {
            if self.has_disks && self.rng.random() {
                self.strike(NodeFault::Reboot, *node);
            }
        }
    }

    /// Deletes of a key that nobody has read, and then a put.
    fn many_deletes(&mut self) -> usize {
        let is_found = self.is_ring && self.rng.random();
        let context = if is_found { Context::Found } else { Context::Over(Vec::new()) };
        let delete = Action::Write { key: "unread".into(), value: None, context };
        let node = self.node();
        (0..MANY_DELETES).for_each(|_| self.tell(delete.clone().at(node)));
        self.tell(self.put("unread", Context::Over(Vec::new())).at(node));
        MANY_DELETES
    }

    /// A key is updated through many restarts and deleted. Then a copy from before all that is back.
    fn rolling_restarts(&mut self) -> usize {
        let mut members = self.shuffled_members();
        let (old, stays_away) = (members[0], self.rng.random());
        self.tell(self.put("old", Context::Remembered).at(old));
        self.pause(60, 100);
        self.strike(if stays_away { NodeFault::Stop } else { NodeFault::Backup }, old);
        members.retain(|node| !stays_away || *node != old);
        let restarts = self.rng.random_range(4..=16);
        for (turn, node) in members.into_iter().cycle().take(restarts).enumerate() {
            self.strike(NodeFault::Reboot, node);
            self.pause(30, 60);
            self.tell(Action::Get { key: "old".into() }.at(node));
            let mut write = self.put("old", Context::Remembered);
            if let Action::Write { value, .. } = &mut write {
                value.take_if(|_| turn + 1 == restarts);
            }
            self.tell(write.at(node));
        }
        self.strike(if stays_away { NodeFault::Reboot } else { NodeFault::Restore }, old);
        3 * restarts
    }

    /// A key is deleted, and its value turns up when the tombstone may be gone: in a message that was
    /// held up, as a hint, or from a backup.
    fn late_return(&mut self) -> usize {
        let members = self.shuffled_members();
        let (first, last) = (members[0], members[members.len() - 1]);
        let has_backup = self.has_disks && self.rng.random();
        if self.rng.random() {
            self.steps.push(Step::Fault(Fault::Partition(vec![vec![last]])));
        }
        for to in members[1..].iter().copied() {
            let mishap = Mishap::Delay(self.milliseconds(100, 900));
            if self.rng.random_bool(0.4) {
                self.steps.push(Step::Fault(Fault::Next { from: first, to, mishap }));
            }
        }
        self.tell(self.put("brief", Context::Remembered).at(first));
        self.pause(1, 100);
        if has_backup {
            self.strike(NodeFault::Backup, first);
        }
        self.tell(
            Action::Write { key: "brief".into(), value: None, context: Context::Remembered }
                .at(first),
        );
        self.steps.push(Step::Fault(Fault::Heal));
        self.pause(200, 1500);
        if has_backup {
            self.strike(NodeFault::Restore, first);
        }
        4
    }

    /// So many writes with ids that the key gets a window for them. Some are sent again later.
    fn hot_key(&mut self) -> usize {
        let count = self.rng.random_range(12..30);
        for _ in 0..count {
            let node = self.node();
            let mut put = self.put("k0", Context::Remembered).at(node);
            put.client = Some("sam".into());
            put.sender = Sender::WithId(format!("w{}", self.steps.len()));
            if self.rng.random_bool(0.2) {
                put.within = Some(self.milliseconds(1, 10));
                self.repeats.push(put.clone());
            }
            self.tell(put);
        }
        count
    }

    /// A ring that has reaped stops. Nodes with new disks are up first, and take a put.
    fn new_disks_first(&mut self) -> usize {
        let members = self.shuffled_members();
        let (new, old) = members.split_at(self.rng.random_range(1..members.len().min(3)));
        let delete =
            Action::Write { key: "brief".into(), value: None, context: Context::Remembered };
        self.tell(delete.at(new[0]));
        self.pause(500, 1000);
        members.iter().for_each(|node| self.strike(NodeFault::Stop, *node));
        new.iter().for_each(|node| self.strike(NodeFault::Restart, *node));
        self.pause(100, 400);
        self.tell(self.put("early", Context::Remembered).at(new[0]));
        old.iter().for_each(|node| self.strike(NodeFault::Reboot, *node));
        2
    }

    /// No node that the empty one can reach has heard from the others since it started.
    fn empty_node_after_a_blackout(&mut self) -> usize {
        let members = self.shuffled_members();
        let (empty, away) = (members[0], members[1..=(members.len() - 1) / 2].to_vec());
        let keys = ["safe0", "safe1", "safe2", "safe3"];
        for key in keys {
            let mut put = self.put(key, Context::Remembered).at(empty);
            put.quorums.pw = Some(Quorum::All);
            self.tell(put);
        }
        self.pause(60, 100);
        self.steps.push(Step::Fault(Fault::Partition(vec![away])));
        self.blackout();
        self.strike(NodeFault::Restart, empty);
        self.pause(200, 400);
        keys.iter().for_each(|key| self.tell(Action::Get { key: key.to_string() }.at(empty)));
        self.endings.push(Step::Fault(Fault::Heal));
        4 * keys.len()
    }

    /// A story has a client of its own, and the script waits for its calls.
    fn tell(&mut self, call: Call) {
        self.steps.push(Call { client: Some("sam".into()), ..call }.into());
    }

    fn put(&self, key: &str, context: Context) -> Action {
        Action::Write { key: key.into(), value: Some(self.new_value()), context }
    }

    fn strike(&mut self, fault: NodeFault, node: usize) {
        self.steps.push(Step::Fault(Fault::Node(fault, node)));
    }

    fn pause(&mut self, least: u64, most: u64) {
        let pause = self.milliseconds(least, most);
        self.steps.push(Step::Wait(Wait::Time(pause)));
    }

    fn shuffled_members(&mut self) -> Vec<usize> {
        let mut members = self.members.clone();
        members.shuffle(&mut self.rng);
        members
    }
}
