//! The simulated cluster: its nodes, the calls that clients make, and the faults of a script.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use futures::future::BoxFuture;
use mydynamo::{
    Config, Error, Result,
    unstable::{Node, Write},
};
use parking_lot::{Mutex, MutexGuard};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use tokio::time::{Instant, sleep, timeout};

use super::{
    Objection,
    checks::Rules,
    history::History,
    machines::Machine,
    network::{Network, over_the_wire},
    tally::{Event, Tally},
};
use crate::{
    picture::{Lane, Mark, Outage, Trace},
    play::{Reply, Request, World, outcome},
    script::{Fault, Script},
};

pub struct Simulation {
    pub script: Script,
    /// The founders, and the nodes that join.
    pub node_count: usize,
    pub config: Config,
    founded: Instant,
    /// When the script began, once it has.
    started: OnceLock<Instant>,
    state: Mutex<State>,
}

pub struct State {
    pub rng: Xoshiro256PlusPlus,
    /// The most milliseconds that a message, and a use of storage, takes by chance.
    jitter: (u64, u64),
    pub draws: u64,
    pub is_booting: bool,
    pub machines: Vec<Machine>,
    pub network: Network,
    pub history: History,
    pub is_traced: bool,
    pub trace: Trace,
    pub tally: Tally,
    pub panic: Option<Objection>,
}

impl State {
    pub fn latency(&mut self) -> Duration {
        Duration::from_millis(1 + self.rng.random_range(0..=self.jitter.0))
    }

    pub fn disk_delay(&mut self) -> Duration {
        Duration::from_millis(self.rng.random_range(0..=self.jitter.1))
    }

    /// A disk so slow that peers time out is a fault, and ends with the others.
    pub fn quicken_disks(&mut self) {
        self.jitter.1 = self.jitter.1.min(2);
    }

    /// How long after a message its duplicate comes.
    pub fn echo_delay(&mut self) -> Duration {
        self.latency() * 20
    }
}

impl Simulation {
    pub async fn start(script: &Script, is_traced: bool) -> Result<Arc<Simulation>> {
        let (seed, nodes) = (script.setup.seed, script.node_count());
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let state = State {
            jitter: if seed == 0 {
                (0, 0)
            } else {
                (rng.random_range(1..=6), [0, 0, 1, 2, 2, 25][rng.random_range(0..6)])
            },
            draws: 0,
            is_booting: false,
            rng,
            machines: (0..nodes).map(|_| Machine::default()).collect(),
            network: Network::default(),
            history: History::new(nodes),
            is_traced,
            trace: Trace { nodes, marks: Vec::new() },
            tally: Tally::default(),
            panic: None,
        };
        let config = script.setup.config()?;
        let sim = Arc::new(Simulation {
            script: script.clone(),
            node_count: nodes,
            config,
            started: OnceLock::new(),
            founded: Instant::now(),
            state: state.into(),
        });
        sim.found().await?;
        Ok(sim)
    }

