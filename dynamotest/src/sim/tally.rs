//! How often each fault struck and each rare path was taken. A 0 shows what a batch did not test.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    ops::AddAssign,
    time::Duration,
};

use mydynamo::{Error, unstable as peer};

use super::{
    checks::Run,
    history::{Change, ids},
};
use crate::{
    play::{Played, Reply, Request},
    script::{Action, Call, Context, Step},
};

macro_rules! events {
    ($($name:ident $words:literal)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Event { $($name),* }

        const WORDS: &[&str] = &[$($words),*];
    };
}

events! {
    Calls "calls by clients"
    Delayed "fault: message delayed"
    Reordered "fault: message overtaken"
    RequestLost "fault: request lost"
    ReplyLost "fault: reply lost"
    Duplicated "fault: request duplicated"
    Partitioned "fault: message lost to a partition"
    CutOneWay "fault: message lost to a one-way cut"
    Crashed "fault: Crash"
    Frozen "fault: node frozen"
    RestartedEmpty "fault: node restarted empty"
    Killed "fault: node killed"
    Joined "fault: node joined"
    Left "fault: node left"
    Removed "fault: node removed"
    Rebooted "fault: clean reboot"
    PowerCut "fault: power cut"
    UnsyncedLost "fault: unsynced writes lost"
    DiskError "fault: write to a broken disk"
    Restored "fault: restored from an old backup"
    Stopped "fault: node stopped for a while"
    Stalled "fault: disk stalled"
    SlowSyncs "fault: syncs slowed down"
    StayedDead "fault: nodes stayed dead at the end"
    ForeignContext "fault: write with another key's context"
    GaveUp "fault: caller gave up"
    PeerTimedOut "path: peer timed out"
    StalePut "path: put refused as stale"
    ShortQuorum "path: fewer answers than R or W"
    AbandonedPutStored "path: abandoned put took effect"
    SiblingsRead "path: siblings read"
    SiblingsResolved "path: siblings replaced together"
    EqualClocks "path: equal clocks, different values"
    Recreated "path: deleted key created again"
    PutDuringGossip "path: put during a gossip"
    OwedAgain "path: restarted peer owed everything again"
    QuorumError "ring: quorum not met"
    Hinted "ring: stand-in given a hint"
    IssuedElsewhere "ring: dot issued by another node"
    TwoDots "ring: two attempts of a write stored"
    FillingAnswer "ring: read answered while filling"
    Fetched "ring: records fetched by fill or repair"
    HandedOver "ring: records handed over"
    Dropped "ring: record dropped by a non-owner"
    Emptied "ring: replaced version kept as a tombstone"
    Retried "ring: routing client tried another node"
    Repeated "ring: write repeated with its id"
    DeletedFound "ring: delete without a context"
    WriteWiped "excuse: a version is lost, and so were its copies"
    ValueWiped "excuse: a read lacks a value whose copies were lost"
    ReplacementWiped "excuse: a value is back, and its replacement's copies were lost"
    OverlapWiped "excuse: pr + pw > N missed a write whose copy was lost"
    OverlapMoved "excuse: pr + pw > N missed a write after members changed"
    NotFoundRestored "excuse: not found, by an owner restored to before the write"
    NotFoundUnsynced "excuse: not found, by an owner that lost the write unsynced"
    NotFoundFounding "excuse: not found, after a majority lost its stores"
}

#[derive(Clone, Debug, PartialEq)]
pub struct Tally(Vec<u64>);

impl Default for Tally {
    fn default() -> Tally {
        Tally(vec![0; WORDS.len()])
    }
}

impl Tally {
    pub fn count(&mut self, event: Event) {
        self.count_if(true, event);
    }

    pub fn count_if(&mut self, has_happened: bool, event: Event) {
        self.0[event as usize] += u64::from(has_happened);
    }

    pub fn count_request(&mut self, request: &peer::Request) {
        match request {
            peer::Request::Replicate { hint: Some(_), .. } => self.count(Event::Hinted),
            peer::Request::Issue { .. } => self.count(Event::IssuedElsewhere),
            peer::Request::Fetch(_) => self.count(Event::Fetched),
            peer::Request::Handover(_) => self.count(Event::HandedOver),
            _ => {}
        }
    }

    pub fn count_reply(&mut self, reply: &mydynamo::Result<peer::PeerResponse>) {
        let is_partial = matches!(
            reply,
            Ok(peer::PeerResponse {
                standing: peer::Standing::Filling,
                response: peer::Response::Versions(_),
                ..
            })
        );
        self.count_if(is_partial, Event::FillingAnswer);
    }

