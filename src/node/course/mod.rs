//! Course mode: every node may hold every key, and a preference list says whom to ask.

mod delivery;
mod gossip;

use std::collections::BTreeMap;

use parking_lot::Mutex;

use super::{
    message::StoreId,
    round::{Plan, Target},
};
use crate::{
    Config, Peer,
    causality::{NodeId, Record},
};

pub struct Course(Mutex<State>);

struct State {
    /// The preference list without this node.
    peers: Vec<Peer>,
    /// One for each of `peers`.
    accounts: BTreeMap<NodeId, Account>,
    /// Numbers the occasions on which a peer came to be owed everything.
    resets: u64,
}

/// How far the pending lists can be trusted about one peer.
#[derive(Default)]
struct Account {
    /// The store whose acknowledgements the lists reflect.
    store: Option<StoreId>,
    /// Set from when the peer is new or has lost its store, until it is back on every list.
    reset: Option<u64>,
}

impl Course {
    /// Node `i` prefers `i+1, i+2, ...`, and wraps around.
    pub fn new(config: &Config, me: &Peer) -> Course {
        let mut peers = config.nodes.clone();
        let position = peers.iter().position(|peer| peer.id == me.id).unwrap_or(0);
        peers.rotate_left(position);
        peers.retain(|peer| peer.id != me.id && config.ring.is_none());
        let accounts = peers.iter().map(|peer| (peer.id.clone(), Account::default())).collect();
        Course(Mutex::new(State { peers, accounts, resets: 0 }))
    }

    /// This node and the next of its list, `required` in all, and no others unless one fails.
    pub fn plan(&self, me: &Peer, required: usize) -> Plan {
        let state = self.0.lock();
        let preferred = [me]
            .into_iter()
            .chain(&state.peers)
            .map(|peer| Target { peer: peer.clone(), is_owner: true });
        Plan { preferred: preferred.collect(), at_once: required, ..Plan::default() }
    }

    /// With this node.
    pub fn size(&self) -> usize {
        self.0.lock().peers.len() + 1
    }

    pub fn peers(&self) -> Vec<Peer> {
        self.0.lock().peers.clone()
    }

    pub fn peer_ids(&self) -> Vec<NodeId> {
        self.0.lock().accounts.keys().cloned().collect()
    }

    fn has_peer(&self, peer: &NodeId) -> bool {
        self.0.lock().accounts.contains_key(peer)
    }

    /// Puts a node on all of a record's lists, or takes it off if it is not a peer.
    pub fn owe(&self, record: &mut Record, node: &NodeId) {
        if self.has_peer(node) { record.owe(node) } else { record.forget(node) }
    }

    fn replace_peers(&self, peers: Vec<Peer>) {
        let state = &mut *self.0.lock();
        state.resets += 1;
        state.accounts.retain(|id, _| peers.iter().any(|peer| peer.id == *id));
        for peer in &peers {
            let newcomer = Account { store: None, reset: Some(state.resets) };
            state.accounts.entry(peer.id.clone()).or_insert(newcomer);
        }
        state.peers = peers;
    }

    /// Notes which store a peer spoke from. If it is another than before, it is owed everything.
    pub fn observe(&self, peer: &NodeId, store: StoreId) {
        let state = &mut *self.0.lock();
        if let Some(account) = state.accounts.get_mut(peer)
            && account.store.replace(store).is_some_and(|known| known != store)
        {
            state.resets += 1;
            account.reset = Some(state.resets);
        }
    }

    pub fn is_current(&self, peer: &NodeId, store: StoreId) -> bool {
        self.0.lock().accounts.get(peer).is_some_and(|account| account.store == Some(store))
    }

    fn open_reset(&self, peer: &NodeId) -> Option<u64> {
        self.0.lock().accounts.get(peer)?.reset
    }

    /// A later reset stays open: the scan that has just ended may have begun before it.
    fn close_reset(&self, peer: &NodeId, reset: u64) {
        if let Some(account) = self.0.lock().accounts.get_mut(peer) {
            account.reset.take_if(|open| *open == reset);
        }
    }
}
