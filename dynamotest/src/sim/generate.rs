//! From a seed to a script: a cluster, concurrent clients, and a mix of faults.

use std::time::Duration;

use mydynamo::Quorum;
use rand::{
    RngExt, SeedableRng,
    rngs::Xoshiro256PlusPlus,
    seq::{IndexedRandom, SliceRandom},
};

use crate::script::{
    Action, Call, Context, Fault, Mishap, NodeFault, Script, Setup, Step, Sync, Wait,
};

const OPERATIONS: usize = 100;
const CLIENTS: [&str; 5] = ["ann", "bob", "cat", "dan", "eve"];

#[derive(Clone, Copy)]
enum Trouble {
    Mishap,
    Partition,
    Cut,
    Crash,
    Freeze,
    Restart,
    /// Restarts one node twice, with little in between.
    Flap,
    /// Cuts one node off for a write, and gives it time to hand that over.
    Exile,
    Join,
    Leave,
    Remove,
    Disk(NodeFault),
    /// A power cut at every node at once.
    Blackout,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Mode {
    Course,
    Ring,
}

/// Without a mode, even seeds are course mode's and odd ones ring mode's.
pub fn script_of_seed(seed: u64, mode: Option<Mode>) -> Script {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let is_ring = mode.map_or(seed % 2 == 1, |mode| mode == Mode::Ring);
    let nodes = [1, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 6][rng.random_range(0..12)];
    let replicas =
        if is_ring { nodes.min([1, 2, 2, 3, 3, 3][rng.random_range(0..6)]) } else { nodes };
    let mut setup =
        Setup::new(nodes, rng.random_range(1..=replicas), rng.random_range(1..=replicas));
    setup.seed = rng.random_range(1..1_000_000);
    setup.set("request_timeout", "80ms");
    use Trouble::*;
    let mut troubles = vec![Mishap, Mishap, Partition, Cut, Crash, Freeze, Restart, Flap];
    if is_ring {
        setup.set("mode", "ring");
        setup.set("n_value", replicas);
        setup.set("partitions", rng.random_range(1..=12));
        setup.set("gossip_interval", "200ms");
        setup.set("anti_entropy_interval", "1s");
        troubles.extend([Exile, Join, Leave, Remove]);
    } else {
        setup.set("versioning", ["vector", "vector_lenient", "dotted"][rng.random_range(0..3)]);
        if rng.random_bool(0.15) {
            setup.set("gossip_interval", "80ms");
        }
    }
    if is_ring || setup.key("versioning") == Some("dotted") {
        setup.set("max_clock_entries", [1, 2, 10, 100][rng.random_range(0..4)]);
    }
    setup.sync = [
        None,
        None,
        Some(Sync::Always),
        Some(Sync::Always),
        Some(Sync::After(Duration::from_millis(50))),
    ][rng.random_range(0..5)];
    if setup.sync.is_some() {
        troubles.extend(
            [
                NodeFault::Reboot,
                NodeFault::PowerCut,
                NodeFault::PowerCut,
                NodeFault::BreakDisk,
                NodeFault::Restore,
            ]
            .map(Disk),
        );
        troubles.push(Blackout);
    }
    // A run with only some kinds of fault gets deeper into each than a run with all of them.
    troubles.retain(|trouble| {
        rng.random_bool(if matches!(trouble, Restart | Flap | Exile | Disk(NodeFault::Restore)) {
            0.3
        } else {
            0.5
        })
    });
    let mut writer = Writer {
        nodes,
        replicas,
        is_ring,
        members: (0..nodes).collect(),
        clients: rng.random_range(1..=CLIENTS.len()),
        keys: rng.random_range(1..=4),
        gives_up: rng.random_bool(0.4),
        steps: Vec::new(),
        endings: Vec::new(),
        rng,
    };
    writer.write_all(&troubles);
    Script { setup, steps: writer.steps }
}

struct Writer {
    rng: Xoshiro256PlusPlus,
    /// With those that have joined.
    nodes: usize,
    replicas: usize,
    is_ring: bool,
    /// Those that have not been told to go.
    members: Vec<usize>,
    clients: usize,
    keys: usize,
    gives_up: bool,
    steps: Vec<Step>,
    /// The steps that end the faults which are going on.
    endings: Vec<Step>,
}

impl Writer {
    fn write_all(&mut self, troubles: &[Trouble]) {
        let (trouble_rate, gossip_rate) =
            (self.rng.random_range(0.03..0.3), self.rng.random_range(0.0..0.25));
        // A ring gossips by itself.
        let gossip_rate = if self.is_ring { gossip_rate / 8.0 } else { gossip_rate };
        let mut operations = 0;
        while operations < OPERATIONS {
            if self.rng.random_bool(trouble_rate)
                && let Some(trouble) = troubles.choose(&mut self.rng)
            {
                self.begin(*trouble);
            }
            if self.rng.random_bool((0.1 * self.endings.len() as f64).min(1.0)) {
                let ending = self.endings.swap_remove(self.rng.random_range(0..self.endings.len()));
                self.steps.push(ending);
            }
            operations += self.operate(gossip_rate);
            // Clients take about 20 ms for an operation, and should neither idle nor fall behind.
            let pause = self.milliseconds(0, 50 / self.clients as u64);
            self.steps.extend((!pause.is_zero()).then_some(Step::Wait(Wait::Time(pause))));
        }
    }

