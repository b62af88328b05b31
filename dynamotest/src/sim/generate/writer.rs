//! A script as it is being written, and the clients' calls in it.

use std::time::Duration;

use bytes::Bytes;
use mydynamo::Quorum;
use rand::{RngExt, rngs::Xoshiro256PlusPlus};

use crate::script::{Action, Call, Context, Sender, Step};

pub const CLIENTS: [&str; 5] = ["ann", "bob", "cat", "dan", "eve"];

pub struct Writer {
    pub rng: Xoshiro256PlusPlus,
    /// With those that have joined.
    pub nodes: usize,
    pub replicas: usize,
    pub is_ring: bool,
    pub has_disks: bool,
    /// Those that have not been told to go.
    pub members: Vec<usize>,
    pub clients: usize,
    pub keys: usize,
    pub gives_up: bool,
    /// Whether some writes are routed, or sent again with their ids.
    pub retries: bool,
    pub mixes_up_keys: bool,
    pub has_moved: bool,
    pub reaps: bool,
    /// Of the founders. Newcomers get them in turn.
    pub zones: Vec<&'static str>,
    /// The writes that their clients will send again.
    pub repeats: Vec<Call>,
    pub steps: Vec<Step>,
    /// The steps that end the faults which are going on.
    pub endings: Vec<Step>,
}

impl Writer {
    /// Returns the number of calls that it added.
    pub fn operate(&mut self, gossip_rate: f64) -> usize {
        if self.rng.random_bool(gossip_rate) {
            self.call(None, Action::Gossip);
            return 1;
        }
        let client = Some(CLIENTS[self.rng.random_range(0..self.clients)]);
        let number = self.rng.random_range(0..self.keys);
        let key = format!("k{number}");
        let (reads, writes) =
            [(true, true), (true, true), (true, false), (false, true)][self.rng.random_range(0..4)];
        if reads {
            self.call(client, Action::Get { key: key.clone() });
        }
        if writes {
            let value = self.rng.random_bool(0.88).then(|| self.new_value());
            let context = if self.is_ring && value.is_none() && self.rng.random_bool(0.25) {
                Context::Found
            } else if self.mixes_up_keys && number > 0 && self.rng.random_bool(0.2) {
                // Only upwards. A context that came back to its own key would rightly count there.
                Context::OfKey(format!("k{}", self.rng.random_range(0..number)))
            } else if !reads && self.rng.random() {
                Context::Over(Vec::new())
            } else {
                Context::Remembered
            };
            self.call(client, Action::Write { key, value, context });
        }
        usize::from(reads) + usize::from(writes)
    }

    pub fn call(&mut self, client: Option<&str>, action: Action) {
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
        if self.retries && matches!(call.action, Action::Write { .. }) {
            self.choose_sender(&mut call);
        }
        self.steps.push(call.into());
    }

    pub fn choose_sender(&mut self, write: &mut Call) {
        if self.rng.random_bool(0.4) {
            write.sender = Sender::Routing;
        } else if self.rng.random_bool(0.3) {
            write.sender = Sender::WithId(format!("w{}", self.steps.len()));
            write.within = Some(self.milliseconds(1, 40));
            self.repeats.push(write.clone());
        }
    }

    /// No two puts have the same, so a value tells which put it came from.
    pub fn new_value(&self) -> Bytes {
        format!("v{}", self.steps.len()).into()
    }

    /// Mostly a member.
    pub fn node(&mut self) -> usize {
        let any = self.rng.random_range(0..self.nodes);
        if self.rng.random_bool(0.05) {
            any
        } else {
            self.members[self.rng.random_range(0..self.members.len())]
        }
    }

    pub fn milliseconds(&mut self, least: u64, most: u64) -> Duration {
        Duration::from_millis(self.rng.random_range(least..=most))
    }
}
