//! A node that calls its peers over sockets, with a switch for each mistake of part two.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use futures::StreamExt;
use mydynamo::{Config, Entry, Error, GetReply, GossipReply, Peer, PutReply, Result, VectorClock};
use parking_lot::{Mutex, MutexGuard};
use tarpc::{
    client::RpcError,
    context::{Context, current},
    serde_transport::tcp,
    server::{BaseChannel, Channel},
    tokio_serde::formats::Bincode,
};

use crate::quirks::Quirk::{self, *};

type Versions = Vec<(String, Entry)>;

#[tarpc::service]
trait Student {
    async fn put(key: String, context: VectorClock, value: bytes::Bytes) -> Result<PutReply>;
    async fn get(key: String) -> Result<GetReply>;
    async fn crash(seconds: u64) -> Result<()>;
    async fn gossip() -> Result<GossipReply>;
    async fn send_preference_list(nodes: Vec<Peer>) -> Result<()>;
    async fn recover() -> Result<()>;
    /// Merges these versions, and returns those of the key, if one is given.
    async fn exchange(versions: Versions, key: Option<String>) -> Result<Versions>;
}

#[derive(Default)]
struct State {
    peers: Vec<Peer>,
    connections: BTreeMap<String, StudentClient>,
    held: Vec<Held>,
    crashed_until: Option<Instant>,
}

struct Held {
    key: String,
    entry: Entry,
    is_a_copy: bool,
    acknowledged_by: BTreeSet<String>,
}

#[derive(Clone)]
struct Node {
    id: String,
    quirks: Arc<[Quirk]>,
    config: Arc<Config>,
    first_peers: Vec<Peer>,
    state: Arc<Mutex<State>>,
}

/// Why a peer gave no versions.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Failure {
    Crashed,
    Silent,
    Broken,
}

pub async fn serve(quirks: Arc<[Quirk]>, config: Config) {
    let (nodes, config) = (config.nodes().to_vec(), Arc::new(config));
    for (me, peer) in nodes.iter().enumerate() {
        let peers = [&nodes[me + 1..], &nodes[..me]].concat();
        let state = Arc::new(Mutex::new(State { peers: peers.clone(), ..State::default() }));
        let (id, quirks, config) = (me.to_string(), quirks.clone(), config.clone());
        let node = Node { id, quirks, config, first_peers: peers, state };
        let listener = tcp::listen(peer.address(), Bincode::default).await.unwrap();
        tokio::spawn(listener.for_each(move |transport| {
            let transport = transport.unwrap();
            transport.get_ref().set_nodelay(true).unwrap();
            let calls = BaseChannel::with_defaults(transport).execute(node.clone().serve());
            tokio::spawn(calls.for_each(async |call| drop(tokio::spawn(call))));
            async {}
        }));
    }
    std::future::pending().await
}

fn merge(all: &mut Vec<Held>, (key, entry): (String, Entry), is_a_copy: bool) {
    let covers = |held: &Held| held.entry == entry || entry.context.less_than(&held.entry.context);
    if !all.iter().any(|held| held.key == key && covers(held)) {
        all.retain(|held| held.key != key || !held.entry.context.less_than(&entry.context));
        all.push(Held { key, entry, is_a_copy, acknowledged_by: BTreeSet::new() });
    }
}

impl Node {
    fn has(&self, quirk: Quirk) -> bool {
        self.quirks.contains(&quirk)
    }

