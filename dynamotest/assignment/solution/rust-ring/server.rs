//! A short solution of part three, which CI writes into the starter and grades.
//!
//! It has chosen tokens and plain vector clocks. Only a node that holds a key may stamp a put of it,
//! so any other node forwards the put.

mod state;
mod tokens;

use std::{
    sync::{Arc, Mutex, MutexGuard},
    time::{Duration, Instant},
};

use futures::future::join_all;
use tarpc::context::{Context, current};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use super::{
    Quorums,
    rpc::{Error, Result, Ring, call},
};
use crate::{
    clock::VectorClock,
    rpc::{Entry, GetReply, GossipReply, Peer, PutReply},
};
pub use state::{Batch, Branch, Member};
use state::{State, digest, merge};

/// A peer that is silent for this long is skipped.
const PEER_TIMEOUT: Duration = Duration::from_secs(2);
/// Below the root. The leaves are 4,096 ranges of hashes.
const TREE_LEVELS: usize = 3;

#[derive(Clone)]
pub struct RingServer {
    id: String,
    quorums: Quorums,
    state: Arc<Mutex<State>>,
}

struct Answer {
    peer: Peer,
    is_owner: bool,
    held: Vec<Entry>,
}

impl RingServer {
    pub fn new(quorums: Quorums, nodes: Vec<Peer>) -> RingServer {
        let id = nodes[0].id.clone();
        RingServer { id, quorums, state: Arc::new(Mutex::new(State::new(quorums.n, nodes))) }
    }

    /// The state, unless the node is crashed.
    fn up(&self) -> Result<MutexGuard<'_, State>> {
        let state = self.state.lock().unwrap();
        if Instant::now() < state.crashed_until { Err(Error::Crashed) } else { Ok(state) }
    }

    /// The key's preference list, with each node and whether it is alive.
    fn list(&self, key: &str) -> Result<Vec<(Peer, bool)>> {
        let state = self.up()?;
        let describe = |id: String| (state.members[&id].0.peer.clone(), state.is_alive(&id));
        Ok(state.list(key).into_iter().map(describe).collect())
    }

    /// Sends `entry` to all owners at once, or without one reads from them. An owner that fails gets
    /// the next stand-in. The asking goes on even if nobody listens any more.
    fn ask_all(&self, key: &str, entry: Option<Entry>) -> Result<UnboundedReceiver<Answer>> {
        let mut owners = self.list(key)?;
        let stand_ins = owners.split_off(self.quorums.n.min(owners.len()));
        let stand_ins = Arc::new(Mutex::new(stand_ins.into_iter()));
        let (sender, answers) = unbounded_channel();
        for (owner, is_alive) in owners {
            let (server, stand_ins, sender) = (self.clone(), stand_ins.clone(), sender.clone());
            let (key, entry) = (key.to_owned(), entry.clone());
            tokio::spawn(async move {
                let mut next = Some((owner.clone(), is_alive));
                while let Some((peer, is_alive)) = next {
                    if is_alive
                        && let Some(held) = server.ask(&peer, &owner.id, &key, entry.clone()).await
                    {
                        let _ = sender.send(Answer { is_owner: peer == owner, peer, held });
                        return;
                    }
                    next = stand_ins.lock().unwrap().next();
                }
            });
        }
        Ok(answers)
    }

    async fn ask(
        &self,
        peer: &Peer,
        owner: &str,
        key: &str,
        entry: Option<Entry>,
    ) -> Option<Vec<Entry>> {
        let key = key.to_owned();
        if let Some(entry) = entry {
            return self.send(peer, owner, vec![(key, vec![entry])]).await.map(|()| Vec::new());
        } else if peer.id == self.id {
            return Some(self.up().ok()?.entries(&key));
        }
        let read = call(peer, PEER_TIMEOUT, |node| async move { node.local(current(), key).await });
        Some(read.await?.ok()?.entries)
    }

    async fn send(&self, peer: &Peer, owner: &str, batch: Batch) -> Option<()> {
        if peer.id == self.id {
            return self.up().ok().map(|mut state| state.take(owner, batch));
        }
        let owner = owner.to_owned();
        call(peer, PEER_TIMEOUT, |node| async move { node.take(current(), owner, batch).await })
            .await?
            .ok()
    }

    async fn read_repair(
        self,
        key: String,
        mut heard: Vec<Answer>,
        mut late: UnboundedReceiver<Answer>,
    ) {
        heard.extend(first(usize::MAX, &mut late).await);
        let newest = merged(&heard);
        for Answer { peer, is_owner, held } in heard {
            if is_owner && digest(&key, &held) != digest(&key, &newest) {
                self.send(&peer, &peer.id, vec![(key.clone(), newest.clone())]).await;
            }
        }
    }

    /// Ends at the first call that fails. The next gossip begins anew.
    async fn gossip_with(&self, peer: &Peer, ours: Vec<Member>) -> Option<()> {
        let theirs =
            call(peer, PEER_TIMEOUT, |node| async move { node.heartbeats(current(), ours).await });
        let theirs = theirs.await?.ok()?;
        self.up().ok()?.hear(theirs);

        let hints = self.up().ok()?.hints_for(&peer.id);
        if !hints.is_empty() {
            self.send(peer, &peer.id, hints.clone()).await?;
            self.up().ok()?.acknowledge(&peer.id, hints);
        }
        self.pull_what_differs(peer).await
    }

    /// Goes down the tree where the hashes differ. The peer gets our side in its own gossip.
    async fn pull_what_differs(&self, peer: &Peer) -> Option<()> {
        let mut branches = vec![Branch::ROOT];
        for level in 0..=TREE_LEVELS {
            if level > 0 {
                branches = branches.into_iter().flat_map(Branch::children).collect();
            }
            let (id, asked) = (self.id.clone(), branches.clone());
            let theirs =
                call(
                    peer,
                    PEER_TIMEOUT,
                    |node| async move { node.hashes(current(), id, asked).await },
                );
            let mut theirs = theirs.await?.ok()?.into_iter();
            let state = self.up().ok()?;
            branches.retain(|branch| theirs.next() != Some(state.hash_of(&peer.id, *branch)));
            if branches.is_empty() {
                return Some(());
            }
        }
        let id = self.id.clone();
        let batch =
            call(
                peer,
                PEER_TIMEOUT,
                |node| async move { node.fetch(current(), id, branches).await },
            );
        let batch = batch.await?.ok()?;
        self.up().ok().map(|mut state| state.take(&self.id, batch))
    }
}