    /// Counts what only shows in the finished history.
    pub fn count_paths(&mut self, run: &Run) {
        let calls = &run.transcript.0;
        let gossips = Gossips::among(calls);
        for played in calls {
            let gave_up = matches!(played.reply, Err(Error::Timeout(_)));
            self.count(Event::Calls);
            self.count_if(gave_up, Event::GaveUp);
            self.count_if(
                gave_up && !run.facts_of_step(played.step).is_empty(),
                Event::AbandonedPutStored,
            );
            self.count_if(run.first_sending(played.step) != played.step, Event::Repeated);
            if let Step::Call(Call { action: Action::Write { context, .. }, .. }) =
                &run.script.steps[played.step]
            {
                self.count_if(matches!(context, Context::OfKey(_)), Event::ForeignContext);
                self.count_if(*context == Context::Found, Event::DeletedFound);
            }
            match &played.reply {
                Ok(Reply::Written(reply)) => {
                    self.count_if(gossips.were_under_way(played), Event::PutDuringGossip);
                    self.count_if(reply.acks < reply.required, Event::ShortQuorum);
                }
                Ok(Reply::Read(reply)) => {
                    self.count_if(reply.entries.len() > 1, Event::SiblingsRead);
                    self.count_if(reply.acks < reply.required, Event::ShortQuorum);
                }
                Err(Error::Stale) => self.count(Event::StalePut),
                Err(Error::Quorum { .. }) => self.count(Event::QuorumError),
                Ok(_) if played.request == Request::Leave => self.count(Event::Left),
                Ok(_) if matches!(played.request, Request::Remove { .. }) => {
                    self.count(Event::Removed)
                }
                _ => {}
            }
        }
        let facts = &run.history.facts;
        let (mut steps, mut dots) = (BTreeSet::new(), BTreeSet::new());
        for fact in facts.iter().filter(|fact| fact.dot.is_some()) {
            let step = fact.step.map(|step| run.first_sending(step));
            if dots.insert((&fact.key, &fact.dot)) {
                self.count_if(!steps.insert(step), Event::TwoDots);
            } else {
                self.count(Event::Emptied);
            }
        }
        for Change { before, after, .. } in &run.history.changes {
            let has_value = |holding| ids(holding).any(|id| facts[id].value.is_some());
            let grew = |(id, pending): &(usize, Vec<usize>)| {
                before.iter().any(|old| old.0 == *id && old.1.len() < pending.len())
            };
            self.count_if(before.len() > 1 && after.len() == 1, Event::SiblingsResolved);
            self.count_if(
                after.windows(2).any(|two| {
                    facts[two[0].0].dot.is_none() && facts[two[0].0].clock == facts[two[1].0].clock
                }),
                Event::EqualClocks,
            );
            self.count_if(
                !before.is_empty() && !has_value(before) && has_value(after),
                Event::Recreated,
            );
            self.count_if(!run.rules.is_ring && after.iter().any(grew), Event::OwedAgain);
            self.count_if(after.is_empty(), Event::Dropped);
        }
    }
}

/// By node and the start of a gossip, when the last one ends that has begun there by then.
struct Gossips(BTreeMap<(usize, Duration), Duration>);

impl Gossips {
    fn among(calls: &[Played]) -> Gossips {
        let mut gossips: Vec<_> =
            calls.iter().filter(|call| call.request == Request::Gossip).collect();
        gossips.sort_by_key(|gossip| gossip.began);
        let (mut ends, mut last_ends) = (BTreeMap::new(), BTreeMap::new());
        for gossip in gossips {
            let last_end = last_ends.entry(gossip.node).or_default();
            *last_end = gossip.ended.max(*last_end);
            ends.insert((gossip.node, gossip.began), *last_end);
        }
        Gossips(ends)
    }

    /// Whether the call began during a gossip at its node.
    fn were_under_way(&self, call: &Played) -> bool {
        let mut earlier = self.0.range((call.node, Duration::ZERO)..(call.node, call.began));
        earlier.next_back().is_some_and(|(_, end)| call.began < *end)
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Tally) {
        self.0.iter_mut().zip(other.0).for_each(|(count, more)| *count += more);
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        WORDS.iter().zip(&self.0).try_for_each(|(words, count)| {
            let is_untested = *count == 0 && !words.starts_with("excuse");
            writeln!(f, "{count:>12}  {words}{}", if is_untested { " (never reached)" } else { "" })
        })
    }
}
