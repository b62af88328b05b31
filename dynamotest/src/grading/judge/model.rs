//! How calls change what right nodes must and may hold.

use std::{collections::BTreeMap, rc::Rc};

use bytes::Bytes;

use super::{
    holding::{Key, Route, Version},
    links::{Link, Links, Reach},
    situation::{Situation, Situations},
};
use crate::{clock::Clock, grading::rubric::Edition, play::Request, script::Setup};

/// The two right readings of when a put is stale.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Staleness {
    Vector,
    Lenient,
}

impl Staleness {
    pub const BOTH: [Staleness; 2] = [Staleness::Vector, Staleness::Lenient];

    pub fn name(self) -> &'static str {
        if self == Staleness::Vector { "vector" } else { "vector_lenient" }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Up,
    Crashed,
    /// Up again.
    Recovered,
}

pub struct Model<'a> {
    pub setup: &'a Setup,
    pub edition: Edition,
    pub staleness: Staleness,
    /// Each node's id, once a put's reply has shown it.
    pub ids: Vec<Option<String>>,
    pub states: Vec<State>,
    pub links: Links,
    pub keys: BTreeMap<String, Key>,
}

impl<'a> Model<'a> {
    pub fn new(setup: &'a Setup, edition: Edition, staleness: Staleness) -> Model<'a> {
        // The bridge names the nodes, and no reply of theirs could.
        let id = |node: usize| (edition == Edition::Original).then(|| node.to_string());
        Model {
            setup,
            edition,
            staleness,
            ids: (0..setup.nodes).map(id).collect(),
            states: vec![State::Up; setup.nodes],
            links: Links::new(setup.nodes),
            keys: BTreeMap::new(),
        }
    }

    /// The clock of a put at `node`. An id that is not known yet is taken to be the node's number.
    pub fn stamp(&self, node: usize, context: &Clock) -> Clock {
        context.incremented(&self.ids[node].clone().unwrap_or_else(|| node.to_string()))
    }

    pub fn key(&mut self, key: &str) -> &mut Key {
        self.keys.entry(key.into()).or_insert_with(|| Key::new(self.setup.nodes))
    }

    /// Whether a program might change this key, or take it for another.
    fn is_odd_key(&self, name: &str) -> bool {
        let is_alike = |other: &String| other != name && other.eq_ignore_ascii_case(name);
        !is_plain(name.as_bytes()) || self.keys.keys().any(is_alike)
    }

    /// The other nodes, in the order of `node`'s preference list.
    fn peers(&self, node: usize) -> impl Iterator<Item = usize> + use<> {
        (node + 1..self.setup.nodes).chain(0..node)
    }

    fn peers_up(&self, node: usize) -> Vec<usize> {
        self.peers(node).filter(|peer| self.states[*peer] != State::Crashed).collect()
    }

    /// Whether a call that needs `quorum` nodes meets one in this state on its way down the list.
    fn meets(&self, state: State, node: usize, quorum: usize) -> bool {
        self.peers(node).take(quorum - 1).any(|peer| self.states[peer] == state)
    }

    /// Whether holding `stored` makes `node` refuse a put with `context`.
    pub fn is_stale(&self, node: usize, context: &Clock, stored: &Clock) -> bool {
        match (self.staleness, &self.ids[node]) {
            (Staleness::Vector, _) => context.before(stored),
            (Staleness::Lenient, Some(id)) => context.incremented(id).at_most(stored),
            // The node has stamped nothing yet, so no clock has its counter.
            (Staleness::Lenient, None) => false,
        }
    }

    /// The first `quorum - 1` other nodes that are up, and answer. Under the original handout, a
    /// peer that `has_an_excuse` may answer with an error, and is then passed over.
    fn reach(&self, node: usize, quorum: usize, has_an_excuse: impl Fn(usize) -> bool) -> Reach {
        let may_refuse = |peer| self.edition == Edition::Original && has_an_excuse(peer);
        self.links.reach(node, &self.peers_up(node), quorum - 1, may_refuse)
    }

    /// The nodes that such a call asks first, and that may not answer for a fault of the network.
    fn troubled_peers(&self, node: usize, quorum: usize) -> Vec<usize> {
        let asked = self.peers_up(node).into_iter().take(quorum - 1);
        asked.filter(|peer| !self.links.is_open(node, *peer)).collect()
    }

    /// A message that was held can arrive at any later time, and set off more of its kind.
    pub fn allow_late_messages(&mut self) {
        for key in self.keys.values_mut() {
            for (from, to) in self.links.held.iter().chain(self.links.held.iter().rev()) {
                key.allow_spread(&[*from], &[*to]);
            }
        }
    }

    pub fn reach_of_put(&self, node: usize) -> Reach {
        self.reach(node, self.setup.w, |_| false)
    }

    fn reach_of_copy(&self, node: usize, key: &str, version: &Version) -> Reach {
        let outdates =
            |held: &Rc<Version>| **held != *version && version.clock.at_most(&held.clock);
        self.reach(node, self.setup.w, |peer| {
            self.keys[key].holdings[peer].may.iter().any(outdates)
        })
    }

    /// This one includes `node` itself.
    pub fn reach_of_get(&mut self, node: usize, key: &str) -> Reach {
        self.key(key);
        let lacks_the_key = |peer: usize| self.keys[key].holdings[peer].must.is_empty();
        // A node that lacks the key itself may not count its own answer either.
        let is_uncounted = self.edition == Edition::Original && lacks_the_key(node);
        let most = self.setup.r + usize::from(is_uncounted && self.setup.r > 1);
        Reach {
            must: [vec![node], self.reach(node, self.setup.r, lacks_the_key).must].concat(),
            may: [vec![node], self.reach(node, most, lacks_the_key).may].concat(),
        }
    }

    /// What a put may have done, as soon as it has begun.
    pub fn allow_put(&mut self, node: usize, name: &str, version: &Rc<Version>) {
        let reach = self.reach_of_copy(node, name, version);
        let key = self.key(name);
        key.holdings[node].allow(version);
        reach.may.iter().for_each(|peer| key.holdings[*peer].allow(version));
    }

    /// What a put must have done, once it has replied.
    pub fn require_put(&mut self, node: usize, name: &str, version: &Rc<Version>) {
        let reach = self.reach_of_copy(node, name, version);
        let key = self.key(name);
        key.holdings[node].require(version, Route::Put);
        for peer in reach.must {
            key.holdings[peer].require(version, Route::Copy { from: node });
        }
        key.tidy();
    }

    /// Allows what gossips at `sources` can spread, in whatever order they run.
    pub fn allow_gossips(&mut self, sources: &[usize]) {
        let Some(first) = sources.first() else { return };
        let mut up = [vec![*first], self.peers_up(*first)].concat();
        up.retain(|peer| sources.iter().any(|from| self.links.state(*from, *peer) != Link::Closed));
        self.keys.values_mut().for_each(|key| key.allow_spread(sources, &up));
    }

    /// Requires what gossips at `sources` must spread: what each held before any of them began.
    pub fn require_gossips(&mut self, sources: &[usize]) {
        if sources.is_empty() {
            return;
        }
        let targets: Vec<_> = sources.iter().map(|from| self.gossip_targets(*from)).collect();
        for key in self.keys.values_mut() {
            let held: Vec<_> = sources.iter().map(|from| key.holdings[*from].clone()).collect();
            for ((from, targets), held) in sources.iter().zip(&targets).zip(held) {
                for version in held.certain() {
                    for to in targets {
                        key.holdings[*to].require(version, Route::Gossip { from: *from });
                    }
                }
            }
            key.tidy();
        }
    }

    pub fn gossip_targets(&self, from: usize) -> Vec<usize> {
        let mut targets = self.peers_up(from);
        targets.retain(|peer| self.links.is_open(from, *peer));
        targets
    }

    pub fn crash(&mut self, node: usize) {
        self.states[node] = State::Crashed;
    }

    pub fn recover(&mut self, node: usize) {
        if self.states[node] == State::Crashed {
            self.states[node] = State::Recovered;
        }
    }

    /// The peers that `node` may call for this request. One that it may call twice is there twice.
    pub fn callees(&self, node: usize, request: &Request) -> Vec<usize> {
        let versions: usize = self.keys.values().map(|key| key.holdings[node].may.len()).sum();
        let (quorum, times) = match request {
            _ if self.states[node] == State::Crashed => return Vec::new(),
            Request::Write { .. } => (self.setup.w, 1),
            Request::Get { .. } => (self.setup.r, 1),
            Request::Gossip => (self.setup.nodes, versions.clamp(1, 2)),
            _ => return Vec::new(),
        };
        let crashed = self.states.iter().filter(|state| **state == State::Crashed).count();
        let asked = if quorum == 1 { 0 } else { quorum - 1 + crashed };
        self.peers(node).take(asked).collect::<Vec<_>>().repeat(times)
    }

    /// What is special about this call, if it is made now.
    pub fn situations(&mut self, node: usize, request: &Request, overlaps: bool) -> Situations {
        use Situation::*;
        let (kind, quorum, meets_crashed) = match request {
            Request::Write { .. } => (Put, self.setup.w, PutMeetsCrashed),
            Request::Get { .. } => (Get, self.setup.r, GetMeetsCrashed),
            Request::Gossip => (Gossip, self.setup.nodes, GossipMeetsCrashed),
            _ => return [Crash].into(),
        };
        if self.states[node] == State::Crashed {
            return [AtCrashedNode, kind].into();
        }
        let mut met = match request {
            Request::Write { key, context, value, .. } => {
                self.situations_of_put(node, key, &context.into(), value.as_ref())
            }
            Request::Get { key, .. } => self.situations_of_get(node, key),
            _ => self.situations_of_gossip(node, overlaps),
        };
        let is_recovered = self.states[node] == State::Recovered;
        let troubled = self.troubled_peers(node, quorum);
        let is_silent = |peer: &usize| self.links.is_held(node, *peer);
        let reachable = self.peers(node).filter(|peer| self.links.is_open(node, *peer)).count();
        met.extend([
            (kind, true),
            (Faulted, self.links.is_faulted),
            (SeveralKeys, self.keys.values().filter(|key| !key.made.is_empty()).count() > 1),
            (CutOff, self.links.is_partitioned && reachable + 1 < quorum),
            (SilentPeer, troubled.iter().any(is_silent)),
            (BrokenConnection, !troubled.iter().all(is_silent)),
            (meets_crashed, self.states.contains(&State::Crashed)),
            (RecoveredNode, is_recovered || self.meets(State::Recovered, node, quorum)),
            (CrossingCalls, overlaps && quorum > 1 && kind != Gossip),
            (RacingPuts, overlaps),
        ]);
        met.into_iter().filter(|(_, is_met)| *is_met).map(|(situation, _)| situation).collect()
    }

    fn situations_of_put(
        &mut self,
        node: usize,
        name: &str,
        context: &Clock,
        value: Option<&Bytes>,
    ) -> Vec<(Situation, bool)> {
        let has_other_keys =
            self.keys.iter().any(|(other, key)| other != name && !key.made.is_empty());
        let clock = self.stamp(node, context);
        let is_odd = self.is_odd_key(name) || value.is_some_and(|value| !is_plain(value));
        let copies = self.setup.w > 1;
        let key = self.key(name);
        // A mistake about stale puts may follow either rule.
        let is_newer =
            |held: &Rc<Version>| context.before(&held.clock) || clock.at_most(&held.clock);
        // A put that both rules refuse makes no sibling.
        let is_refused = key.holdings[node].must.iter().any(|(held, _)| clock.at_most(&held.clock));
        let is_concurrent = key.newest.certain().any(|newest| !newest.clock.at_most(context));
        vec![
            (Situation::StalePut, key.holdings[node].may.iter().any(is_newer)),
            (Situation::OddText, is_odd),
            (Situation::LargeCounter, clock.0.values().any(|counter| *counter >= 10)),
            (Situation::Siblings, key.had_siblings || is_concurrent && !is_refused),
            (Situation::Overwrite, key.newest.certain().any(|newest| newest.clock.before(&clock))),
            (Situation::SeveralKeys, has_other_keys),
            (Situation::Copying, copies),
        ]
    }

    fn situations_of_get(&mut self, node: usize, name: &str) -> Vec<(Situation, bool)> {
        let asked = self.reach_of_get(node, name).may;
        let key = &self.keys[name];
        let is_odd = key.newest.may.iter().any(|version| !is_plain(&version.value));
        vec![
            (Situation::MissingKey, asked.iter().any(|asked| key.holdings[*asked].must.is_empty())),
            (Situation::OddText, is_odd || self.is_odd_key(name)),
            (Situation::Siblings, key.had_siblings),
            (Situation::Overwrite, key.was_overwritten),
            (Situation::ReadingPeers, self.setup.r > 1),
        ]
    }

    fn situations_of_gossip(&self, node: usize, overlaps: bool) -> Vec<(Situation, bool)> {
        let mut held = self.keys.values().flat_map(|key| &key.holdings[node].must);
        vec![
            (Situation::Siblings, self.keys.values().any(|key| key.had_siblings)),
            (Situation::Overwrite, self.keys.values().any(|key| key.was_overwritten)),
            (Situation::Relaying, held.any(|(_, route)| *route != Route::Put)),
            (Situation::RacingGossip, overlaps),
        ]
    }
}

/// Whether any program would take these bytes for an ordinary word.
pub fn is_plain(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(byte))
}
