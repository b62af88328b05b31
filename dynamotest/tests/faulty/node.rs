//! A node as a student might write it, with a switch for each mistake that the grader must catch
//! and for each right reading that it must accept.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use futures::StreamExt;
use mydynamo::{Config, Entry, Error, GetReply, GossipReply, Peer, PutReply, Result, VectorClock};
use parking_lot::{Mutex, MutexGuard};
use tarpc::{
    context::Context,
    server::{BaseChannel, Channel},
    tokio_serde::formats::Bincode,
};

use crate::quirks::Quirk::{self, *};

#[tarpc::service]
trait Student {
    async fn put(key: String, context: VectorClock, value: Vec<u8>) -> Result<PutReply>;
    async fn get(key: String) -> Result<GetReply>;
    async fn crash(seconds: u64) -> Result<()>;
    async fn gossip() -> Result<GossipReply>;
    async fn send_preference_list(nodes: Vec<Peer>) -> Result<()>;
    async fn recover() -> Result<()>;
}

#[derive(Default)]
struct State {
    keys: BTreeMap<String, Vec<Held>>,
    crashed_until: Option<Instant>,
    /// The peers that refused a copy, and have acknowledged nothing since.
    suspects: BTreeSet<usize>,
}

#[derive(Clone)]
struct Held {
    entry: Entry,
    pending: BTreeSet<usize>,
}

/// The nodes share a process, and reach each other's state directly.
#[derive(Clone)]
struct Node {
    me: usize,
    quirk: Quirk,
    config: Arc<Config>,
    states: Arc<Vec<Mutex<State>>>,
}

pub async fn serve(quirk: Quirk, config: Config) {
    let states = Arc::new(config.nodes().iter().map(|_| Mutex::default()).collect());
    let config = Arc::new(config);
    for (me, peer) in config.nodes().iter().enumerate() {
        let node = Node { me, quirk, config: config.clone(), states: Arc::clone(&states) };
        let listener =
            tarpc::serde_transport::tcp::listen(peer.address(), Bincode::default).await.unwrap();
        tokio::spawn(listener.for_each(move |transport| {
            let calls =
                BaseChannel::with_defaults(transport.unwrap()).execute(node.clone().serve());
            tokio::spawn(calls.for_each(async |call| drop(tokio::spawn(call))));
            async {}
        }));
    }
    std::future::pending().await
}

/// Stands in for the time that a call to another node takes.
async fn network() {
    tokio::time::sleep(Duration::from_micros(200)).await;
}

impl Node {
    fn has(&self, quirk: Quirk) -> bool {
        self.quirk == quirk
    }

    fn id(&self) -> String {
        if self.has(OddIdsAndOrder) {
            format!("localhost:{} é", 9 - self.me as i32)
        } else {
            self.me.to_string()
        }
    }

    fn peers(&self) -> Vec<usize> {
        let size = self.states.len();
        (1..size).map(|step| (self.me + step) % size).collect()
    }

    fn up(&self, node: usize) -> Result<MutexGuard<'_, State>> {
        let state = self.states[node].lock();
        if state.crashed_until.is_some_and(|until| Instant::now() < until) {
            Err(Error::Crashed)
        } else {
            Ok(state)
        }
    }

    fn less(&self, left: &VectorClock, right: &VectorClock) -> bool {
        if self.has(ComparesCountersAsText) {
            left != right
                && left.iter().all(|(id, counter)| counter.to_string() <= right.get(id).to_string())
        } else {
            left.less_than(right)
        }
    }

    fn merge(&self, all: &mut Vec<Held>, entry: Entry, pending: BTreeSet<usize>) {
        let is_known = |held: &Held| {
            let is_equal = held.entry.context == entry.context
                && (self.has(KeepsOneOfEqualClocks) || held.entry.value == entry.value);
            let is_twin = self.has(MergesEqualBytes)
                && held.entry.value == entry.value
                && held.entry.context.concurrent(&entry.context);
            is_equal || is_twin || self.less(&entry.context, &held.entry.context)
        };
        if all.iter().any(is_known) {
            return;
        }
        let is_ancestor = |held: &Held| self.less(&held.entry.context, &entry.context);
        if !self.has(DropsOnlyFirstAncestor) {
            all.retain(|held| !is_ancestor(held) && !self.has(DropsSiblings));
        } else if let Some(first) = all.iter().position(is_ancestor) {
            all.remove(first);
        }
        all.push(Held { entry, pending });
    }

    /// What a node holds of a key, whether or not it is crashed.
    fn held(&self, node: usize, key: &str) -> Vec<Held> {
        self.states[node].lock().keys.get(key).cloned().unwrap_or_default()
    }

    fn read(&self, from: usize, key: &str) -> Option<Vec<Held>> {
        let answers = self.up(from).is_ok() || self.has(CrashedNodesAnswerReads);
        answers.then(|| self.held(from, key))
    }

    fn replicate(&self, to: usize, key: &str, mut entry: Entry) -> Result<()> {
        if self.has(ReplicaIncrements) {
            entry.context.increment(&to.to_string());
        }
        let mut pending = (0..self.states.len())
            .filter(|node| *node != to && !self.has(GossipsOnlyOwnWrites))
            .collect();
        let mut state = self.up(to)?;
        let all = state.keys.entry(key.into()).or_default();
        if self.has(CopyInheritsPendingList)
            && let Some(old) = all.iter().find(|old| old.entry.context.less_than(&entry.context))
        {
            pending = old.pending.clone();
        }
        self.merge(all, entry, pending);
        Ok(())
    }

    /// Sends a put's version to a peer. Returns whether that counts towards W.
    fn copy(&self, peer: usize, key: &str, entry: &Entry) -> bool {
        if self.has(PutAvoidsOnceCrashedNodes)
            && self.states[self.me].lock().suspects.contains(&peer)
        {
            return false;
        }
        if self.replicate(peer, key, entry.clone()).is_err() {
            self.states[self.me].lock().suspects.insert(peer);
            return self.has(PutCountsCrashedNodes);
        }
        self.strike_off(peer, key, entry);
        if self.has(PutCopiesAllSiblings) {
            for sibling in self.held(self.me, key) {
                let _ = self.replicate(peer, key, sibling.entry);
            }
        }
        let is_newer = |held: &Held| entry.context.less_than(&held.entry.context);
        !(self.has(OutdatedCopyDoesNotCount) && self.held(peer, key).iter().any(is_newer))
    }

    fn pull(&self, key: &str) {
        for held in self.peers().into_iter().filter_map(|peer| self.read(peer, key)).flatten() {
            let _ = self.replicate(self.me, key, held.entry);
        }
    }

    fn strike_off(&self, peer: usize, key: &str, entry: &Entry) {
        let mut state = self.states[self.me].lock();
        state.suspects.remove(&peer);
        for held in state.keys.get_mut(key).into_iter().flatten() {
            if held.entry == *entry || self.has(GossipClearsTheWholeKey) {
                held.pending.remove(&peer);
            }
        }
    }

    fn check_fresh(
        &self,
        state: &State,
        key: &str,
        context: &VectorClock,
        clock: &VectorClock,
    ) -> Result<()> {
        let is_lenient = self.has(Lenient) || self.has(MixesStalenessRules) && self.me % 2 == 1;
        let is_newer = |Held { entry, .. }: &Held| match is_lenient {
            true => *clock == entry.context || clock.less_than(&entry.context),
            false => self.less(context, &entry.context),
        };
        let checked = if self.has(ChecksOnlyFirstSibling) { 1 } else { usize::MAX };
        let is_stale = state.keys.get(key).into_iter().flatten().take(checked).any(is_newer);
        if is_stale && !self.has(NoStaleCheck) { Err(Error::Stale) } else { Ok(()) }
    }
}

