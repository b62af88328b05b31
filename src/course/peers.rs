//! The preference list, and how far the pending lists can be trusted about each node on it.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::{
    Config, Error, Peer, Result,
    causality::{NodeId, Record},
    protocol::StoreId,
    store::Store,
};

pub struct Peers(Mutex<State>);

/// The names under which the storage keeps the state, and where the node was at its last start.
const METADATA: &str = "course";
const ADDRESS_METADATA: &str = "address";
/// What says which cluster a store belongs to.
pub const IDENTITY_METADATA: [&str; 2] = [METADATA, ADDRESS_METADATA];

/// It is stored with the pending lists, which mean nothing without it.
#[derive(Default, Serialize, Deserialize)]
struct State {
    /// The preference list without this node.
    peers: Vec<Peer>,
    /// And with it, ready for every put and get.
    #[serde(skip)]
    whole_list: Arc<[Peer]>,
    /// The ids of `peers`, sorted: the pending list of a new version.
    #[serde(skip)]
    ids: Arc<[NodeId]>,
    /// Whether that list was sent to the node. Otherwise it follows the configuration.
    was_sent: bool,
    /// One for each of `peers`.
    accounts: BTreeMap<NodeId, Account>,
    /// Numbers the occasions on which a peer came to be owed everything.
    resets: u64,
}

/// How far the pending lists can be trusted about one peer.
#[derive(Default, Serialize, Deserialize)]
struct Account {
    /// The incarnation of the store whose acknowledgements the lists reflect.
    incarnation: Option<u64>,
    /// Set from when the peer is new or has lost its store, until it is back on every list.
    reset: Option<u64>,
}

impl State {
    fn set_peers(&mut self, peers: Vec<Peer>, is_owed_all: bool) {
        self.resets += 1;
        self.accounts.retain(|id, _| peers.iter().any(|peer| peer.id == *id));
        for peer in &peers {
            let newcomer = Account { incarnation: None, reset: is_owed_all.then_some(self.resets) };
            self.accounts.entry(peer.id.clone()).or_insert(newcomer);
        }
        self.peers = peers;
    }

    fn list_from(&mut self, me: Peer) {
        self.whole_list = [me].into_iter().chain(self.peers.iter().cloned()).collect();
        self.ids = self.accounts.keys().cloned().collect();
    }

    /// Begun under the lock, and so stored before any update that relies on it.
    fn save(&self, store: &Store) {
        drop(store.set_metadata(METADATA, self));
    }
}

impl Peers {
    /// Node `i` prefers `i+1, i+2, ...`, and wraps around.
    pub async fn load(config: &Config, me: &Peer, store: &Store) -> Result<Peers> {
        let stored: Option<State> = store.metadata(METADATA).await?;
        let has_run_before = stored.is_some();
        let mut state = stored.unwrap_or_default();
        // A list that was sent has addresses of its own. A copy of the folder must not call them.
        let last_address: Option<Peer> = store.metadata(ADDRESS_METADATA).await?;
        if state.was_sent && last_address.is_some_and(|last| last != *me) {
            tracing::warn!("node {} has a new address, and drops the list that it was sent", me.id);
            state.was_sent = false;
        } else if !state.was_sent {
            check_none_dropped(&state.peers, config, me)?;
        }
        if !state.was_sent {
            let mut peers = config.nodes.clone();
            peers.rotate_left(config.nodes.iter().position(|peer| peer.id == me.id).unwrap_or(0));
            peers.retain(|peer| peer.id != me.id);
            state.set_peers(peers, has_run_before);
            state.save(store);
        }
        drop(store.set_metadata(ADDRESS_METADATA, me));
        state.list_from(me.clone());
        Ok(Peers(Mutex::new(state)))
    }

    /// This node first.
    pub fn preference_list(&self) -> Arc<[Peer]> {
        self.0.lock().whole_list.clone()
    }

    pub fn ids(&self) -> Arc<[NodeId]> {
        self.0.lock().ids.clone()
    }

    pub fn contains(&self, peer: &NodeId) -> bool {
        self.0.lock().accounts.contains_key(peer)
    }

    /// Puts a node on all of a record's lists, or takes it off if it is not a peer.
    pub fn owe(&self, record: &mut Record, node: &NodeId) {
        if self.contains(node) { record.owe(node) } else { record.forget(node) }
    }

    pub fn replace(&self, peers: Vec<Peer>, own: &Store) {
        let state = &mut *self.0.lock();
        state.set_peers(peers, true);
        state.list_from(state.whole_list[0].clone());
        state.was_sent = true;
        state.save(own);
    }

    /// If a peer speaks from another store than before, it is owed everything.
    pub fn observe(&self, peer: &NodeId, store: StoreId, own: &Store) {
        let state = &mut *self.0.lock();
        let Some(account) = state
            .accounts
            .get_mut(peer)
            .filter(|account| account.incarnation != Some(store.incarnation))
        else {
            return;
        };
        if account
            .incarnation
            .replace(store.incarnation)
            .is_some_and(|known| Some(known) != store.continues)
        {
            state.resets += 1;
            account.reset = Some(state.resets);
        }
        state.save(own);
    }

    pub fn is_current(&self, peer: &NodeId, store: StoreId) -> bool {
        self.0
            .lock()
            .accounts
            .get(peer)
            .is_some_and(|account| account.incarnation == Some(store.incarnation))
    }

    pub fn open_reset(&self, peer: &NodeId) -> Option<u64> {
        self.0.lock().accounts.get(peer)?.reset
    }

    /// A later reset stays open: the scan that has just ended may have begun before it.
    pub fn close_reset(&self, peer: &NodeId, reset: u64, own: &Store) {
        let state = &mut *self.0.lock();
        if let Some(account) = state.accounts.get_mut(peer) {
            account.reset.take_if(|open| *open == reset);
            state.save(own);
        }
    }
}

/// A node that is dropped from the configuration may have the only copy of a key.
fn check_none_dropped(stored: &[Peer], config: &Config, me: &Peer) -> Result<()> {
    if stored.iter().all(|peer| config.nodes.iter().any(|node| node.id == peer.id)) {
        return Ok(());
    }
    Err(Error::Config(format!(
        "the data of node {} is from a cluster of {} nodes, and the configuration has {}; set \
         cluster_size or nodes as it was, or choose another data_dir. To shrink a cluster, first \
         gossip at every node, and send those that stay a preference list without the others",
        me.id,
        stored.len() + 1,
        config.nodes.len()
    )))
}
