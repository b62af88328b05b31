//! Put, Get and Crash on nodes in memory. Without the lines about mutants, this is the handout.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use bytes::Bytes;
use futures::future::join_all;
use mydynamo::{Entry, Error, GetReply, PutReply, Result, VectorClock};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::{
    nodes::Cluster,
    peers::{Answer, PeerCall},
};
use crate::{
    clock::Clock,
    grading::mutation::{
        design::Messaging,
        mutants::Mutant::*,
        network::{LONGEST_LATENCY, NoAnswer},
        store::{Arrival, Stored, Version},
    },
    play::{Reply, Request},
};

impl Cluster {
    pub async fn answer(self: &Arc<Self>, node: usize, request: Request) -> Result<Reply> {
        if self.is(GossipsByItself) {
            self.gossip_if_it_is_time().await;
        }
        let is_served_when_crashed = match request {
            Request::Recover => true,
            Request::Crash { .. } => self.build.design.crashes_again,
            Request::Gossip => self.is(CrashedNodeGossips),
            _ => false,
        };
        let key_of = |key: String| if self.is(IgnoresCase) { key.to_lowercase() } else { key };
        match request {
            _ if self.is_crashed(node) && !is_served_when_crashed => return Err(Error::Crashed),
            Request::Write { key, context, value, .. } => {
                let (context, value) = (Clock::from(&context), value.unwrap_or_default());
                return self.put(node, key_of(key), context, value).await.map(Reply::Written);
            }
            Request::Get { key, .. } => return self.get(node, key_of(key)).await.map(Reply::Read),
            Request::Gossip => self.gossip(node).await,
            Request::Crash { seconds } => self.crash(node, Duration::from_secs(seconds)),
            Request::Recover => self.node(node).crash_end = None,
            _ => {
                return Err(Error::Invalid(
                    "this step is not one of the assignment's calls".into(),
                ));
            }
        }
        Ok(Reply::Done)
    }

    async fn put(
        self: &Arc<Self>,
        node: usize,
        key: String,
        context: Clock,
        mut value: Bytes,
    ) -> Result<PutReply> {
        let _lock = if self.is(PutHoldsALock) { Some(self.locks[node].lock().await) } else { None };
        if self.is(ReadsValuesAsText) {
            value = String::from_utf8_lossy(&value).into_owned().into();
        }
        let version = Arc::new(Version { clock: self.stamp(node, &context), key, value });
        let is_stale = {
            let node = self.node(node);
            let siblings = node.store.get(&version.key).map_or(&[][..], Vec::as_slice);
            self.build.is_stale(siblings, &context, &version.clock)
        };
        if is_stale {
            if self.is(CopiesStalePuts) {
                self.copy(node, &version).await?;
            }
            return Err(Error::Stale);
        }
        if self.is(ChecksAndWritesApart) {
            sleep(LONGEST_LATENCY).await;
        } else if self.is(WritesBackAnOldStore) {
            let mut old = self.node(node).store.clone();
            sleep(LONGEST_LATENCY).await;
            old.extend(self.node(node).store.remove_entry(&version.key));
            self.node(node).store = old;
        }
        self.store(node, version.clone(), Arrival::Put, None);
        self.copy(node, &version).await?;
        Ok(PutReply { context: (&version.clock).into(), acks: 0, required: 0 })
    }

    fn stamp(&self, node: usize, context: &Clock) -> Clock {
        let (id, mut state) = (node.to_string(), self.node(node));
        state.puts += 1;
        let counter = match self.build.mutant {
            Some(OneCounterForAllKeys) => state.puts.max(context.counter(&id) + 1),
            Some(CounterStopsAtNine) => 9.min(context.counter(&id) + 1),
            _ => context.counter(&id) + 1,
        };
        let mut clock = context.clone();
        clock.0.insert(id, counter);
        clock
    }

    async fn copy(self: &Arc<Self>, node: usize, version: &Arc<Version>) -> Result<()> {
        let wanted = self.setup.w - usize::from(!self.is(CopiesToWOthers));
        let mut peers = self.peers(node);
        peers.retain(|peer| *peer > node || !self.is(CopiesWithoutWrapping));
        let sent = match self.is(CopiesAllSiblings) {
            true => self.versions(node, &version.key),
            false => vec![version.clone()],
        };
        let counts = |answer: &Answer| match answer {
            Ok(_) => true,
            Err(NoAnswer::Crashed) => self.is(PutCountsCrashedNodes),
            Err(_) => self.is(CountsUnreachableNodes),
        };
        let call = PeerCall::Take(sent, Arrival::Copy);
        let answers = self.ask_first(node, peers, wanted, call, counts).await;
        let is_short = answers.iter().filter(|(_, answer)| counts(answer)).count() < wanted;
        let mut is_refused = false;
        for (peer, answer) in answers {
            let (is_acknowledged, is_an_error) = match answer {
                Ok(_) => (!self.is(LeavesCopiesPending), false),
                Err(NoAnswer::Crashed) => {
                    (self.is(PutForgetsCrashedNodes), self.is(TooFewNodesAreAnError))
                }
                Err(_) => (self.is(TakesALossForAnAck), self.is(RefusesWritesInAMinority)),
            };
            self.strike_off(node, peer, |held| is_acknowledged && held == version);
            is_refused |= is_short && is_an_error;
        }
        if is_refused { Err(Error::Invalid("too few nodes".into())) } else { Ok(()) }
    }