    fn up(&self) -> Result<MutexGuard<'_, State>> {
        let state = self.state.lock();
        let is_crashed = state.crashed_until.is_some_and(|until| Instant::now() < until);
        if is_crashed { Err(Error::Crashed) } else { Ok(state) }
    }

    fn versions(&self, is_wanted: impl Fn(&Held) -> bool) -> Versions {
        let state = self.state.lock();
        let wanted = state.held.iter().filter(|held| is_wanted(held));
        wanted.map(|held| (held.key.clone(), held.entry.clone())).collect()
    }

    /// Doing this twice gives the values back.
    fn scramble(&self, mut versions: Versions) -> Versions {
        for (_, entry) in versions.iter_mut().filter(|_| self.has(Scrambles)) {
            entry.value = entry.value.iter().map(|byte| byte ^ 0x55).collect();
        }
        versions
    }

    async fn connect(&self, peer: &Peer) -> Option<StudentClient> {
        if let Some(client) = self.state.lock().connections.get(peer.address()) {
            return Some(client.clone());
        }
        let transport = tcp::connect(peer.address(), Bincode::default).await.ok()?;
        transport.get_ref().set_nodelay(true).ok()?;
        let client = StudentClient::new(Default::default(), transport).spawn();
        if self.has(KeepsConnections) {
            self.state.lock().connections.insert(peer.address().into(), client.clone());
        }
        Some(client)
    }

    async fn call_once(
        &self,
        peer: &Peer,
        versions: Versions,
        key: Option<String>,
    ) -> std::result::Result<Versions, Failure> {
        let mut context = current();
        context.deadline = Instant::now()
            + match () {
                _ if self.has(WaitsForEver) => Duration::from_secs(3600),
                _ if self.has(GivesUpTooSoon) && self.has_new_list() => Duration::from_millis(400),
                _ => Duration::from_secs(2),
            };
        let client = self.connect(peer).await.ok_or(Failure::Broken)?;
        match client.exchange(context, self.scramble(versions), key).await {
            Ok(reply) => {
                reply.map(|versions| self.scramble(versions)).map_err(|_| Failure::Crashed)
            }
            Err(RpcError::DeadlineExceeded) => Err(Failure::Silent),
            Err(_) => {
                assert!(!self.has(PanicsAtABrokenConnection), "the connection broke");
                if !self.has(NeverReconnects) {
                    self.state.lock().connections.remove(peer.address());
                }
                Err(Failure::Broken)
            }
        }
    }

    async fn call(
        &self,
        peer: &Peer,
        versions: &Versions,
        key: Option<&String>,
    ) -> std::result::Result<Versions, Failure> {
        match self.call_once(peer, versions.clone(), key.cloned()).await {
            Err(Failure::Broken) if self.has(TriesTwice) => {
                self.call_once(peer, versions.clone(), key.cloned()).await
            }
            reply => reply,
        }
    }

    /// Some quirks wait for this, so that a busy machine cannot show them in part one.
    fn has_new_list(&self) -> bool {
        self.state.lock().peers != self.first_peers
    }

    /// Whether this outcome of sending takes a peer off the pending lists.
    async fn counts_as_delivered(
        &self,
        peer: &Peer,
        versions: &Versions,
        failure: Option<Failure>,
    ) -> bool {
        match failure {
            None => true,
            Some(Failure::Broken) if self.has(TakesALostReplyForAnAck) => {
                // It stands for a node that sees its request leave: it asks behind the relays' back.
                let real = self.first_peers.iter().find(|real| real.id() == peer.id()).unwrap();
                let theirs = self.call(real, &Vec::new(), Some(&versions[0].0)).await;
                theirs.is_ok_and(|theirs| versions.iter().all(|version| theirs.contains(version)))
            }
            Some(failure) => failure == Failure::Broken && self.has(TakesABrokenConnectionForAnAck),
        }
    }

    fn strike_off(&self, peer: &Peer, versions: &Versions, is_gossip: bool) {
        let clears = |held: &Held| {
            self.has(AckClearsEverything) || self.has(AckClearsCopies) && held.is_a_copy
        };
        let clears_more = is_gossip && self.has_new_list();
        for held in &mut self.state.lock().held {
            let was_sent =
                versions.iter().any(|(key, entry)| held.key == *key && held.entry == *entry);
            if !self.has(HasNoPendingLists) && (was_sent || clears_more && clears(held)) {
                held.acknowledged_by.insert(peer.id().into());
            }
        }
    }

    /// Goes down the list until enough peers have answered, and returns their versions.
    async fn ask_enough(
        &self,
        quorum: usize,
        versions: &Versions,
        key: Option<&String>,
    ) -> Result<Versions> {
        let (mut answers, mut unreachable, mut theirs) = (1, 0, Vec::new());
        let peers = self.up()?.peers.clone();
        for peer in &peers {
            if answers >= quorum {
                break;
            }
            let reply = self.call(peer, versions, key).await;
            let failure = reply.as_ref().err().copied();
            if !versions.is_empty()
                && !self.has(PutLeavesItsCopiesPending)
                && self.counts_as_delivered(peer, versions, failure).await
            {
                self.strike_off(peer, versions, false);
            }
            let is_unreachable = failure.is_some_and(|failure| failure != Failure::Crashed);
            if failure == Some(Failure::Broken) && self.has(BrokenConnectionIsAnError) {
                return Err(Error::Invalid("the connection broke".into()));
            }
            answers +=
                usize::from(reply.is_ok() || is_unreachable && self.has(CountsUnreachableNodes));
            unreachable += usize::from(is_unreachable);
            theirs.extend(reply.unwrap_or_default());
        }
        if answers < quorum && unreachable > 0 && self.has(RefusesWritesInAMinority) {
            return Err(Error::Invalid("too few nodes can be reached".into()));
        }
        Ok(theirs)
    }

    async fn flood(&self, peer: &Peer) {
        let junk = Entry { context: VectorClock::new(), value: vec![0; 1 << 20].into() };
        while self.call(peer, &vec![("junk".into(), junk.clone())], None).await.is_ok() {}
    }
}

