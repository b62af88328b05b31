//! Scenarios as text. The rubric's suites, the grader and the simulator all play these.
//!
//! `words` splits the text, `parse` reads the steps, and `print` writes them back.

mod expect;
mod fault;
mod large;
mod parse;
mod print;
mod ring;
#[cfg(test)]
mod tests;
mod words;

use std::{collections::BTreeSet, time::Duration};

use bytes::Bytes;
use mydynamo::{Config, Quorums, VectorClock};

pub use expect::{Expectation, Expected, matches, show_entries, show_value};
pub use fault::{Fate, Fault, Mishap, NodeFault, Way, cuts_of};
pub use large::{expand, large_kib};
pub use ring::{AUDITED_KEYS, RingCall, RingFact, SURVEYED_KEYS, numbered_key};
pub use words::quote;

#[derive(Clone, Debug, PartialEq)]
pub struct Script {
    pub setup: Setup,
    pub steps: Vec<Step>,
}

/// The `cluster` line.
#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    pub nodes: usize,
    pub r: usize,
    pub w: usize,
    /// Decides the simulator's delays. With 0, every message takes the same time.
    pub seed: u64,
    /// Gives each simulated node a disk.
    pub sync: Option<Sync>,
    /// Asks for relays between the nodes even if no step needs them.
    pub relays: bool,
    /// Asks for a process for each node of a submission, even if no step needs that.
    pub is_apart: bool,
    /// In a ring, the steps number the nodes by their places in this key's preference list.
    pub order: Option<String>,
    /// Further keys of the configuration.
    pub keys: Vec<(String, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sync {
    Always,
    After(Duration),
}

impl Setup {
    pub fn new(nodes: usize, r: usize, w: usize) -> Setup {
        let (seed, sync, relays, is_apart, order, keys) = Default::default();
        Setup { nodes, r, w, seed, sync, relays, is_apart, order, keys }
    }

    pub fn key(&self, key: &str) -> Option<&str> {
        self.keys.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }

    pub fn is_ring(&self) -> bool {
        self.key("mode") == Some("ring")
    }

    /// A ring's N.
    pub fn n(&self) -> usize {
        self.key("n_value").and_then(|text| text.parse().ok()).unwrap_or(self.nodes.min(3))
    }

    /// Whether it asks for more than a submission takes.
    pub fn has_foreign_keys(&self) -> bool {
        let is_known = |key: &str| self.is_ring() && ["mode", "n_value"].contains(&key);
        self.sync.is_some() || self.keys.iter().any(|(key, _)| !is_known(key))
    }

    pub fn set(&mut self, key: &str, value: impl ToString) {
        self.keys.push((key.into(), value.to_string()));
    }

    pub fn config(&self) -> mydynamo::Result<Config> {
        let lines: String =
            self.keys.iter().map(|(key, value)| format!("{key}={value}\n")).collect();
        format!("{}{lines}", Config::new(self.nodes, self.r, self.w)?).parse()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Call(Call),
    Fault(Fault),
    Wait(Wait),
    /// About the call before it. `line` is where it was written.
    Expect {
        line: usize,
        expectation: Expectation,
        /// The time that the call has to meet it. One that only looks is repeated until then.
        within: Option<Duration>,
    },
}

/// A client's request to one node.
#[derive(Clone, Debug, PartialEq)]
pub struct Call {
    /// A client remembers its last context for each key, and makes one call at a time.
    pub client: Option<String>,
    pub node: usize,
    pub action: Action,
    pub quorums: Quorums,
    pub sender: Sender,
    /// The client gives up after this long.
    pub within: Option<Duration>,
    /// The script goes on without waiting for the reply.
    pub background: bool,
}

/// How a write is sent. Only a ring has other ways than the plain one.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Sender {
    #[default]
    Plain,
    /// Writes of one key with the same id are repeats of the first, and have its context.
    WithId(String),
    /// The routing client, which tries other nodes if this one fails or falls silent.
    Routing,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// A put, or with no value a delete.
    Write {
        key: String,
        value: Option<Bytes>,
        context: Context,
    },
    Get {
        key: String,
    },
    Local {
        key: String,
    },
    /// With no seconds, it lasts until `recover`.
    Crash {
        seconds: Option<u64>,
    },
    Recover,
    Gossip,
    Leave,
    Remove {
        node: usize,
    },
    Ring(RingCall),
}

/// Where a write's context comes from.
#[derive(Clone, Debug, PartialEq)]
pub enum Context {
    /// The client's last get or put of the key.
    Remembered,
    /// The replies to the puts of these values, combined.
    Over(Vec<Bytes>),
    Given(VectorClock),
    /// The client's last get or put of another key, as a confused client would send it.
    OfKey(String),
    /// None at all: the node reads the key, and deletes what it finds.
    Found,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wait {
    /// For all calls in the background.
    Background,
    Time(Duration),
    /// Until the node's crash has ended by itself.
    Node(usize),
}

impl Action {
    pub fn key(&self) -> Option<&str> {
        match self {
            Action::Write { key, .. } | Action::Get { key } | Action::Local { key } => Some(key),
            Action::Ring(RingCall::Owners { key }) => Some(key),
            _ => None,
        }
    }

    /// This action as a plain call to `node`.
    pub fn at(self, node: usize) -> Call {
        let (quorums, sender) = Default::default();
        Call { client: None, node, action: self, quorums, sender, within: None, background: false }
    }
}

impl Step {
    /// Whether the cluster has one more node after it.
    pub fn adds_a_node(&self) -> bool {
        matches!(self, Step::Fault(Fault::Node(NodeFault::Join | NodeFault::Grow, _)))
    }

    /// With each node's number replaced by that place of `order`, if it has one.
    pub fn renumbered(mut self, order: &[usize]) -> Step {
        for node in self.nodes_mut() {
            *node = order.get(*node).copied().unwrap_or(*node);
        }
        self
    }

    /// Whether it begins a crash, or ends one.
    pub fn changes_a_crash(&self) -> bool {
        matches!(
            self,
            Step::Call(Call { action: Action::Crash { .. } | Action::Recover, .. })
                | Step::Wait(Wait::Node(_))
        )
    }

    /// Every node that the step names.
    pub fn nodes_mut(&mut self) -> Vec<&mut usize> {
        match self {
            Step::Call(Call { node, action: Action::Remove { node: other }, .. }) => {
                vec![node, other]
            }
            Step::Call(Call { node, .. })
            | Step::Wait(Wait::Node(node))
            | Step::Fault(Fault::Node(_, node) | Fault::SlowSync { node, .. }) => vec![node],
            Step::Fault(Fault::Cut { from, to } | Fault::Next { from, to, .. }) => vec![from, to],
            Step::Fault(
                Fault::Hold { way: Some(way), .. }
                | Fault::Release(Some(way))
                | Fault::Held { way, .. },
            ) => vec![&mut way.caller, &mut way.callee],
            Step::Expect { expectation, .. } => expectation.nodes_mut(),
            Step::Fault(Fault::Partition(groups)) => groups.iter_mut().flatten().collect(),
            _ => Vec::new(),
        }
    }
}

impl From<Call> for Step {
    fn from(call: Call) -> Step {
        Step::Call(call)
    }
}

impl Script {
    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.steps
            .iter()
            .filter_map(|step| if let Step::Call(call) = step { Some(call) } else { None })
    }

    pub fn faults(&self) -> impl Iterator<Item = &Fault> {
        self.steps
            .iter()
            .filter_map(|step| if let Step::Fault(fault) = step { Some(fault) } else { None })
    }

    /// What its `expect` steps offer, each alternative by itself.
    pub fn expectations(&self) -> impl Iterator<Item = &Expectation> {
        self.steps.iter().flat_map(|step| match step {
            Step::Expect { expectation, .. } => expectation.alternatives(),
            _ => &[],
        })
    }

    /// On real sockets.
    pub fn needs_relays(&self) -> bool {
        self.setup.relays || self.faults().any(Fault::suits_relays) || self.handles_messages()
    }

    /// Whether it holds messages or looks into them, which only the relays can do.
    pub fn handles_messages(&self) -> bool {
        self.faults().any(Fault::is_about_holding)
            || self.expectations().any(Expectation::is_about_messages)
    }

    /// Whether it has something of part three that the simulator lacks.
    pub fn surveys_a_ring(&self) -> bool {
        let is_such = |step: &Step| {
            matches!(
                step,
                Step::Call(Call { action: Action::Ring(_), .. })
                    | Step::Fault(Fault::Node(NodeFault::Grow, _))
            )
        };
        self.setup.order.is_some() || self.steps.iter().any(is_such)
    }

    /// Whether calls overlap, so that one playing may differ from the next.
    pub fn has_races(&self) -> bool {
        self.calls().any(|call| call.background)
    }

    /// Whether each node of a submission must be a process of its own.
    pub fn is_apart(&self) -> bool {
        self.setup.is_apart || self.faults().any(Fault::strikes_a_process)
    }

    /// The value of each put.
    pub fn values(&self) -> impl Iterator<Item = &Bytes> {
        self.calls().filter_map(|call| match &call.action {
            Action::Write { value, .. } => value.as_ref(),
            _ => None,
        })
    }

    /// The founders, and the nodes that join.
    pub fn node_count(&self) -> usize {
        self.setup.nodes + self.steps.iter().filter(|step| step.adds_a_node()).count()
    }

    /// The script without its mentions of values that no earlier step puts, of nodes that none
    /// joins, or of messages that none holds.
    pub fn without_dangling(&self) -> Script {
        let mut draft = Draft::new(self.setup.clone());
        for mut step in self.steps.iter().cloned() {
            if let Step::Call(Call {
                action: Action::Write { key, context: Context::Over(values), .. },
                ..
            }) = &mut step
            {
                values.retain(|value| draft.puts(key, value));
            }
            let (count, joins) = (draft.node_count(), step.adds_a_node());
            if matches!(step, Step::Fault(Fault::Held { .. })) && !draft.has_held {
                continue;
            }
            if step
                .nodes_mut()
                .into_iter()
                .all(|node| if joins { *node == count } else { *node < count })
            {
                draft.push(step);
            }
        }
        draft.script
    }

    /// The indices of its `wait for` steps whose crash has no end.
    pub fn endless_waits(&self) -> Vec<usize> {
        let (mut endless, mut found) = (BTreeSet::new(), Vec::new());
        for (index, step) in self.steps.iter().enumerate() {
            match step {
                Step::Call(Call { action: Action::Crash { seconds: None }, node, .. }) => {
                    endless.insert(node);
                }
                Step::Call(Call { action: Action::Recover, node, .. })
                | Step::Fault(Fault::Node(_, node)) => drop(endless.remove(node)),
                Step::Wait(Wait::Node(node)) if endless.remove(node) => found.push(index),
                _ => {}
            }
        }
        found
    }

    /// In a scenario, such a wait means `recover`.
    pub fn without_endless_waits(mut self) -> Script {
        for index in self.endless_waits() {
            if let Step::Wait(Wait::Node(node)) = self.steps[index] {
                self.steps[index] = Action::Recover.at(node).into();
            }
        }
        self
    }

    /// The same cluster with other steps.
    pub fn with_steps(&self, steps: Vec<Step>) -> Script {
        Script { setup: self.setup.clone(), steps }
    }
}

/// A script that grows step by step. It notes what a new step may refer to, so that none has to
/// search those before it.
struct Draft {
    script: Script,
    joins: usize,
    has_held: bool,
    /// Each key and value that a step puts.
    written: BTreeSet<(String, Bytes)>,
    last_call: Option<Call>,
    /// The keys of the last `load`.
    loaded: usize,
    has_surveyed: bool,
    /// Whether a survey came before the last call.
    can_compare: bool,
}

impl Draft {
    fn new(setup: Setup) -> Draft {
        let script = Script { setup, steps: Vec::new() };
        let (joins, has_held, written, last_call, loaded, has_surveyed, can_compare) =
            Default::default();
        Draft { script, joins, has_held, written, last_call, loaded, has_surveyed, can_compare }
    }

    fn push(&mut self, step: Step) {
        match &step {
            Step::Call(call) => {
                if let Action::Write { key, value: Some(value), .. } = &call.action {
                    self.written.insert((key.clone(), value.clone()));
                }
                self.can_compare = self.has_surveyed;
                match call.action {
                    Action::Ring(RingCall::Load { keys }) => self.loaded = keys,
                    Action::Ring(RingCall::Survey) => self.has_surveyed = true,
                    _ => {}
                }
                self.last_call = Some(call.clone());
            }
            step if step.adds_a_node() => self.joins += 1,
            Step::Fault(Fault::Hold { .. }) => self.has_held = true,
            _ => {}
        }
        self.script.steps.push(step);
    }

    fn node_count(&self) -> usize {
        self.script.setup.nodes + self.joins
    }

    fn puts(&self, key: &str, value: &Bytes) -> bool {
        self.written.contains(&(key.into(), value.clone()))
    }
}