    async fn get(self: &Arc<Self>, node: usize, key: String) -> Result<GetReply> {
        let _lock = if self.is(GetHoldsALock) { Some(self.locks[node].lock().await) } else { None };
        let mut merged = self.node(node).store.get(&key).cloned().unwrap_or_default();
        let wanted = match self.build.mutant {
            Some(LocalMissEndsTheGet) if merged.is_empty() => 0,
            Some(ReadsROthers) => self.setup.r,
            _ => self.setup.r - 1,
        };
        let counts = |answer: &Answer| match answer {
            Ok(versions) => !(versions.is_empty() && self.is(SkipsPeersWithoutTheKey)),
            Err(NoAnswer::Crashed) => self.is(GetCountsCrashedNodes),
            Err(_) => self.is(CountsUnreachableNodes),
        };
        let answers =
            self.ask_first(node, self.peers(node), wanted, PeerCall::Read(key), counts).await;
        for version in answers.iter().flat_map(|(_, answer)| answer).flatten().cloned() {
            self.build.merge(&mut merged, Stored { version, pending: [].into() }, Arrival::Read);
        }
        let repaired = match self.build.mutant {
            Some(GetKeepsWhatItRead) => vec![node],
            Some(GetRepairsPeers) => {
                answers.iter().filter(|(_, it)| it.is_ok()).map(|(peer, _)| *peer).collect()
            }
            _ => Vec::new(),
        };
        for holder in repaired {
            merged
                .iter()
                .for_each(|held| self.store(holder, held.version.clone(), Arrival::Copy, None));
        }
        self.reply_with(merged)
    }

    fn reply_with(&self, mut merged: Vec<Stored>) -> Result<GetReply> {
        if merged.is_empty() && self.is(MissingKeyIsAnError) {
            return Err(Error::Invalid("no such key".into()));
        }
        merged.retain(|held| {
            !(self.is(StoresNothing) || self.is(HidesEmptyValues) && held.version.value.is_empty())
        });
        let entry = |held: &Stored| Entry {
            context: (&held.version.clock).into(),
            value: held.version.value.clone(),
        };
        let mut entries: Vec<Entry> = merged.iter().map(entry).collect();
        let mut context = VectorClock::new();
        context.combine(entries.iter().map(|entry| &entry.context));
        if self.is(GetShowsOneClock) {
            entries.iter_mut().for_each(|entry| entry.context = context.clone());
        }
        Ok(GetReply { entries, context, acks: 0, required: 0 })
    }

    /// Goes down the list until `wanted` answers count. Returns all that it got.
    async fn ask_first(
        self: &Arc<Self>,
        node: usize,
        peers: Vec<usize>,
        wanted: usize,
        call: PeerCall,
        counts: impl Fn(&Answer) -> bool,
    ) -> Vec<(usize, Answer)> {
        let (unasked, answers) = (Mutex::new(VecDeque::from(peers)), Mutex::new(Vec::new()));
        let next = || unasked.lock().pop_front();
        let find = async |mut missing: usize| {
            while missing > 0
                && let Some(peer) = next()
            {
                let answer = self.call_peer(node, peer, call.clone()).await;
                missing -= usize::from(counts(&answer));
                answers.lock().push((peer, answer));
            }
        };
        match self.build.design.messaging {
            Messaging::OneByOne => find(wanted).await,
            _ => drop(join_all((0..wanted).map(|_| find(1))).await),
        }
        answers.into_inner()
    }

    fn crash(&self, node: usize, asked: Duration) {
        let length = match self.build.mutant {
            Some(CrashEndsEarly) => asked / 2,
            Some(CrashEndsLate) => asked * 2,
            _ => self.build.design.crash_length(asked),
        };
        let mut node = self.node(node);
        node.crash_end = Some(Instant::now() + length);
        if self.is(CrashLosesData) {
            node.store.clear();
        } else if self.is(CrashLosesPendingLists) {
            node.store.values_mut().flatten().for_each(|held| held.pending.clear());
        }
    }
}