impl Student for Node {
    async fn put(
        self,
        _: Context,
        key: String,
        mut context: VectorClock,
        value: bytes::Bytes,
    ) -> Result<PutReply> {
        let version = {
            let mut state = self.up()?;
            if state
                .held
                .iter()
                .any(|held| held.key == key && context.less_than(&held.entry.context))
            {
                return Err(Error::Stale);
            }
            context.increment(&self.id);
            let version = (key, Entry { context: context.clone(), value });
            merge(&mut state.held, version.clone(), false);
            version
        };
        self.ask_enough(self.config.w_value(), &vec![version], None).await?;
        Ok(PutReply { context, acks: 0, required: 0 })
    }

    async fn get(self, _: Context, key: String) -> Result<GetReply> {
        let theirs = self.ask_enough(self.config.r_value(), &Vec::new(), Some(&key)).await?;
        let mut merged = Vec::new();
        for version in [self.versions(|held| held.key == key), theirs].concat() {
            merge(&mut merged, version, false);
        }
        let entries = merged.into_iter().map(|held| held.entry).collect();
        Ok(GetReply { entries, context: VectorClock::new(), acks: 0, required: 0 })
    }

    async fn crash(self, _: Context, seconds: u64) -> Result<()> {
        self.up()?.crashed_until = Some(Instant::now() + Duration::from_secs(seconds));
        Ok(())
    }

    async fn gossip(self, _: Context) -> Result<GossipReply> {
        let mut peers = self.up()?.peers.clone();
        if self.has(GossipsByTheOldList) {
            peers = self.first_peers.clone();
        } else if self.has(GossipSkipsTheLastNode) && peers.len() > 1 {
            peers.pop();
        } else if self.has(Floods) && self.has_new_list() {
            self.flood(&peers[0]).await;
        }
        let (mut deliveries, mut has_missed_one) = (Vec::new(), false);
        for peer in &peers {
            if self.has(GreetsFirst) && self.call(peer, &Vec::new(), None).await.is_err() {
                continue;
            }
            let owed = self.versions(|held| !held.acknowledged_by.contains(peer.id()));
            if owed.is_empty() {
                continue;
            }
            let failure = self.call(peer, &owed, None).await.err();
            if !self.counts_as_delivered(peer, &owed, failure).await {
                has_missed_one = true;
                if failure != Some(Failure::Crashed) && self.has(GossipStopsAtAnUnreachableNode) {
                    break;
                }
            } else if self.has(StrikesOffAllOrNone) {
                deliveries.push((peer, owed));
            } else {
                self.strike_off(peer, &owed, true);
            }
        }
        for (peer, owed) in deliveries.iter().filter(|_| !has_missed_one) {
            self.strike_off(peer, owed, true);
        }
        Ok(GossipReply { peers: Vec::new() })
    }

    async fn send_preference_list(self, _: Context, nodes: Vec<Peer>) -> Result<()> {
        if self.has(RefusesItsList) {
            return Err(Error::Invalid("not written yet".into()));
        } else if !self.has(IgnoresItsList) {
            self.up()?.peers = nodes[1..].to_vec();
        }
        Ok(())
    }

    async fn recover(self, _: Context) -> Result<()> {
        self.state.lock().crashed_until = None;
        Ok(())
    }

    async fn exchange(
        self,
        _: Context,
        versions: Versions,
        key: Option<String>,
    ) -> Result<Versions> {
        if self.has(NeverAnswersPeers) && self.has_new_list() {
            std::future::pending::<()>().await;
        }
        let mut state = self.up()?;
        for version in self.scramble(versions) {
            if self.has(RepeatsResetPendingLists) {
                state.held.retain(|held| (&held.key, &held.entry) != (&version.0, &version.1));
            }
            merge(&mut state.held, version, true);
        }
        drop(state);
        Ok(self.scramble(self.versions(|held| Some(&held.key) == key.as_ref())))
    }
}