async fn first(count: usize, answers: &mut UnboundedReceiver<Answer>) -> Vec<Answer> {
    let mut heard = Vec::new();
    while heard.len() < count
        && let Some(answer) = answers.recv().await
    {
        heard.push(answer);
    }
    heard
}

fn merged(answers: &[Answer]) -> Vec<Entry> {
    let mut all = Vec::new();
    merge(&mut all, answers.iter().flat_map(|answer| answer.held.clone()));
    all
}

impl Ring for RingServer {
    async fn owners(self, _: Context, key: String) -> Result<Vec<String>> {
        Ok(self.up()?.list(&key))
    }

    async fn put(
        self,
        own: Context,
        key: String,
        context: VectorClock,
        value: Vec<u8>,
    ) -> Result<PutReply> {
        let (list, entry) = (self.list(&key)?, Entry { context, value });
        let is_owner = list.iter().take(self.quorums.n).any(|(peer, _)| peer.id == self.id);
        let before_us = list.iter().take_while(|(peer, _)| !is_owner && peer.id != self.id);
        for (peer, _) in before_us.filter(|(_, is_alive)| *is_alive) {
            let (key, entry) = (key.clone(), entry.clone());
            // The other node may meet a silent peer too.
            let forwarded = call(peer, 2 * PEER_TIMEOUT, |node| async move {
                node.coordinate(current(), key, entry).await
            });
            if let Some(reply) =
                forwarded.await.filter(|reply| !matches!(reply, Err(Error::Crashed)))
            {
                return reply;
            }
        }
        self.coordinate(own, key, entry).await
    }

    async fn get(self, _: Context, key: String) -> Result<GetReply> {
        let mut answers = self.ask_all(&key, None)?;
        let heard = first(self.quorums.r, &mut answers).await;
        if heard.len() < self.quorums.r {
            return Err(Error::Quorum);
        }
        let entries = merged(&heard);
        tokio::spawn(self.read_repair(key, heard, answers));
        Ok(GetReply { entries, ..GetReply::default() })
    }

    async fn local(self, _: Context, key: String) -> Result<GetReply> {
        Ok(GetReply { entries: self.up()?.entries(&key), ..GetReply::default() })
    }

    async fn crash(self, _: Context, seconds: u64) -> Result<()> {
        self.up()?.crashed_until = Instant::now() + Duration::from_secs(seconds);
        Ok(())
    }

    async fn recover(self, _: Context) -> Result<()> {
        self.state.lock().unwrap().crashed_until = Instant::now();
        Ok(())
    }

    async fn send_preference_list(self, _: Context, nodes: Vec<Peer>) -> Result<()> {
        let mut state = self.up()?;
        for peer in nodes {
            state.members.entry(peer.id.clone()).and_modify(|(known, _)| known.peer = peer);
        }
        Ok(())
    }

    async fn gossip(self, _: Context) -> Result<GossipReply> {
        self.up()?.round += 1;
        let ours = self.up()?.hear(Vec::new());
        // Dead nodes are asked too. How else would they come back?
        let others = ours.iter().map(|member| &member.peer).filter(|peer| peer.id != self.id);
        join_all(others.map(|peer| self.gossip_with(peer, ours.clone()))).await;
        Ok(GossipReply::default())
    }

    async fn members(self, _: Context) -> Result<Vec<(String, bool)>> {
        let state = self.up()?;
        Ok(state.members.keys().map(|id| (id.clone(), state.is_alive(id))).collect())
    }

    async fn coordinate(self, _: Context, key: String, mut entry: Entry) -> Result<PutReply> {
        {
            let mut state = self.up()?;
            if state.entries(&key).iter().any(|held| entry.context.less_than(&held.context)) {
                return Err(Error::Stale);
            }
            entry.context.increment(&self.id);
            state.take(&self.id, vec![(key.clone(), vec![entry.clone()])]);
        }
        let copies = first(self.quorums.w, &mut self.ask_all(&key, Some(entry.clone()))?).await;
        let reply = PutReply { context: entry.context, ..PutReply::default() };
        if copies.len() < self.quorums.w { Err(Error::Quorum) } else { Ok(reply) }
    }

    async fn take(self, _: Context, owner: String, batch: Batch) -> Result<()> {
        self.up().map(|mut state| state.take(&owner, batch))
    }

    async fn heartbeats(self, _: Context, news: Vec<Member>) -> Result<Vec<Member>> {
        Ok(self.up()?.hear(news))
    }

    async fn hashes(self, _: Context, from: String, branches: Vec<Branch>) -> Result<Vec<u64>> {
        let state = self.up()?;
        Ok(branches.into_iter().map(|branch| state.hash_of(&from, branch)).collect())
    }

    async fn fetch(self, _: Context, from: String, leaves: Vec<Branch>) -> Result<Batch> {
        let state = self.up()?;
        let shared = leaves.into_iter().flat_map(|leaf| state.shared(&from, leaf));
        Ok(shared.map(|(key, entries)| (key.clone(), entries.clone())).collect())
    }
}