    /// Nodes hold the simulation and it holds them, so it must let go for either to be freed.
    pub fn stop(&self) {
        let machines = std::mem::take(&mut self.state().machines);
        drop(machines);
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn begin_script(&self) {
        self.started.get_or_init(Instant::now);
    }

    /// The time of the script, which the history and the trace use.
    pub fn now(&self) -> Duration {
        self.started.get().map_or(Duration::ZERO, Instant::elapsed)
    }

    /// The time of the nodes, which began earlier.
    pub fn uptime(&self) -> Duration {
        self.founded.elapsed()
    }

    pub fn rules(&self) -> Rules {
        Rules::of(&self.script)
    }

    pub fn node_at(&self, address: &str) -> Option<usize> {
        let port = |address: &str| address.rsplit_once(':')?.1.parse::<usize>().ok();
        port(address)?.checked_sub(port(self.config.nodes()[0].address())?)
    }

    pub fn is_crashed(&self, node: usize) -> bool {
        self.now() < self.state().machines[node].crashed_until
    }

    /// Adds to the trace, if there is one, and returns the mark's number.
    pub fn mark(&self, mark: impl FnOnce() -> Mark) -> Option<usize> {
        let state = &mut *self.state();
        state.is_traced.then(|| {
            state.trace.marks.push((self.now(), mark()));
            state.trace.marks.len() - 1
        })
    }

    /// Does some work in a node's process, as a request that has reached it would.
    pub async fn at_node<T, Work: Future<Output = Result<T>>>(
        &self,
        node: usize,
        cause: Option<usize>,
        work: impl FnOnce(Arc<Node>) -> Work,
    ) -> Result<T> {
        let gone = || Error::Unreachable(format!("node {node} is not running"));
        let (life, node) = self.state().machines[node].running.clone().ok_or_else(gone)?;
        life.run(cause, async { work(node).await }).await.ok_or_else(gone)?
    }

    pub async fn perform(
        &self,
        index: usize,
        cause: Option<usize>,
        request: Request,
    ) -> Result<Reply> {
        let work = async |node: Arc<Node>| match request {
            Request::Write { key, context, value, quorums } => {
                let (key, write, quorums) =
                    over_the_wire(&(key, Write { context, value }, quorums));
                let before = self.fitness(index, &node);
                let reply = over_the_wire(&node.put(key, write, quorums).await);
                if let (Err(Error::Quorum { .. }), Some(step), Some((members, _))) =
                    (&reply, cause, &before)
                    && before == self.fitness(index, &node)
                {
                    self.state().history.members_known.insert(step, members.clone());
                }
                reply.map(Reply::Written)
            }
            Request::Get { key, quorums } => {
                over_the_wire(&node.get(key, quorums).await).map(Reply::Read)
            }
            Request::Local { key } => node.local(&key).await.map(Reply::Read),
            Request::Gossip => node.gossip().await.map(|_| Reply::Done),
            Request::Leave => node.remove(&index.to_string()).await.map(|()| Reply::Done),
            Request::Remove { node: other } => {
                node.remove(&other.to_string()).await.map(|()| Reply::Done)
            }
            Request::Crash { seconds } => {
                node.crash(seconds)?;
                let length = Duration::from_secs(seconds);
                self.state().machines[index].crashed_until = self.now() + length;
                self.state().machines[index].upsets += 1;
                self.state().tally.count(Event::Crashed);
                self.mark(|| Mark::Down {
                    node: index,
                    outage: Outage::Crashed,
                    length: Some(length),
                });
                Ok(Reply::Done)
            }
            Request::Recover => {
                node.recover();
                self.end_crash(index);
                Ok(Reply::Done)
            }
        };
        self.at_node(index, cause, work).await
    }

    /// The members that a node knows of, and a number that changes whenever it is upset itself.
    fn fitness(&self, index: usize, node: &Arc<Node>) -> Option<(Vec<usize>, u64)> {
        let members = node
            .check_up()
            .and(node.placement())
            .ok()?
            .nodes()
            .iter()
            .filter_map(|peer| peer.id().parse().ok())
            .collect();
        let machine = &self.state().machines[index];
        machine.disk.as_ref().filter(|disk| !disk.is_broken()).map(|_| (members, machine.upsets))
    }

    /// A client's message, which is never lost.
    async fn hop(&self, from: &Lane, to: &Lane, label: impl FnOnce() -> String) {
        let is_reply = matches!(from, Lane::Node(_));
        let sent = self.mark(|| Mark::Sent {
            from: from.clone(),
            to: to.clone(),
            label: label(),
            is_reply,
        });
        let latency = self.state().latency();
        sleep(latency).await;
        sent.map(|sent| self.mark(|| Mark::Delivered { sent, is_lost: false }));
    }
}

pub struct SimulatedWorld(pub Arc<Simulation>);

impl World for SimulatedWorld {
    fn call(&self, step: usize, node: usize, request: Request) -> BoxFuture<'_, Result<Reply>> {
        let sim = &self.0;
        Box::pin(async move {
            let (client, server) = (Lane::of_step(&sim.script, step), Lane::Node(node));
            sim.hop(&client, &server, || request.to_string()).await;
            // As long as the node may take to try every peer, and as a real client waits.
            let patience =
                mydynamo::unstable::request_timeout(&sim.config) * (2 * sim.node_count as u32 + 3);
            let silent = |_| Error::Timeout("the node did not answer".into());
            let reply =
                timeout(patience, sim.perform(node, Some(step), request)).await.map_err(silent)?;
            sim.hop(&server, &client, || outcome(&reply)).await;
            reply
        })
    }

    fn fault<'a>(&'a self, fault: &'a Fault) -> BoxFuture<'a, Result<()>> {
        Box::pin(self.0.inflict(fault))
    }

    fn is_fatal(&self, _: &Error) -> bool {
        false
    }
}
