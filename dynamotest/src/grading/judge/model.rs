//! How calls change what the nodes must and may hold: first as the handout says, and then as each
//! slip loosens that.

use std::{collections::BTreeMap, rc::Rc};

use bytes::Bytes;

use super::{
    holding::{Key, Route, Sight, Version},
    links::{Link, Links, Reach},
    situation::{Situation, Situations},
    slip::Slip,
};
use crate::{clock::Clock, play::Request, script::Setup};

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
    pub staleness: Staleness,
    slips: &'a [Slip],
    /// Each node's id, once a put's reply has shown it.
    pub ids: Vec<Option<String>>,
    pub states: Vec<State>,
    pub links: Links,
    pub keys: BTreeMap<String, Key>,
    /// The node that gossiped last, and whether any other ever has.
    gossipers: (Option<usize>, bool),
}

impl<'a> Model<'a> {
    pub fn new(setup: &'a Setup, staleness: Staleness, slips: &'a [Slip]) -> Model<'a> {
        let (ids, states) = (vec![None; setup.nodes], vec![State::Up; setup.nodes]);
        let (keys, gossipers) = (BTreeMap::new(), (None, false));
        Model {
            setup,
            staleness,
            slips,
            ids,
            states,
            links: Links::new(setup.nodes),
            keys,
            gossipers,
        }
    }

    pub fn allows(&self, slip: Slip) -> bool {
        self.slips.contains(&slip)
    }

    pub fn key(&mut self, key: &str) -> &mut Key {
        self.keys.entry(key.into()).or_insert_with(|| Key::new(self.setup.nodes))
    }

    /// Whether a program might change this key, or take it for another.
    pub fn is_odd_key(&self, name: &str) -> bool {
        let is_alike = |other: &String| other != name && other.eq_ignore_ascii_case(name);
        !is_plain(name.as_bytes()) || self.keys.keys().any(is_alike)
    }

    fn all_nodes(&self) -> Vec<usize> {
        (0..self.setup.nodes).collect()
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

    /// The first `quorum - 1` other nodes that are up, and answer.
    fn reach(&self, node: usize, quorum: usize, too_few: Slip, too_many: Slip) -> Reach {
        let up = self.peers_up(node);
        let first = self.links.reach(node, &up, quorum - 1);
        let meets_crashed = self.meets(State::Crashed, node, quorum);
        if meets_crashed && self.allows(Slip::ServesPeersWhileCrashed) {
            return Reach { must: Vec::new(), may: self.peers(node).collect() };
        }
        let meets_recovered = first.may.iter().any(|peer| self.states[*peer] == State::Recovered);
        let is_misled = meets_crashed && self.allows(Slip::CountsCrashedNodes)
            || meets_recovered && self.allows(Slip::AvoidsRecoveredNodes)
            || !self.troubled_peers(node, quorum).is_empty()
                && self.allows(Slip::CountsUnreachableNodes)
            || first.may.iter().any(|peer| self.may_be_shunned(node, *peer));
        Reach {
            must: if is_misled || self.allows(too_few) { Vec::new() } else { first.must },
            may: if is_misled || self.allows(too_many) { up } else { first.may },
        }
    }

    /// The nodes that such a call asks first, and that may not answer for a fault of the network.
    fn troubled_peers(&self, node: usize, quorum: usize) -> Vec<usize> {
        let asked = self.peers_up(node).into_iter().take(quorum - 1);
        asked.filter(|peer| !self.links.is_open(node, *peer)).collect()
    }

    /// Whether a slip may keep `node` from a peer that it could reach.
    fn may_be_shunned(&self, node: usize, peer: usize) -> bool {
        !self.links.is_untouched(node, peer) && self.allows(Slip::GivesUpOnPeers)
            || self.links.delayed.contains(&(node, peer)) && self.allows(Slip::SkipsSlowPeers)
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
        let mut reach = self.reach(node, self.setup.w, Slip::CopiesTooFew, Slip::CopiesTooMany);
        if self.allows(Slip::CopiesOneMore) {
            reach.may.extend(self.peers_up(node).get(self.setup.w - 1));
        }
        reach
    }

    /// This one includes `node` itself.
    pub fn reach_of_get(&mut self, node: usize, key: &str) -> Reach {
        let mut reach = self.reach(node, self.setup.r, Slip::ReadsTooFew, Slip::ReadsTooMany);
        let holdings = &self.key(key).holdings;
        let is_lacked =
            reach.may.iter().chain([&node]).any(|asked| holdings[*asked].must.is_empty());
        if is_lacked && self.setup.r > 1 && self.allows(Slip::SkipsNodesThatLackTheKey) {
            reach.may = self.peers_up(node);
        }
        if self.setup.r == 1 || !self.allows(Slip::ReadsTooFew) {
            reach.must.insert(0, node);
        }
        reach.may.insert(0, node);
        reach
    }

    /// What a put may have done, as soon as it has begun.
    pub fn allow_put(&mut self, node: usize, name: &str, version: &Rc<Version>) {
        let (reach, all, slips) = (self.reach_of_put(node), self.all_nodes(), self.slips);
        let has_other_keys = self.keys.len() > usize::from(self.keys.contains_key(name));
        let key = self.key(name);
        key.holdings[node].allow(version);
        reach.may.iter().for_each(|peer| key.holdings[*peer].allow(version));
        for slip in slips {
            match slip {
                Slip::CopiesTooMany => key.allow_spread(&[node], &reach.may),
                Slip::MovesByItself => key.allow_spread(&[node], &all),
                Slip::DropsSiblings if key.has_siblings() => key.dim(Sight::ValuesOnly),
                Slip::AltersClocks if !reach.may.is_empty() => key.dim(Sight::ValuesOnly),
                Slip::MiscomparesLargeCounters if version.clock.0.values().any(|n| *n >= 10) => {
                    key.dim(Sight::ValuesOnly)
                }
                _ => {}
            }
        }
        if has_other_keys && self.allows(Slip::SharesAClockBetweenKeys) {
            self.keys.values_mut().for_each(|key| key.dim(Sight::ValuesOnly));
        }
    }

    /// What a put must have done, once it has replied.
    pub fn require_put(&mut self, node: usize, key: &str, version: &Rc<Version>) {
        let (reach, slips) = (self.reach_of_put(node), self.slips);
        let key = self.key(key);
        if slips.contains(&Slip::LosesPuts) {
            return key.dim(Sight::ValuesOnly);
        } else if slips.contains(&Slip::LosesOverwrites) && key.holdings[node].may.len() > 1 {
            key.dim(Sight::ValuesOnly);
        }
        key.holdings[node].require(version, Route::Put);
        for peer in reach.must {
            deliver(key, version, peer, Route::Copy { from: node }, slips);
        }
        key.tidy();
    }

    /// Allows what gossips at `sources` can spread, in whatever order they run.
    pub fn allow_gossips(&mut self, sources: &[usize]) {
        let Some(first) = sources.first() else { return };
        let (all, slips) = (self.all_nodes(), self.slips);
        let from = if self.allows(Slip::GossipSendsForOthers) { &all } else { sources };
        let mut up = [vec![*first], self.peers_up(*first)].concat();
        up.retain(|peer| sources.iter().any(|from| self.links.state(*from, *peer) != Link::Closed));
        let to = if self.allows(Slip::ServesPeersWhileCrashed) { &all } else { &up };
        for key in self.keys.values_mut() {
            if slips.contains(&Slip::AltersClocks) && !key.made.is_empty() {
                key.dim(Sight::ValuesOnly);
            }
            key.allow_spread(from, to);
            if slips.contains(&Slip::GossipPulls) {
                key.allow_spread(&up, sources);
            }
        }
    }

    /// Requires what gossips at `sources` must spread: what each held before any of them began.
    pub fn require_gossips(&mut self, sources: &[usize]) {
        if sources.is_empty() {
            return;
        }
        for source in sources {
            let last = self.gossipers.0.replace(*source);
            self.gossipers.1 |= last.is_some_and(|last| last != *source);
        }
        let targets: Vec<_> = sources.iter().map(|from| self.gossip_targets(*from)).collect();
        let slips = self.slips;
        for key in self.keys.values_mut() {
            let held: Vec<_> = sources.iter().map(|from| key.holdings[*from].clone()).collect();
            for ((from, targets), held) in sources.iter().zip(&targets).zip(held) {
                if held.may.len() > 1 && slips.contains(&Slip::GossipMissesSiblings) {
                    continue;
                }
                for (version, route) in &held.must {
                    // Even its own may have been replaced by one from elsewhere.
                    let is_own = *route == Route::Put && held.may.len() == held.must.len();
                    if is_own || !slips.contains(&Slip::DoesNotRelay) {
                        for to in targets {
                            deliver(key, version, *to, Route::Gossip { from: *from }, slips);
                        }
                    }
                }
            }
            key.tidy();
        }
    }

    pub fn gossip_targets(&self, from: usize) -> Vec<usize> {
        let has_crashed_peer = self.states.contains(&State::Crashed);
        let may_send_nothing = self.allows(Slip::GossipMisses)
            || has_crashed_peer && self.allows(Slip::GossipStopsAtCrashedNodes)
            || self.states[from] == State::Recovered && self.allows(Slip::CrashLosesPendingLists)
            || !self.troubled_peers(from, self.setup.nodes).is_empty()
                && self.allows(Slip::GossipStopsAtUnreachableNodes)
            // Another node's gossip may have emptied the queue that they share.
            || self.gossipers.1 && self.allows(Slip::GossipSendsForOthers);
        let may_be_forgotten = |peer: &usize| {
            let (links, pair) = (&self.links, (from, *peer));
            self.states[*peer] == State::Recovered && self.allows(Slip::ForgetsCrashedNodes)
                || links.lost.contains(&pair) && self.allows(Slip::ForgetsAfterALoss)
                || links.held.contains(&pair) && self.allows(Slip::TakesRacingPutsAsDelivered)
                || links.partitioned.contains(&pair) && self.allows(Slip::ForgetsAfterAPartition)
                || self.may_be_shunned(from, *peer)
        };
        let mut targets = self.peers_up(from);
        targets.retain(|peer| self.links.is_open(from, *peer));
        targets.retain(|peer| !may_send_nothing && !may_be_forgotten(peer));
        targets
    }

    pub fn crash(&mut self, node: usize) {
        self.states[node] = State::Crashed;
        if self.allows(Slip::CrashLosesData) {
            self.keys.values_mut().for_each(|key| key.holdings[node].must.clear());
        }
    }

    pub fn recover(&mut self, node: usize) {
        if self.states[node] == State::Crashed {
            self.states[node] = State::Recovered;
        }
    }

    /// What is special about this call, if it is made now.
    pub fn situations(&mut self, node: usize, request: &Request, overlaps: bool) -> Situations {
        use Situation::*;
        if self.states[node] == State::Crashed && *request != Request::Recover {
            return [AtCrashedNode].into();
        }
        let (quorum, mut met) = match request {
            Request::Write { key, context, value, .. } => {
                (self.setup.w, self.situations_of_put(node, key, &context.into(), value.as_ref()))
            }
            Request::Get { key, .. } => (self.setup.r, self.situations_of_get(node, key)),
            Request::Gossip => {
                let has_siblings = self.keys.values().any(Key::has_siblings);
                (
                    self.setup.nodes,
                    vec![(Gossip, true), (Siblings, has_siblings), (RacingGossip, overlaps)],
                )
            }
            _ => return [Crash].into(),
        };
        let is_recovered = self.states[node] == State::Recovered;
        let meets_crashed = match request {
            Request::Write { .. } => PutMeetsCrashed,
            Request::Get { .. } => GetMeetsCrashed,
            _ => GossipMeetsCrashed,
        };
        let troubled = self.troubled_peers(node, quorum);
        let is_silent = |peer: &usize| self.links.is_held(node, *peer);
        let reachable = self.peers(node).filter(|peer| self.links.is_open(node, *peer)).count();
        met.extend([
            (CutOff, self.links.is_partitioned && reachable + 1 < quorum),
            (SilentPeer, troubled.iter().any(is_silent)),
            (BrokenConnection, !troubled.iter().all(is_silent)),
            (meets_crashed, self.meets(State::Crashed, node, quorum)),
            (RecoveredNode, is_recovered || self.meets(State::Recovered, node, quorum)),
            (CrossingCalls, overlaps && quorum > 1),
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
        let key = self.key(name);
        let makes_siblings = key.newest.certain().any(|newest| !newest.clock.at_most(context));
        let held = key.holdings[node].may.clone();
        let is_stale = held.iter().any(|held| self.is_stale(node, context, &held.clock));
        let is_odd = self.is_odd_key(name) || value.is_some_and(|value| !is_plain(value));
        vec![
            (Situation::AnyCall, true),
            (Situation::StalePut, is_stale),
            (Situation::OddText, is_odd),
            (Situation::Siblings, makes_siblings && !is_stale),
            (Situation::Overwrite, !held.is_empty() && !is_stale),
            (Situation::Copying, self.setup.w > 1),
        ]
    }

    fn situations_of_get(&mut self, node: usize, name: &str) -> Vec<(Situation, bool)> {
        let (asked, reads_peers) = (self.reach_of_get(node, name).may, self.setup.r > 1);
        let is_odd_key = self.is_odd_key(name);
        let key = self.key(name);
        let is_odd = key.newest.may.iter().any(|version| !is_plain(&version.value));
        vec![
            (Situation::AnyCall, true),
            (Situation::MissingKey, asked.iter().any(|asked| key.holdings[*asked].must.is_empty())),
            (Situation::OddText, is_odd || is_odd_key),
            (Situation::Siblings, key.has_siblings()),
            (Situation::ReadingPeers, reads_peers),
        ]
    }
}

/// Whether any program would take these bytes for an ordinary word.
pub fn is_plain(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(byte))
}

/// Requires that a version which is sent to a node is merged there.
fn deliver(key: &mut Key, version: &Rc<Version>, to: usize, route: Route, slips: &[Slip]) {
    let holding = &key.holdings[to];
    let has_older = || holding.may.iter().any(|held| held.clock.before(&version.clock));
    let has_newer = || holding.may.iter().any(|held| version.clock.before(&held.clock));
    let may_stay_old = slips.contains(&Slip::IgnoresDescendants)
        || matches!(route, Route::Gossip { .. }) && slips.contains(&Slip::GossipMissesUpdates);
    if may_stay_old && has_older() {
        return;
    }
    if slips.contains(&Slip::PrefersAncestors) && has_newer() {
        key.dim(Sight::ValuesOnly);
    }
    key.holdings[to].require(version, route);
}
