//! Which ring a node belongs to. Its folder knows, and outranks a configuration that says otherwise.
//!
//! The hard case is a node that starts at another address than its folder has. It may have moved, or
//! be a copy that must never reach the original:
//!
//! | the node is given | it is |
//! |---|---|
//! | the known addresses of all other founders, or of a member to `--join` | a node that has moved |
//! | a new address for every member | a whole ring that has moved, or its copy. It forgets the old addresses, so either is safe |
//! | neither, as when only the founders have new addresses | refused, unless the operator says `--moved` |

use std::collections::BTreeSet;

use parking_lot::Mutex;

use super::{
    Joining, Pacer, Ring, Shared, State, View, fence::Fence, restoring::PROVENANCE_METADATA,
};
use crate::{
    Config, Error, Peer, Result,
    base::Host,
    config::RingSettings,
    encoding,
    placement::{heartbeats::Heartbeats, moves::Moves, roster::Roster},
    storage::{EPOCHS_METADATA, ZONES_METADATA},
    store::Store,
};

/// The names under which the storage keeps the cluster with its roster, the moves, and N. The last
/// is stored once the ring has accepted the node. The first release has only the roster, and only
/// after a change of members.
pub(in crate::ring) const ROSTER_METADATA: &str = "ring";
pub(in crate::ring) const MOVES_METADATA: &str = "moves";
pub(in crate::ring) const N_METADATA: &str = "n_value";

/// What says which ring a store belongs to, and nothing about how complete it is.
pub const IDENTITY_METADATA: [&str; 5] =
    [ROSTER_METADATA, MOVES_METADATA, N_METADATA, ZONES_METADATA, EPOCHS_METADATA];

/// What a node knew when it started.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::ring) enum Origin {
    /// It has been a member with this folder.
    Member,
    /// The same, and all members have new addresses.
    Relocated,
    /// Its folder has a roster, but not the word that the node was accepted.
    Roster,
    Nothing,
}

impl Shared {
    /// The ring as the configuration and the node's storage know it.
    pub async fn load(
        config: &Config,
        settings: &RingSettings,
        me: &Peer,
        store: &Store,
        host: &dyn Host,
    ) -> Result<Shared> {
        let is_founder = config.nodes.contains(me);
        let stored: Option<(Option<u64>, Roster)> = store.metadata(ROSTER_METADATA).await?;
        // A newcomer that has only heard of a ring is bound to none.
        let stored = stored.filter(|(_, roster)| is_founder || roster.get(&me.id).is_some());
        let (stored_cluster, mut roster) = stored.unwrap_or_default();
        if roster != Roster::default() {
            roster.zoning = store.metadata(ZONES_METADATA).await?.unwrap_or_default();
        }
        let mut moves: Moves = store.metadata(MOVES_METADATA).await?.unwrap_or_default();
        let stored_n: Option<usize> = store.metadata(N_METADATA).await?.flatten();
        check_n(stored_n, settings, me)?;
        let mut origin = match stored_n {
            Some(_) => Origin::Member,
            None if roster == Roster::default() => Origin::Nothing,
            None => Origin::Roster,
        };

        if is_founder {
            let configured = Roster::of_founders(&config.nodes, &settings.weights);
            check_founders(&roster, &configured, me)?;
            if is_relocated(&roster, &configured) {
                config.nodes.iter().for_each(|founder| roster.set_address(founder));
                moves.forget_all_but(&me.id);
                moves.add(me);
                origin = Origin::Relocated;
                tracing::warn!(
                    "node {} has new addresses for all members, and takes its whole ring to have moved. If this is a copy, give it a new cluster_name and run `dynamo restore`",
                    me.id
                );
            }
            roster.merge(&configured);
        }
        let by_founders = is_founder.then(|| encoding::hash(&(&config.nodes, &settings.weights)));
        let cluster = match &settings.cluster_name {
            Some(name) => Some(encoding::hash(name)),
            None if origin == Origin::Member => stored_cluster,
            None => by_founders.or(stored_cluster),
        };

        let mut heartbeats = Heartbeats::new(me.id.clone(), host.random());
        heartbeats.watch(roster.present().map(|member| member.peer.id.clone()));
        let mut state = State {
            cluster,
            view: View::new(roster, settings),
            moves,
            also_known_at: None,
            heartbeats,
            is_introduced: false,
            unfilled: BTreeSet::new(),
            kept: BTreeSet::new(),
            is_start_noted: false,
            unfillings: 0,
            is_refilling: false,
            is_catching_up: false,
            reconciling: BTreeSet::new(),
            departures: Vec::new(),
            reaping_waits_for: Vec::new(),
        };
        state.load_progress(&me.id, store).await?;
        let (settings, state) = (settings.clone(), Mutex::new(state));
        Ok(Shared {
            settings,
            origin,
            provenance: store.metadata(PROVENANCE_METADATA).await?,
            pacer: Pacer::default(),
            fence: Fence::load(store).await?,
            state,
            relays: Default::default(),
        })
    }
}

