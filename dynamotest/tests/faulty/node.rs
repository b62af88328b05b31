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
    /// The puts that it has taken, of any key.
    puts: u64,
    gossips_running: usize,
    gossiped_keys: BTreeSet<(usize, String)>,
    /// The peers that it has called.
    called: BTreeSet<usize>,
    /// Covers every version that it has taken.
    clock: VectorClock,
}

#[derive(Clone)]
struct Held {
    entry: Entry,
    pending: BTreeSet<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Route {
    Copy,
    Gossip,
}

/// The nodes share a process, and reach each other's state directly.
#[derive(Clone)]
struct Node {
    me: usize,
    quirks: Arc<[Quirk]>,
    config: Arc<Config>,
    states: Arc<Vec<Mutex<State>>>,
    /// For the quirks that hold a lock for too long.
    locks: Arc<Vec<tokio::sync::Mutex<()>>>,
    started: Instant,
}

pub async fn serve(quirks: Arc<[Quirk]>, config: Config) {
    let states = Arc::new(config.nodes().iter().map(|_| Mutex::default()).collect());
    let locks = Arc::new(config.nodes().iter().map(|_| Default::default()).collect());
    let config = Arc::new(config);
    let first =
        Node { me: 0, quirks, config: config.clone(), states, locks, started: Instant::now() };
    for (me, peer) in config.nodes().iter().enumerate() {
        let node = Node { me, ..first.clone() };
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
        self.quirks.contains(&quirk)
    }

    /// What every call from a client does first.
    async fn enter(&self) {
        if self.has(Slow) {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        drop(self.locks[self.me].lock().await);
    }

    async fn gossip_every(self, interval: Duration) {
        loop {
            tokio::time::sleep(interval).await;
            let _ = self.clone().gossip(tarpc::context::current()).await;
        }
    }

    /// R or W, as this node understands it.
    fn quorum(&self, configured: usize) -> usize {
        if self.has(NoQuorums) { 1 } else { configured }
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
        let has_list = !self.has(LateLists) || self.started.elapsed() > Duration::from_secs(2);
        (1..size).filter(|_| has_list).map(|step| (self.me + step) % size).collect()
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
        if self.has(NoMerge) {
            all.clear();
        } else if self.has(AncestorsComeBack) {
            all.retain(|held| !self.less(&entry.context, &held.entry.context));
        }
        let is_known = |held: &Held| {
            let is_equal = held.entry.context == entry.context
                && !(self.has(KeepsDuplicates) && all.len() < 4)
                && (self.has(KeepsOneOfEqualClocks) || held.entry.value == entry.value);
            let is_twin = self.has(MergesEqualBytes)
                && held.entry.value == entry.value
                && held.entry.context.concurrent(&entry.context);
            is_equal || is_twin || self.less(&entry.context, &held.entry.context)
        };
        if all.iter().any(is_known) {
            return;
        }
        let clocks: Vec<VectorClock> = all.iter().map(|held| held.entry.context.clone()).collect();
        let twins =
            |held: &Held| clocks.iter().filter(|clock| **clock == held.entry.context).count();
        let is_ancestor = |held: &Held| {
            let is_spared = self.has(PutKeepsTheOldVersion)
                || self.has(KeepsAncestorsBesideSiblings) && clocks.len() > 1
                || self.has(EqualClocksNeverGo) && twins(held) > 1;
            self.less(&held.entry.context, &entry.context) && !is_spared
        };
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

    fn connect(&self, peer: usize) -> Result<()> {
        let is_first = self.states[self.me].lock().called.insert(peer);
        match self.has(ConnectionsDieAfterOneCall) && !is_first && peer != self.me {
            true => Err(Error::Unreachable("the connection is shut down".into())),
            false => Ok(()),
        }
    }

    fn read(&self, from: usize, key: &str) -> Option<Vec<Held>> {
        self.connect(from).ok()?;
        let answers = self.up(from).is_ok() || self.has(CrashedNodesAnswerReads);
        assert!(answers || !self.has(GetPanicsAtACrashedPeer), "a peer is crashed");
        answers.then(|| self.held(from, key))
    }

    fn replicate(&self, to: usize, key: &str, mut entry: Entry, route: Route) -> Result<()> {
        self.connect(to)?;
        if self.has(ReplicaIncrements) {
            entry.context.increment(&to.to_string());
        }
        let stays_here =
            self.has(GossipsOnlyOwnWrites) || self.has(RelaysOnlyCopies) && route == Route::Gossip;
        let mut pending =
            (0..self.states.len()).filter(|node| *node != to && !stays_here).collect();
        let mut state =
            if self.has(CrashedNodesTakeCopies) { self.states[to].lock() } else { self.up(to)? };
        state.clock.combine([&entry.context]);
        let all = state.keys.entry(key.into()).or_default();
        if self.has(CopyInheritsPendingList)
            && let Some(old) = all.iter().find(|old| old.entry.context.less_than(&entry.context))
        {
            pending = old.pending.clone();
        }
        // The bound keeps nodes that pass their duplicates on from filling the memory.
        if self.has(GossipAppends) && route == Route::Gossip && all.len() < 8 {
            all.push(Held { entry, pending });
        } else {
            self.merge(all, entry, pending);
        }
        Ok(())
    }

    /// Sends a put's version to a peer. Returns whether that counts towards W.
    fn copy(&self, peer: usize, key: &str, entry: &Entry) -> bool {
        if self.has(PutAvoidsOnceCrashedNodes)
            && self.states[self.me].lock().suspects.contains(&peer)
        {
            return false;
        }
        if self.replicate(peer, key, entry.clone(), Route::Copy).is_err() {
            self.states[self.me].lock().suspects.insert(peer);
            return self.has(PutCountsCrashedNodes);
        }
        self.strike_off(peer, key, entry, self.has(PutClearsTheWholeKey));
        if self.has(PutCopiesAllSiblings) {
            for sibling in self.held(self.me, key) {
                let _ = self.replicate(peer, key, sibling.entry, Route::Copy);
            }
        }
        let is_newer = |held: &Held| entry.context.less_than(&held.entry.context);
        !(self.has(OutdatedCopyDoesNotCount) && self.held(peer, key).iter().any(is_newer))
    }

    fn pull(&self, key: &str) {
        for held in self.peers().into_iter().filter_map(|peer| self.read(peer, key)).flatten() {
            let _ = self.replicate(self.me, key, held.entry, Route::Copy);
        }
    }

    fn strike_off(&self, peer: usize, key: &str, entry: &Entry, for_all_versions: bool) {
        let mut state = self.states[self.me].lock();
        state.suspects.remove(&peer);
        for held in state.keys.get_mut(key).into_iter().flatten() {
            if held.entry == *entry || for_all_versions {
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
            false if self.has(RefusesConcurrentPuts) => {
                context.less_than(&entry.context) || context.concurrent(&entry.context)
            }
            false => self.less(context, &entry.context),
        };
        let checked = if self.has(ChecksOnlyFirstSibling) { 1 } else { usize::MAX };
        let is_stale = state.keys.get(key).into_iter().flatten().take(checked).any(is_newer);
        if is_stale && !self.has(NoStaleCheck) { Err(Error::Stale) } else { Ok(()) }
    }
}

impl Node {
    fn key(&self, key: String) -> String {
        if self.has(KeysIgnoreCase) { key.to_lowercase() } else { key }
    }

    /// The stale check and the write.
    async fn store(&self, key: &str, context: &VectorClock, entry: &Entry) -> Result<()> {
        if self.has(ChecksAndWritesApart) {
            self.check_fresh(&*self.up(self.me)?, key, context, &entry.context)?;
            network().await;
        }
        let mut before = None;
        if self.has(NoLockAroundTheStore) {
            before = Some(self.up(self.me)?.keys.clone());
            network().await;
        }
        let mut state = self.up(self.me)?;
        if let Some(keys) = before {
            state.keys = keys;
        }
        if !self.has(ChecksAndWritesApart) {
            self.check_fresh(&state, key, context, &entry.context)?;
        }
        state.puts += 1;
        state.clock.combine([&entry.context]);
        let pending = (0..self.states.len()).filter(|node| *node != self.me).collect();
        let all = state.keys.entry(key.into()).or_default();
        if self.has(PutWipesSiblings) {
            all.retain(|held| !held.entry.context.concurrent(&entry.context));
        }
        if self.has(ComparesWithTheContext) {
            all.retain(|held| {
                held.entry.context != *context && !held.entry.context.less_than(context)
            });
            all.push(Held { entry: entry.clone(), pending });
        } else if !self.has(PutStoresNothing) {
            self.merge(all, entry.clone(), pending);
        }
        Ok(())
    }

    async fn copy_to_peers(&self, key: &str, entry: &Entry) -> Result<()> {
        let all_nodes = self.has(CopiesToAllNodes).then_some(self.states.len());
        let wanted = all_nodes.unwrap_or(self.quorum(self.config.w_value()));
        let (mut copies, mut peers) = (usize::from(!self.has(CopiesToWOthers)), self.peers());
        if self.has(CopiesToTheFirstNodes) {
            peers.sort_unstable();
        }
        let holds_the_lock = self.has(HoldsALockWhileCalling) && wanted > 1;
        let _own = if holds_the_lock { Some(self.locks[self.me].lock().await) } else { None };
        for peer in peers {
            if copies >= wanted {
                break;
            } else if holds_the_lock {
                network().await;
                drop(self.locks[peer].lock().await);
            } else if self.has(CrashedPeerIsAnError) {
                drop(self.up(peer)?);
            }
            copies += usize::from(self.copy(peer, key, entry));
        }
        match copies < wanted && self.has(TooFewNodesAreAnError) {
            true => Err(Error::Invalid("too few nodes".into())),
            false => Ok(()),
        }
    }

    fn has_newer(&self, peer: usize, key: &str, own: &[Held]) -> bool {
        let is_newer = |theirs: &Held| {
            own.iter().any(|own| own.entry.context.less_than(&theirs.entry.context))
        };
        self.held(peer, key).iter().any(is_newer)
    }

    /// Gossips what `owner` holds, which is this node unless all share a queue.
    fn push(&self, owner: usize, keys: BTreeMap<String, Vec<Held>>) {
        let mut peers = self.peers();
        peers.truncate(
            peers
                .len()
                .saturating_sub(usize::from(self.has(GossipSkipsTheLastNode) && peers.len() > 1)),
        );
        if self.has(GossipStopsAtACrashedNode) {
            peers = peers.into_iter().take_while(|peer| self.up(*peer).is_ok()).collect();
        }
        for (key, mut all) in keys {
            if self.has(GossipStopsAtAnOldVersion) {
                peers.retain(|peer| !self.has_newer(*peer, &key, &all));
            }
            let mut peers = peers.clone();
            if self.has(GossipsEachKeyOnce) {
                peers.retain(|peer| self.up(*peer).is_ok());
                peers.retain(|peer| {
                    self.states[owner].lock().gossiped_keys.insert((*peer, key.clone()))
                });
            } else if self.has(GossipsOnlyFirstSibling) {
                all.truncate(1);
            }
            for Held { entry, pending } in all {
                for peer in pending.into_iter().filter(|peer| peers.contains(peer)) {
                    if self.replicate(peer, &key, entry.clone(), Route::Gossip).is_ok()
                        || self.has(GossipForgetsCrashedNodes)
                    {
                        Node { me: owner, ..self.clone() }.strike_off(
                            peer,
                            &key,
                            &entry,
                            self.has(GossipClearsTheWholeKey),
                        );
                    }
                }
            }
            if self.has(GossipAlsoPulls) {
                self.pull(&key);
            }
        }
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
        self.enter().await;
        if self.has(PutHangs) {
            std::future::pending::<()>().await;
        }
        // Timed from the start, its gossips would strike other steps on a busier machine.
        if self.has(GossipsByItself) && self.states[self.me].lock().puts == 0 {
            tokio::spawn(self.clone().gossip_every(Duration::from_secs(1)));
        }
        let (key, mut clock) = (self.key(key), context.clone());
        if !self.has(PutNeverIncrements) {
            clock.increment(&self.id());
        }
        if self.has(OneClockForTheNode) {
            let puts = self.states[self.me].lock().puts;
            clock.combine([&VectorClock::from_iter([(self.id(), puts + 1)])]);
        }
        let entry = Entry { context: clock.clone(), value: value.into() };
        match self.store(&key, &context, &entry).await {
            Ok(()) if self.has(CopiesAfterTheReply) => drop(tokio::spawn(async move {
                for _ in 1..self.config.w_value() {
                    network().await;
                }
                self.copy_to_peers(&key, &entry).await
            })),
            Ok(()) => self.copy_to_peers(&key, &entry).await?,
            Err(Error::Stale) if self.has(StaleAnswersOk) => {}
            Err(Error::Stale) if self.has(StaleIsAnotherError) => {
                return Err(Error::Invalid("old".into()));
            }
            Err(error) => {
                if error == Error::Stale && self.has(StaleIsStillCopied) {
                    self.copy_to_peers(&key, &entry).await?;
                } else if error == Error::Stale && self.has(StaleLeaksALock) {
                    std::mem::forget(self.locks[self.me].lock().await);
                }
                return Err(error);
            }
        }
        Ok(PutReply { context: clock, acks: 0, required: 0 })
    }

    async fn get(self, _: Context, key: String) -> Result<GetReply> {
        self.enter().await;
        if !self.has(CrashedNodesAnswerGets) {
            drop(self.up(self.me)?);
        }
        let key = self.key(key);
        let mut merged = self.held(self.me, &key);
        let answer =
            |peer| self.read(peer, &key).or(self.has(GetCountsCrashedNodes).then(Vec::new));
        let wanted = match () {
            _ if self.has(LocalMissEndsTheGet) && merged.is_empty() => 1,
            _ if self.has(ReadsAllNodes) => usize::MAX,
            _ => self.quorum(self.config.r_value()) + usize::from(self.has(ReadsROthers)),
        };
        for peer in
            self.peers().into_iter().take(wanted - 1).filter(|_| self.has(CrashedPeerFailsTheGet))
        {
            drop(self.up(peer)?);
        }
        for held in self.peers().into_iter().filter_map(answer).take(wanted - 1).flatten() {
            let is_known = merged.iter().any(|known| known.entry == held.entry);
            if self.has(if is_known { GetReturnsDuplicates } else { GetReturnsAncestors }) {
                merged.push(held);
            } else {
                self.merge(&mut merged, held.entry, held.pending);
            }
        }
        if merged.is_empty() {
            assert!(!self.has(MissingKeyPanics), "there is no such key");
            if self.has(MissingKeyEndsTheProcess) {
                std::process::exit(2);
            } else if self.has(MissingKeyIsAnError) {
                return Err(Error::Invalid("there is no such key".into()));
            }
        }
        let mut entries: Vec<Entry> = merged.into_iter().map(|held| held.entry).collect();
        if self.has(GetKeepsWhatItRead) {
            for entry in &entries {
                self.replicate(self.me, &key, entry.clone(), Route::Copy)?;
            }
        }
        if self.has(GetShowsOneClock) {
            let clock = self.states[self.me].lock().clock.clone();
            entries.iter_mut().for_each(|entry| entry.context.combine([&clock]));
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
        self.enter().await;
        let asked = Duration::from_secs(seconds);
        let length = match () {
            _ if self.has(NoCrash) => return Err(Error::Invalid("not written yet".into())),
            _ if self.has(CrashDoesNothing) => Duration::ZERO,
            _ if self.has(CrashLastsTwiceAsLong) => 2 * asked,
            _ if self.has(CrashEndsALittleEarly) => asked - Duration::from_millis(400),
            _ if self.has(CrashEndsALittleLate) => asked + Duration::from_millis(700),
            _ => asked,
        };
        self.up(self.me)?.crashed_until = Some(Instant::now() + length);
        if self.has(CrashLosesData) {
            self.states[self.me].lock().keys.clear();
        } else if self.has(CrashBlocks) {
            tokio::time::sleep(length).await;
        }
        Ok(())
    }

    async fn gossip(self, _: Context) -> Result<GossipReply> {
        self.enter().await;
        let keys = self.up(self.me)?.keys.clone();
        if self.has(NoGossip) {
            return Err(Error::Invalid("not written yet".into()));
        } else if self.has(GossipClearsTheWholeKey) || self.has(RacingGossipsEndTheProcess) {
            self.states[self.me].lock().gossips_running += 1;
            // A real gossip waits for a request and a reply at each peer.
            for _ in 0..2 * self.peers().len() {
                network().await;
            }
            let mut state = self.states[self.me].lock();
            state.gossips_running -= 1;
            if state.gossips_running > 0 && self.has(RacingGossipsEndTheProcess) {
                eprintln!("fatal error: concurrent map writes");
                std::process::exit(2);
            }
        }
        if !self.has(GossipDoesNothing) {
            self.push(self.me, keys);
        }
        for owner in self.peers().into_iter().filter(|_| self.has(OneGossipQueueForAll)) {
            let keys = self.states[owner].lock().keys.clone();
            self.push(owner, keys);
        }
        Ok(GossipReply { peers: Vec::new() })
    }

    async fn send_preference_list(self, _: Context, _: Vec<Peer>) -> Result<()> {
        Err(Error::Invalid("not graded".into()))
    }

    async fn recover(self, _: Context) -> Result<()> {
        if self.has(NoRecover) {
            return Err(Error::Invalid("there is no such call".into()));
        }
        let mut state = self.states[self.me].lock();
        state.crashed_until = None;
        if self.has(RecoverLosesData) {
            state.keys.clear();
        }
        Ok(())
    }
}