impl Student for Node {
    async fn put(
        self,
        _: Context,
        key: String,
        context: VectorClock,
        value: Vec<u8>,
    ) -> Result<PutReply> {
        if self.has(PutHangs) {
            std::future::pending::<()>().await;
        }
        let mut clock = context.clone();
        clock.increment(&self.id());
        let entry = Entry { context: clock.clone(), value: value.into() };
        if self.has(ChecksAndWritesApart) {
            self.check_fresh(&*self.up(self.me)?, &key, &context, &clock)?;
            network().await;
        }
        {
            let mut state = self.up(self.me)?;
            if !self.has(ChecksAndWritesApart) {
                self.check_fresh(&state, &key, &context, &clock)?;
            }
            self.merge(
                state.keys.entry(key.clone()).or_default(),
                entry.clone(),
                self.peers().into_iter().collect(),
            );
        }
        let mut copies = usize::from(!self.has(CopiesToWOthers));
        for peer in self.peers() {
            if copies >= self.config.w_value() {
                break;
            }
            copies += usize::from(self.copy(peer, &key, &entry));
        }
        Ok(PutReply { context: clock, acks: 0, required: 0 })
    }

    async fn get(self, _: Context, key: String) -> Result<GetReply> {
        let mut merged = self.up(self.me)?.keys.get(&key).cloned().unwrap_or_default();
        let answer = |peer| self.read(peer, &key);
        for held in
            self.peers().into_iter().filter_map(answer).take(self.config.r_value() - 1).flatten()
        {
            if self.has(GetReturnsAncestors) && merged.iter().all(|known| known.entry != held.entry)
            {
                merged.push(held);
            } else {
                self.merge(&mut merged, held.entry, held.pending);
            }
        }
        let mut entries: Vec<Entry> = merged.into_iter().map(|held| held.entry).collect();
        if self.has(GetKeepsWhatItRead) {
            for entry in &entries {
                self.replicate(self.me, &key, entry.clone())?;
            }
        }
        if self.has(GetHidesEmptyValues) {
            entries.retain(|entry| !entry.value.is_empty());
        }
        if self.has(OddIdsAndOrder) {
            entries.reverse();
        }
        Ok(GetReply { entries, context: VectorClock::new(), acks: 0, required: 0 })
    }

    async fn crash(self, _: Context, seconds: u64) -> Result<()> {
        let seconds = if self.has(CrashLastsTwiceAsLong) { 2 * seconds } else { seconds };
        self.up(self.me)?.crashed_until = Some(Instant::now() + Duration::from_secs(seconds));
        Ok(())
    }

    async fn gossip(self, _: Context) -> Result<GossipReply> {
        let keys = self.up(self.me)?.keys.clone();
        if self.has(GossipClearsTheWholeKey) {
            network().await;
        }
        for (key, all) in keys {
            for Held { entry, pending } in all {
                for peer in pending {
                    if self.replicate(peer, &key, entry.clone()).is_ok()
                        || self.has(GossipForgetsCrashedNodes)
                    {
                        self.strike_off(peer, &key, &entry);
                    }
                }
            }
            if self.has(GossipAlsoPulls) {
                self.pull(&key);
            }
        }
        Ok(GossipReply { peers: Vec::new() })
    }

    async fn send_preference_list(self, _: Context, _: Vec<Peer>) -> Result<()> {
        Err(Error::Invalid("not graded".into()))
    }

    async fn recover(self, _: Context) -> Result<()> {
        let mut state = self.states[self.me].lock();
        state.crashed_until = None;
        if self.has(RecoverLosesData) {
            state.keys.clear();
        }
        Ok(())
    }
}
