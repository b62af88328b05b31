//! What a script's faults mean for the calls between two nodes.
//!
//! The judge does not know which messages a node sends, nor whether it tries a second time. So where
//! a fault may or may not have struck, a link is only *doubtful*, and both outcomes are right.

use std::{collections::BTreeSet, time::Duration};

use crate::script::{Fate, Fault, Mishap, Way, cuts_of};

/// A peer that answers within this time must not be skipped.
const HARMLESS_DELAY: Duration = Duration::from_secs(1);

/// The other nodes that a put copies to, or that a get reads.
pub struct Reach {
    pub must: Vec<usize>,
    pub may: Vec<usize>,
}

/// A caller and a callee.
type Pair = (usize, usize);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    Open,
    /// A call may be answered or not.
    Doubtful,
    /// A request may arrive, but no reply does.
    Mute,
    /// No request arrives.
    Closed,
}

#[derive(Default)]
pub struct Links {
    nodes: usize,
    /// By sender and receiver.
    cuts: BTreeSet<Pair>,
    mishaps: BTreeSet<Pair>,
    /// Each with whether it holds all messages of its way.
    holds: Vec<(Option<Way>, bool)>,
    /// The links that have changed while calls were under way.
    changed: BTreeSet<Pair>,
    pub is_partitioned: bool,
    /// Whether there has been any fault.
    pub is_faulted: bool,
    /// The links on which a message may have been lost, at any time so far.
    lost: BTreeSet<Pair>,
    /// And those on which one may have been held.
    pub held: BTreeSet<Pair>,
}

impl Links {
    pub fn new(nodes: usize) -> Links {
        Links { nodes, ..Links::default() }
    }

    fn pairs(&self) -> impl Iterator<Item = Pair> + use<> {
        let nodes = self.nodes;
        let all = (0..nodes).flat_map(move |from| (0..nodes).map(move |to| (from, to)));
        all.filter(|(from, to)| from != to)
    }

    /// For each hold on these calls, whether it holds them all.
    fn holds_on(&self, pair: Pair) -> impl Iterator<Item = bool> {
        let covers = move |way: Option<Way>| way.is_none_or(|way| (way.caller, way.callee) == pair);
        self.holds.iter().filter(move |(way, _)| covers(*way)).map(|(_, is_total)| *is_total)
    }

    pub fn is_held(&self, caller: usize, callee: usize) -> bool {
        self.holds_on((caller, callee)).next().is_some()
    }

    pub fn state(&self, caller: usize, callee: usize) -> Link {
        let pair = (caller, callee);
        if self.changed.contains(&pair) {
            Link::Doubtful
        } else if self.cuts.contains(&pair) {
            Link::Closed
        } else if self.cuts.contains(&(callee, caller)) || self.holds_on(pair).any(|all| all) {
            Link::Mute
        } else if self.mishaps.contains(&pair) || self.is_held(caller, callee) {
            Link::Doubtful
        } else {
            Link::Open
        }
    }

    pub fn is_open(&self, caller: usize, callee: usize) -> bool {
        self.state(caller, callee) == Link::Open
    }

    /// Whether no message of these calls has ever been lost or held.
    pub fn is_untouched(&self, caller: usize, callee: usize) -> bool {
        !self.lost.contains(&(caller, callee)) && !self.held.contains(&(caller, callee))
    }

    /// `is_during_calls` says that calls in the background may have met the links before this.
    pub fn apply(&mut self, fault: &Fault, is_during_calls: bool) {
        if is_during_calls {
            self.doubt_the_troubled();
        }
        self.is_faulted = true;
        match fault {
            Fault::Partition(groups) => {
                self.cuts = cuts_of(groups, self.nodes).collect();
                self.is_partitioned = true;
                self.lost.extend(&self.cuts);
            }
            Fault::Cut { from, to } => {
                self.cuts.insert((*from, *to));
                self.lost.extend([(*from, *to), (*to, *from)]);
            }
            Fault::Next { mishap: Mishap::Delay(delay), .. } if *delay <= HARMLESS_DELAY => {}
            Fault::Next { from, to, mishap } => {
                self.mishaps.insert((*from, *to));
                self.lost.insert((*from, *to));
                // It may arrive long after its call has ended.
                self.held.extend(matches!(mishap, Mishap::Delay(_)).then_some((*from, *to)));
            }
            Fault::Heal => {
                (self.cuts, self.mishaps, self.holds, self.is_partitioned) = Default::default()
            }
            Fault::Hold { way, with } => {
                self.holds.push((*way, with.is_empty()));
                let held: Vec<Pair> =
                    self.pairs().filter(|(from, to)| self.is_held(*from, *to)).collect();
                self.held.extend(held);
            }
            Fault::Release(way) => self.holds.retain(|(held, _)| way.is_some() && held != way),
            Fault::Held { fate: Fate::Drop, way, .. } => {
                self.lost.insert((way.caller, way.callee));
            }
            Fault::Held { .. } | Fault::Node(..) | Fault::SlowSync { .. } => {}
        }
        if is_during_calls {
            self.doubt_the_troubled();
        }
    }

    fn doubt_the_troubled(&mut self) {
        let troubled: Vec<Pair> =
            self.pairs().filter(|(from, to)| !self.is_open(*from, *to)).collect();
        self.changed.extend(troubled);
    }

    /// Notes that the calls which were under way have ended.
    pub fn end_calls(&mut self) {
        self.changed.clear();
    }

    /// The nodes that a call reaches if it goes down the list `peers` until `wanted` have answered.
    /// A peer that `may_refuse` the call may count or not.
    pub fn reach(
        &self,
        node: usize,
        peers: &[usize],
        wanted: usize,
        may_refuse: impl Fn(usize) -> bool,
    ) -> Reach {
        let mut reach = Reach { must: Vec::new(), may: Vec::new() };
        let (mut sure, mut doubtful) = (0, 0);
        for peer in peers.iter().copied() {
            let link = match self.state(node, peer) {
                Link::Open if may_refuse(peer) => Link::Doubtful,
                link => link,
            };
            if sure == wanted || link == Link::Closed {
                continue;
            }
            reach.may.push(peer);
            if link == Link::Open && sure + doubtful < wanted {
                reach.must.push(peer);
            }
            sure += usize::from(link == Link::Open);
            doubtful += usize::from(link == Link::Doubtful);
        }
        reach
    }
}
