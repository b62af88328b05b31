//! Starting, freezing and ending the simulated nodes.

use std::{sync::Arc, time::Duration};

use mydynamo::{
    Error, Peer, Result,
    unstable::{Environment, Joining, Node},
};
use tokio::{task::JoinHandle, time::sleep};

use super::{
    cluster::Simulation,
    disk::{Disk, Platter},
    life::Life,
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
        while self
            .running()
            .iter()
            .any(|(_, node)| node.status().ring.is_some_and(|ring| ring.state != "up"))
        {
            sleep(Duration::from_millis(10)).await;
        }
        self.begin_script();
        Ok(())
    }

    fn peer(&self, index: usize) -> Peer {
        let (host, port) = self.config.nodes()[0].address().rsplit_once(':').unwrap_or_default();
        Peer::new(
            index.to_string(),
            format!("{host}:{}", port.parse::<usize>().unwrap_or(0) + index),
        )
    }

    /// Starts a node. The task that it returns introduces it to the others.
    pub async fn boot(self: &Arc<Self>, index: usize, platter: Platter) -> Result<JoinHandle<()>> {
        let life = Life::begin(&self.shared, index);
        let disk = Disk::open(&self.shared, index, platter);
        self.machines()[index].disk = Some(disk.clone());
        let storage = Arc::new(disk);
        let environment = Environment {
            host: Arc::new(life.clone()),
            transport: Arc::new(Caller { sim: self.clone(), node: index }),
            storage,
        };
        self.state().is_booting = true;
        let node = Node::start(self.config.clone(), self.peer(index), environment).await?;
        self.state().is_booting = false;
        self.machines()[index].running = Some((life.clone(), node.clone()));

        let seeds = (0..self.node_count)
            .filter(|seed| *seed != index)
            .map(|seed| self.peer(seed).address().into());
        let joining = (index >= self.script.setup.nodes)
            .then(|| Joining { seeds: seeds.collect(), weight: 1 });
        let sim = self.clone();
        Ok(tokio::spawn(async move {
            while let Some(Err(error)) = life.run(None, node.introduce(joining.as_ref())).await {
                if let Error::Config(_) = error {
                    return sim.end(index, &format!("nothing: refused, {error}"));
                }
                sleep(JOIN_RETRY).await;
            }
        }))
    }

    /// Ends a node's process, if it has one, and loses its store.
    fn end(&self, node: usize, remark: &str) {
        if self.halt(node, false).is_some() {
            self.state().history.rolled_back(self.now(), node, &Platter::default().records, true);
            self.mark(|| Mark::Holds { node, text: remark.into() });
        }
    }

    /// Ends a node's process, if it has one, and returns what is on its disk.
    fn halt(&self, node: usize, is_clean: bool) -> Option<Platter> {
        let (life, _) = self.machines()[node].running.take()?;
        life.end();
        self.end_crash(node);
        let disk = self.machines()[node].disk.take();
        disk.map(|disk| disk.shut_down(is_clean))
    }

    /// Starts a node again from a disk, which may be older than what it has acknowledged.
    async fn start_from_disk(self: &Arc<Self>, node: usize, kind: NodeFault) -> Result<()> {
        let Some(mut platter) = self.halt(node, kind == NodeFault::Reboot) else { return Ok(()) };
        if kind == NodeFault::Restore {
            platter = self.machines()[node].backup.clone();
        }
        let may_lose = kind == NodeFault::Restore
            || self.script.setup.sync != Some(Sync::Always) && !platter.was_stopped_cleanly;
        self.state().history.rolled_back(self.now(), node, &platter.records, may_lose);
        self.mark(|| Mark::Remark(Fault::Node(kind, node).to_string()));
        self.start_again(node, platter).await
    }

    pub async fn inflict(self: &Arc<Self>, fault: &Fault) -> Result<()> {
        if fault.is_about_holding() {
            return Err(mydynamo::Error::Invalid(format!("`{fault}` needs real sockets")));
        }
        let Fault::Node(kind, node) = *fault else {
            self.mark(|| Mark::Remark(fault.to_string()));
            self.state().links.apply(fault, self.node_count);
            return Ok(());
        };
        let life = self.machines()[node].running.as_ref().map(|(life, _)| life.clone());
        let keeps_it_frozen =
            matches!(kind, NodeFault::Freeze | NodeFault::BreakDisk | NodeFault::Backup);
        if !keeps_it_frozen && life.as_ref().is_some_and(Life::thaw) {
            self.mark(|| Mark::Up { node, outage: Outage::Frozen });
        }
        let event = match kind {
            NodeFault::Freeze if life.as_ref().is_some_and(Life::freeze) => {
                self.machines()[node].upsets += 1;
                self.mark(|| Mark::Down { node, outage: Outage::Frozen, length: None });
                Event::Frozen
            }
            NodeFault::Freeze | NodeFault::Thaw => return Ok(()),
            NodeFault::Kill => {
                self.end(node, "nothing: killed");
                Event::Killed
            }
            NodeFault::Restart => {
                self.end(node, "nothing: restarted empty");
                self.start_again(node, Platter::default()).await?;
                Event::RestartedEmpty
            }
            NodeFault::Reboot | NodeFault::PowerCut | NodeFault::Restore => {
                self.start_from_disk(node, kind).await?;
                match kind {
                    NodeFault::Reboot => Event::Rebooted,
                    NodeFault::PowerCut => Event::PowerCut,
                    _ => Event::Restored,
                }
            }
            NodeFault::BreakDisk | NodeFault::Backup => {
                self.mark(|| Mark::Remark(fault.to_string()));
                let machine = &mut self.machines()[node];
                match &machine.disk {
                    Some(disk) if kind == NodeFault::Backup => machine.backup = disk.platter(),
                    disk => disk.iter().for_each(Disk::break_down),
                }
                return Ok(());
            }
            NodeFault::Join => {
                self.mark(|| Mark::Remark(fault.to_string()));
                self.start_again(node, Platter::default()).await?;
                Event::Joined
            }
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
