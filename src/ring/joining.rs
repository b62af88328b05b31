//! How a node comes into a ring, and how it goes.

use std::{collections::BTreeSet, pin::pin, time::Duration};

use futures::future::{Either, join_all, select};
use parking_lot::Mutex;

use super::{Pacer, Ring, Shared, State, View, membership::NOTE};
use crate::{
    Config, Error, Peer, Result,
    base::{Host, store::Store},
    config::RingSettings,
    encoding,
    placement::{heartbeats::Heartbeats, roster::Roster},
};

/// How long a founder's start waits for founders that are silent.
const LONGEST_GREETING: Duration = Duration::from_secs(1);

/// What a node that is not one of the founders needs.
#[derive(Clone, Debug)]
pub struct Joining {
    /// Addresses of members. One that answers is enough.
    pub seeds: Vec<String>,
    pub weight: u16,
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
        let founders = is_founder.then(|| Roster::of_founders(&config.nodes, &settings.weights));
        let (stored_cluster, stored): (Option<u64>, Roster) =
            store.note(NOTE).await?.unwrap_or_default();
        let by_founders =
            || is_founder.then(|| encoding::hash(&(&config.nodes, &settings.weights)));
        let cluster = settings
            .cluster_name
            .as_ref()
            .map(encoding::hash)
            .or_else(by_founders)
            .or(stored_cluster);
        let mut roster = founders.unwrap_or_default();
        roster.merge(&stored);

        let mut heartbeats = Heartbeats::new(me.id.clone(), host.random());
        heartbeats.watch(roster.present().map(|member| member.peer.id.clone()));
        let mut state = State {
            cluster,
            view: View::new(roster, settings),
            heartbeats,
            is_introduced: false,
            unfilled: BTreeSet::new(),
            kept: BTreeSet::new(),
            is_start_noted: false,
            unfillings: 0,
            is_catching_up: false,
            reconciling: BTreeSet::new(),
        };
        state.load_progress(&me.id, store).await?;
        Ok(Shared { settings: settings.clone(), pacer: Pacer::default(), state: Mutex::new(state) })
    }
}

impl Ring {
    /// Asks the others for news, and joins if this node is new. An error means that it must stop.
    pub async fn introduce(&self, joining: Option<&Joining>) -> Result<()> {
        self.note_start().await?;
        let me = &self.base.me;
        let seeds =
            joining.iter().flat_map(|joining| &joining.seeds).map(|address| Peer::new("", address));
        let is_new = self.view().roster.get(&me.id).is_none();
        let contacts: Vec<Peer> = seeds.chain(self.others()).collect();
        let limit = if is_new { self.base.config.request_timeout } else { LONGEST_GREETING };
        let results = join_all(contacts.iter().map(|peer| self.greet(peer, limit))).await;
        if !results.iter().any(Result::is_ok) {
            let mut errors = contacts
                .iter()
                .zip(results)
                .filter_map(|(peer, result)| Some((&peer.address, result.err()?)));
            if let Some((address, mismatch)) =
                errors.clone().find(|(_, error)| matches!(error, Error::Config(_)))
            {
                return Err(Error::Config(format!(
                    "cannot join the ring at {address}: {mismatch}"
                )));
            } else if let Some((address, error)) = errors.next().filter(|_| is_new) {
                return Err(Error::Unreachable(format!(
                    "the seed {address} does not answer: {error}"
                )));
            }
        }

        self.check_identity()?;
        if let Some(joining) = joining {
            self.change_roster(|roster| roster.join(me.clone(), joining.weight));
        }
        self.base.store.flush().await?;
        self.state().is_introduced = true;
        self.catch_up();
        Ok(())
    }

    async fn greet(&self, peer: &Peer, limit: Duration) -> Result<()> {
        match select(pin!(self.exchange(peer)), self.base.host.sleep(limit)).await {
            Either::Left((result, _)) => result,
            Either::Right(_) => Err(Error::Timeout(format!("no reply within {limit:?}"))),
        }
    }

    fn check_identity(&self) -> Result<()> {
        let (view, Peer { id, address }) = (self.view(), &self.base.me);
        let neighbour = view
            .roster
            .present()
            .find(|member| member.peer.address == address && member.peer.id != id);
        Err(Error::Config(match (view.roster.get(id), neighbour) {
            (Some(member), _) if member.is_gone && self.foreign_partitions().is_empty() => {
                format!(
                    "node {id} has left the ring or was removed, and an id is never used again; join with a new --id and an empty data folder"
                )
            }
            (Some(member), _) if member.peer.address != address => {
                format!(
                    "the id {id} is taken by the node at {}; choose another --id",
                    member.peer.address
                )
            }
            (None, Some(other)) => format!(
                "{address} is the address of node {}; remove that node first, or listen elsewhere",
                other.peer.id
            ),
            (None, _) if view.roster.members().count() >= crate::limits::MEMBERS_EVER => {
                "the ring has had too many members".into()
            }
            _ => return Ok(()),
        }))
    }

    pub(super) fn check_serving(&self) -> Result<()> {
        let is_introduced = self.state().is_introduced;
        is_introduced
            .then_some(())
            .ok_or_else(|| Error::Unreachable(format!("node {} is still starting", self.me())))
    }

    pub(super) fn check_member(&self) -> Result<()> {
        self.check_serving()?;
        let is_member = self.state().view.table.nodes().binary_search(&self.base.me).is_ok();
        is_member.then_some(()).ok_or_else(|| {
            Error::Unreachable(format!("node {} has left the ring; ask another", self.me()))
        })
    }

    /// Takes a node out of the ring. If it is this one, it then hands its data over. Otherwise nobody
    /// waits for it, and the new owners fill from the copies that remain.
    pub async fn take_out(&self, id: &str) -> Result<()> {
        self.check_serving()?;
        self.exchange_with_all().await;
        let (view, n_value) = (self.view(), self.shared.settings.n_value);
        if view.roster.get(id).is_none() {
            let ids: Vec<&str> = view.table.nodes().iter().map(Peer::id).collect();
            return Err(Error::Invalid(format!(
                "there is no node {id:?}; the ring has {}",
                ids.join(", ")
            )));
        }
        let remaining = view.table.nodes().len().saturating_sub(1);
        if view.table.has(id) && remaining < n_value {
            return Err(Error::Invalid(format!(
                "without node {id} the ring would have {remaining} nodes, fewer than n_value = {n_value}; join another node first"
            )));
        }
        self.change_roster(|roster| roster.leave(id, id != self.me()));
        self.base.store.flush().await?;
        // A removed node that is still running must hear of it too, and will then hand its data over.
        let told = view.roster.present().filter(|member| member.peer.id != *self.me());
        join_all(told.map(|member| self.exchange(&member.peer))).await;
        Ok(())
    }

    /// Out of the ring, but not finished with it.
    pub(super) fn is_leaving(&self) -> bool {
        let view = self.view();
        let is_expected = |member: &crate::placement::roster::Member| {
            !member.is_gone || !self.foreign_partitions().is_empty()
        };
        !view.table.has(self.me()) && view.roster.get(self.me()).is_some_and(is_expected)
    }

    pub(super) async fn continue_leaving(&self) -> Result<()> {
        if self.is_leaving() {
            self.clone().hand_off_to_all().await?;
            // A write that was taken just before the leave may still be on its way to the store.
            self.base.store.flush().await?;
            if self.foreign_partitions().is_empty() && !self.view().table.has(self.me()) {
                self.change_roster(|roster| roster.leave(self.me(), true));
                self.exchange_with_all().await;
            }
        }
        Ok(())
    }
}
