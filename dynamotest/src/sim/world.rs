//! The simulated cluster: its nodes, the calls that clients make, and the faults of a script.

use std::{sync::Arc, time::Duration};

use futures::future::BoxFuture;
use mydynamo::{
    Config, Error, Result,
    unstable::{Environment, Node, Write},
};
use parking_lot::{Mutex, MutexGuard};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use tokio::time::{Instant, sleep, timeout};

use super::{
    Objection,
    checks::Rules,
    disk::Disk,
    history::History,
    life::Life,
    network::{Network, over_the_wire},
    tally::{Event, Tally},
};
use crate::{
    picture::{Lane, Mark, Outage, Trace},
    play::{Reply, Request, World, outcome},
    script::{Fault, NodeFault, Script},
};

pub struct Simulation {
    pub script: Script,
    pub config: Config,
    started: Instant,
    state: Mutex<State>,
}

pub struct State {
    pub rng: Xoshiro256PlusPlus,
    /// The most milliseconds that a message, and a use of storage, takes by chance.
    jitter: (u64, u64),
    machines: Vec<Machine>,
    pub network: Network,
    pub history: History,
    pub is_traced: bool,
    pub trace: Trace,
    pub tally: Tally,
    pub panic: Option<Objection>,
}

#[derive(Default)]
struct Machine {
    running: Option<(Life, Arc<Node>)>,
    crashed_until: Duration,
}

impl State {
    pub fn latency(&mut self) -> Duration {
        Duration::from_millis(1 + self.rng.random_range(0..=self.jitter.0))
    }

    pub fn disk_delay(&mut self) -> Duration {
        Duration::from_millis(self.rng.random_range(0..=self.jitter.1))
    }

    /// How long after a message its duplicate comes.
    pub fn echo_delay(&mut self) -> Duration {
        self.latency() * 20
    }
}

impl Simulation {
    pub async fn start(script: &Script, is_traced: bool) -> Result<Arc<Simulation>> {
        let (seed, nodes) = (script.setup.seed, script.setup.nodes);
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let state = State {
            jitter: if seed == 0 {
                (0, 0)
            } else {
                (rng.random_range(1..=6), rng.random_range(0..=2))
            },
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
            config,
            started: Instant::now(),
            state: state.into(),
        });
        for node in 0..nodes {
            sim.boot(node).await?;
        }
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

    pub fn now(&self) -> Duration {
        self.started.elapsed()
    }

    pub fn rules(&self) -> Rules {
        Rules::of(&self.script)
    }

    pub fn node_at(&self, address: &str) -> Option<usize> {
        self.config.nodes().iter().position(|node| node.address() == address)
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

    async fn boot(self: &Arc<Self>, index: usize) -> Result<()> {
        let life = Life::begin(self, index);
        let storage = Arc::new(Disk::empty(self, index));
        let environment = Environment {
            host: Arc::new(life.clone()),
            transport: Arc::new(life.clone()),
            storage,
        };
        let node =
            Node::start(self.config.clone(), self.config.nodes()[index].clone(), environment)
                .await?;
        self.state().machines[index] =
            Machine { running: Some((life, node)), ..Machine::default() };
        Ok(())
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
                over_the_wire(&node.put(key, write, quorums).await).map(Reply::Written)
            }
            Request::Get { key, quorums } => {
                over_the_wire(&node.get(key, quorums).await).map(Reply::Read)
            }
            Request::Local { key } => node.local(&key).await.map(Reply::Read),
            Request::Gossip => node.gossip().await.map(|_| Reply::Done),
            Request::Crash { seconds } => {
                node.crash(seconds)?;
                let length = Duration::from_secs(seconds);
                self.state().machines[index].crashed_until = self.now() + length;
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

    fn end_crash(&self, node: usize) {
        if self.is_crashed(node) {
            self.state().machines[node].crashed_until = Duration::ZERO;
            self.mark(|| Mark::Up { node, outage: Outage::Crashed });
        }
    }

    pub async fn inflict(self: &Arc<Self>, fault: &Fault) -> Result<()> {
        let Fault::Node(kind, node) = *fault else {
            self.mark(|| Mark::Remark(fault.to_string()));
            self.state().network.apply(fault, self.script.setup.nodes);
            return Ok(());
        };
        let Some((life, _)) = self.state().machines[node].running.clone() else { return Ok(()) };
        if kind != NodeFault::Freeze && life.thaw() {
            self.mark(|| Mark::Up { node, outage: Outage::Frozen });
        }
        match kind {
            NodeFault::Freeze if life.freeze() => {
                self.state().tally.count(Event::Frozen);
                self.mark(|| Mark::Down { node, outage: Outage::Frozen, length: None });
            }
            NodeFault::Freeze | NodeFault::Thaw => {}
            NodeFault::Restart => {
                life.end();
                self.end_crash(node);
                self.state().tally.count(Event::RestartedEmpty);
                self.state().history.wiped(self.now(), node);
                self.mark(|| Mark::Holds { node, text: "nothing: restarted empty".into() });
                self.boot(node).await?;
            }
        }
        Ok(())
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
            let patience = mydynamo::unstable::request_timeout(&sim.config)
                * (sim.script.setup.nodes as u32 + 3);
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
