//! A ring of real processes, and the faults that it is put through.

use std::{fs, path::PathBuf, process::Command, time::Duration};

use dynamotest::{Processes, eventually};
use futures::future::join_all;
use nix::sys::signal::Signal;

use super::load::Load;
use crate::slow_disks::SlowDisks;

pub const NODES: usize = 5;
/// Longer than `request_timeout`, so that callers give up on what is still to be carried out.
const OUTAGE: Duration = Duration::from_millis(2500);
/// Two of these in a row outlast the 200 ms after which another node is asked.
const SLOW_SYNC: Duration = Duration::from_millis(120);
/// With three owners, this gives a key more actors than a clock has entries by default.
const ROLLING_RESTARTS: usize = 5;

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Freeze,
    StalledSyncs,
    SlowSyncs,
    Kill,
    Backup,
    OldBackup,
}

pub const FAULTS: [Fault; 6] = [
    Fault::Freeze,
    Fault::StalledSyncs,
    Fault::SlowSyncs,
    Fault::Kill,
    Fault::Backup,
    Fault::OldBackup,
];

pub struct Ring {
    pub cluster: Processes,
    disks: SlowDisks,
}

impl Ring {
    pub async fn start(disks: SlowDisks, engine: &str) -> Ring {
        // A fill gives way to the load after each call, and many partitions take many calls.
        let keys =
            [("mode", "ring"), ("partitions", "5"), ("data_dir", "data"), ("storage", engine)];
        Ring { cluster: Processes::start(disks.binary(), (NODES, 2, 2), &keys).await, disks }
    }

    /// Returns when the fault is over. Writes must be acknowledged all the while.
    pub async fn suffer(&mut self, fault: Fault, node: usize, load: &Load) {
        match fault {
            Fault::Freeze => {
                self.cluster.freeze(node);
                load.write_for(OUTAGE).await;
                self.cluster.thaw(node);
            }
            Fault::StalledSyncs => {
                self.disks.set_delay(node, Duration::MAX);
                load.write_for(OUTAGE).await;
                self.disks.set_delay(node, Duration::ZERO);
            }
            Fault::SlowSyncs => {
                (0..NODES).for_each(|node| self.disks.set_delay(node, SLOW_SYNC));
                load.write_for(OUTAGE).await;
                (0..NODES).for_each(|node| self.disks.set_delay(node, Duration::ZERO));
            }
            Fault::Kill => {
                let victims = [node, (node + 1) % NODES];
                victims.iter().for_each(|victim| self.cluster.kill(*victim));
                load.wait_for_writes(20).await;
                for victim in victims {
                    self.cluster.restart(victim).await;
                }
            }
            Fault::Backup => self.back_up_and_restore(node, 0, load).await,
            Fault::OldBackup => self.back_up_and_restore(node, ROLLING_RESTARTS, load).await,
        }
        load.wait_for_writes(20).await;
    }

    async fn back_up_and_restore(&mut self, node: usize, rolling_restarts: usize, load: &Load) {
        let (folder, backup) = (self.data(&format!("node-{node}")), self.data("backup"));
        load.wait_for_writes(50).await;
        self.stop(node).await;
        assert!(Command::new("cp").arg("-R").args([&folder, &backup]).status().unwrap().success());
        self.cluster.restart(node).await;

        // So that the same few keys are written in every life of every node.
        load.use_only_shared_keys(true);
        for restarted in (0..NODES).cycle().take(rolling_restarts * NODES) {
            self.stop(restarted).await;
            self.cluster.restart(restarted).await;
            load.wait_for_writes(10).await;
        }
        load.use_only_shared_keys(false);
        load.wait_for_writes(50).await;
        load.change_shared_keys();

        self.stop(node).await;
        fs::remove_dir_all(&folder).unwrap();
        fs::rename(backup, folder).unwrap();
        self.cluster.restart(node).await;
        // The restore has destroyed one of a write's two copies. No second one may follow before
        // that is made good, or the write could be lost with no promise broken.
        tokio::join!(self.wait_until_up(node), load.wait_for_writes(20));
    }

    /// Waits until no node has anything to fill, hand over or repair.
    pub async fn settle(&self) {
        for node in 0..NODES {
            self.wait_until_up(node).await;
        }
        let is_idle = async |node| {
            let reply = self.cluster.node(node).gossip().await;
            reply.is_ok_and(|reply| reply.peers.iter().all(|peer| peer.sent + peer.pending == 0))
        };
        let all_are_idle = async || !join_all((0..NODES).map(is_idle)).await.contains(&false);
        eventually("the nodes agree", all_are_idle).await;
    }

    async fn wait_until_up(&self, node: usize) {
        let is_up = async || {
            // Left to itself, a fill would give way to the load.
            let _ = self.cluster.node(node).gossip().await;
            let status = self.cluster.node(node).status().await;
            status.is_ok_and(|status| status.ring.is_some_and(|ring| ring.state == "up"))
        };
        eventually(&format!("node {node} is up"), is_up).await;
    }

    async fn stop(&mut self, node: usize) {
        self.cluster.process(node).signal(Signal::SIGTERM);
        self.cluster.wait_until_ended(node).await;
    }

    fn data(&self, name: &str) -> PathBuf {
        self.cluster.config_file().with_file_name("data").join(name)
    }
}
