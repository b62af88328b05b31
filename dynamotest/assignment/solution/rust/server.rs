//! The node of a short solution, which CI writes into the starter and grades.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard},
    time::{Duration, Instant},
};

use tarpc::context::{Context, current};

use crate::{
    clock::VectorClock,
    rpc::{Dynamo, Entry, Error, GetReply, GossipReply, Peer, PeerReport, PutReply, Result},
};

/// A peer that is silent for this long is skipped.
const PEER_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Server {
    id: String,
    r_value: usize,
    w_value: usize,
    state: Arc<Mutex<State>>,
}

struct State {
    peers: Vec<Peer>,
    keys: HashMap<String, Vec<Held>>,
    crashed_until: Instant,
}

struct Held {
    entry: Entry,
    pending: Vec<Peer>,
}

fn merge(all: &mut Vec<Held>, entry: Entry, pending: Vec<Peer>) {
    if !all.iter().any(|held| held.entry == entry || entry.context.less_than(&held.entry.context)) {
        all.retain(|held| !held.entry.context.less_than(&entry.context));
        all.push(Held { entry, pending });
    }
}

/// `call` connects too, so that connecting counts against the time.
async fn ask<T>(call: impl Future<Output = Option<T>>) -> Option<T> {
    tokio::time::timeout(PEER_TIMEOUT, call).await.ok()?
}

impl Server {
    pub fn new(id: String, r_value: usize, w_value: usize, preference_list: Vec<Peer>) -> Server {
        let peers = preference_list[1..].to_vec();
        let state = State { peers, keys: HashMap::new(), crashed_until: Instant::now() };
        Server { id, r_value, w_value, state: Arc::new(Mutex::new(state)) }
    }

    /// The state, unless the node is crashed.
    fn up(&self) -> Result<MutexGuard<'_, State>> {
        let state = self.state.lock().unwrap();
        if Instant::now() < state.crashed_until { Err(Error::Crashed) } else { Ok(state) }
    }

    /// Sends versions, and takes the peer off their lists if it acknowledges them.
    async fn deliver(&self, peer: &Peer, versions: &[(String, Entry)]) -> Option<()> {
        let sent = versions.to_vec();
        ask(async { peer.connect().await.ok()?.replicate(current(), sent).await.ok()?.ok() })
            .await?;
        let mut state = self.state.lock().unwrap();
        for (key, entry) in versions {
            for held in state.keys.get_mut(key)?.iter_mut().filter(|held| held.entry == *entry) {
                held.pending.retain(|pending| pending != peer);
            }
        }
        Some(())
    }

    fn owed(&self, peer: &Peer) -> Result<Vec<(String, Entry)>> {
        let state = self.up()?;
        let all = state.keys.iter().flat_map(|(key, all)| all.iter().map(move |held| (key, held)));
        let owed = all.filter(|(_, held)| held.pending.contains(peer));
        Ok(owed.map(|(key, held)| (key.clone(), held.entry.clone())).collect())
    }
}

impl Dynamo for Server {
    async fn put(
        self,
        _: Context,
        key: String,
        mut context: VectorClock,
        value: Vec<u8>,
    ) -> Result<PutReply> {
        let (peers, entry) = {
            let mut state = self.up()?;
            let peers = state.peers.clone();
            let all = state.keys.entry(key.clone()).or_default();
            if all.iter().any(|held| context.less_than(&held.entry.context)) {
                return Err(Error::Stale);
            }
            context.increment(&self.id);
            let entry = Entry { context: context.clone(), value };
            merge(all, entry.clone(), peers.clone());
            (peers, entry)
        };
        let (version, mut acks) = ([(key, entry)], 1);
        for peer in &peers {
            if acks < self.w_value && self.deliver(peer, &version).await.is_some() {
                acks += 1;
            }
        }
        Ok(PutReply { context, acks: acks as u32, required: self.w_value as u32 })
    }

    async fn get(self, call: Context, key: String) -> Result<GetReply> {
        let mut answers = vec![self.clone().read(call, key.clone()).await?];
        let peers = self.up()?.peers.clone();
        for peer in peers {
            if answers.len() < self.r_value {
                let key = key.clone();
                let read =
                    async { peer.connect().await.ok()?.read(current(), key).await.ok()?.ok() };
                answers.extend(ask(read).await);
            }
        }
        let mut merged = Vec::new();
        answers.concat().into_iter().for_each(|entry| merge(&mut merged, entry, Vec::new()));
        let entries: Vec<Entry> = merged.into_iter().map(|held| held.entry).collect();
        let mut context = VectorClock::new();
        context.combine(&entries.iter().map(|entry| entry.context.clone()).collect::<Vec<_>>());
        Ok(GetReply { entries, context, acks: answers.len() as u32, required: self.r_value as u32 })
    }

    async fn crash(self, _: Context, seconds: u64) -> Result<()> {
        self.up()?.crashed_until = Instant::now() + Duration::from_secs(seconds);
        Ok(())
    }

    async fn gossip(self, _: Context) -> Result<GossipReply> {
        let (peers, mut reply) = (self.up()?.peers.clone(), GossipReply::default());
        for peer in peers {
            let owed = self.owed(&peer)?;
            let is_sent = !owed.is_empty() && self.deliver(&peer, &owed).await.is_some();
            let (sent, pending) = (if is_sent { owed.len() } else { 0 }, self.owed(&peer)?.len());
            reply.peers.push(PeerReport {
                node: peer.id,
                sent: sent as u64,
                pending: pending as u64,
            });
        }
        Ok(reply)
    }

    async fn send_preference_list(self, _: Context, mut nodes: Vec<Peer>) -> Result<()> {
        nodes.retain(|node| node.id != self.id);
        let mut state = self.up()?;
        state.keys.values_mut().flatten().for_each(|held| held.pending = nodes.clone());
        state.peers = nodes;
        Ok(())
    }

    async fn replicate(self, _: Context, versions: Vec<(String, Entry)>) -> Result<()> {
        let State { peers, keys, .. } = &mut *self.up()?;
        for (key, entry) in versions {
            merge(keys.entry(key).or_default(), entry, peers.clone());
        }
        Ok(())
    }

    async fn read(self, _: Context, key: String) -> Result<Vec<Entry>> {
        Ok(self.up()?.keys.get(&key).into_iter().flatten().map(|held| held.entry.clone()).collect())
    }
}