fn check_n(stored: Option<usize>, settings: &RingSettings, me: &Peer) -> Result<()> {
    let Some(stored) = stored.filter(|stored| *stored != settings.n_value) else { return Ok(()) };
    Err(Error::Config(format!(
        "the data of node {} was placed with n_value = {stored}, not {}; set that again. \
         With a new cluster_name, `dynamo restore` makes a ring of the folders with any n_value",
        me.id, settings.n_value
    )))
}

fn check_founders(stored: &Roster, configured: &Roster, me: &Peer) -> Result<()> {
    if !stored.has_other_founders_than(configured) {
        return Ok(());
    }
    Err(Error::Config(format!(
        "the ring of node {} was founded with {}, and the configuration has {}; set cluster_size or \
         nodes, and weights, as they were. A ring grows by `serve --join`, and shrinks by `dynamo leave`",
        me.id,
        stored.founding(),
        configured.founding()
    )))
}

/// Whether the configuration has a new address for every member.
fn is_relocated(stored: &Roster, configured: &Roster) -> bool {
    let mut members = stored.present().peekable();
    members.peek().is_some()
        && members.all(|old| configured.get(&old.peer.id).is_some_and(|new| new.peer != old.peer))
}

impl Ring {
    /// Refuses a node that may be a copy. It calls nobody.
    pub(in crate::ring) fn check_not_a_copy(&self, joining: Option<&Joining>) -> Result<()> {
        let (view, me) = (self.view(), &self.base.me);
        let Some(old) = view.roster.get(&me.id).filter(|old| old.peer != *me) else {
            return Ok(());
        };
        let others =
            || view.roster.present().map(|member| &member.peer).filter(|peer| peer.id != me.id);
        let is_alone_in_moving = match joining {
            Some(joining) => {
                others().any(|peer| joining.seeds.iter().any(|seed| peer.address == seed))
            }
            None => {
                let nodes = &self.base.config.nodes;
                let mut founders =
                    others().filter(|peer| nodes.iter().any(|node| node.id == peer.id)).peekable();
                founders.peek().is_some() && founders.all(|peer| nodes.contains(peer))
            }
        };
        if self.base.config.has_moved || is_alone_in_moving {
            return Ok(());
        }
        Err(Error::Config(format!(
            "the folder of node {} is from a ring in which that node was at {}, not at {}, and it has \
             the addresses of that ring's members. If this is a copy, give it a new cluster_name and \
             run `dynamo restore`. If the node has moved, start it once with --moved",
            me.id, old.peer.address, me.address
        )))
    }

    /// Whether the node has data, and only the configuration says which ring that is from.
    pub fn has_data_of_an_unknown_ring(&self) -> bool {
        self.shared.origin == Origin::Nothing && !self.base.store.partition_sizes().is_empty()
    }

    /// Takes the state under its lock, so that an older note is never stored last.
    pub(in crate::ring) fn note_members(&self, state: &State) {
        if !state.view.roster.zoning.is_empty() {
            drop(self.base.store.set_metadata(ZONES_METADATA, &state.view.roster.zoning));
        }
        drop(self.base.store.set_metadata(ROSTER_METADATA, &(state.cluster, &state.view.roster)));
        drop(self.base.store.set_metadata(MOVES_METADATA, &state.moves));
    }

    pub(in crate::ring) async fn note_acceptance(&self) -> Result<()> {
        self.note_members(&self.state());
        drop(self.base.store.set_metadata(N_METADATA, &Some(self.shared.settings.n_value)));
        self.base.store.flush().await
    }
}