    /// Returns the number of calls that it added.
    fn operate(&mut self, gossip_rate: f64) -> usize {
        if self.rng.random_bool(gossip_rate) {
            self.call(None, Action::Gossip);
            return 1;
        }
        let client = Some(CLIENTS[self.rng.random_range(0..self.clients)]);
        let key = format!("k{}", self.rng.random_range(0..self.keys));
        let (reads, writes) =
            [(true, true), (true, true), (true, false), (false, true)][self.rng.random_range(0..4)];
        if reads {
            self.call(client, Action::Get { key: key.clone() });
        }
        if writes {
            let value = self.rng.random_bool(0.88).then(|| format!("v{}", self.steps.len()).into());
            let context = if !reads && self.rng.random() {
                Context::Over(Vec::new())
            } else {
                Context::Remembered
            };
            self.call(client, Action::Write { key, value, context });
        }
        usize::from(reads) + usize::from(writes)
    }

    fn call(&mut self, client: Option<&str>, action: Action) {
        let mut call =
            Call { client: client.map(Into::into), background: true, ..action.at(self.node()) };
        if self.gives_up && self.rng.random_bool(0.15) {
            call.within = Some(self.milliseconds(1, 25));
        }
        let mut quorum = |chance| {
            self.rng
                .random_bool(chance)
                .then(|| Quorum::Count(self.rng.random_range(1..=self.replicas as u32)))
        };
        let (all, owners) = (quorum(0.1), quorum(if self.is_ring { 0.3 } else { 0.0 }));
        match call.action {
            Action::Get { .. } => (call.quorums.r, call.quorums.pr) = (all, owners),
            Action::Write { .. } => (call.quorums.w, call.quorums.pw) = (all, owners),
            _ => {}
        }
        self.steps.push(call.into());
    }

    fn begin(&mut self, trouble: Trouble) {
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
            Trouble::Disk(fault) => (at_node(fault), None),
            Trouble::Blackout => {
                return self.steps.extend(
                    (0..self.nodes).map(|node| Step::Fault(Fault::Node(NodeFault::PowerCut, node))),
                );
            }
            Trouble::Flap => {
                let restart = at_node(NodeFault::Restart);
                self.steps.push(restart.clone());
                for _ in 0..self.rng.random_range(1..6) {
                    self.operate(0.4);
                    let pause = self.milliseconds(1, 30);
                    self.steps.push(Step::Wait(Wait::Time(pause)));
                }
                (restart, None)
            }
            Trouble::Exile if self.rng.random_bool(0.7) => return,
            Trouble::Exile => {
                for _ in 0..2 {
                    let value = Some(format!("v{}", self.steps.len()).into());
                    let mut put = Action::Write {
                        key: "k0".into(),
                        value,
                        context: Context::Over(Vec::new()),
                    }
                    .at(from);
                    put.quorums.w = Some(Quorum::Count(1));
                    let rest = Step::Wait(Wait::Time(Duration::from_millis(600)));
                    self.steps.extend([
                        Step::Fault(Fault::Partition(vec![vec![from]])),
                        put.into(),
                        Step::Fault(Fault::Heal),
                        rest,
                    ]);
                }
                return;
            }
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

    /// Takes a node off the members, if N others remain.
    fn may_go(&mut self, node: usize) -> bool {
        let may_go = self.members.len() > self.replicas;
        self.members.retain(|member| !may_go || *member != node);
        may_go
    }

    /// Mostly a member.
    fn node(&mut self) -> usize {
        let any = self.rng.random_range(0..self.nodes);
        if self.rng.random_bool(0.05) {
            any
        } else {
            self.members[self.rng.random_range(0..self.members.len())]
        }
    }

    fn milliseconds(&mut self, least: u64, most: u64) -> Duration {
        Duration::from_millis(self.rng.random_range(least..=most))
    }
}
