//! A node's start: meeting the ring, and being accepted by it or refused.

use std::{pin::pin, time::Duration};

use futures::future::{Either, select};

use super::{Origin, Ring};
use crate::{Error, Peer, Result, limits};

/// How long a founder's start waits for founders that are silent.
const LONGEST_GREETING: Duration = Duration::from_secs(1);

/// What a node that is not one of the founders needs.
#[derive(Clone, Debug)]
pub struct Joining {
    /// Addresses of members. One that answers is enough.
    pub seeds: Vec<String>,
    pub weight: u16,
}

impl Ring {
    /// Asks the others for news, and joins if this node is new. An error means that it must stop.
    pub async fn introduce(&self, joining: Option<&Joining>) -> Result<()> {
        self.check_not_a_copy(joining)?;
        self.check_no_twin().await?;
        self.check_provenance().await?;
        self.note_start().await?;
        let answering = self.greet_all(joining).await;
        self.check_not_outdated().map_err(|_| Error::Config(self.why_outdated()))?;
        let answering = answering?;
        self.check_identity()?;
        joining.map_or(Ok(()), |joining| self.check_weight(joining.weight))?;

        let (me, zones) = (&self.base.me, self.given_zones()?);
        if let Some(joining) = joining.filter(|_| self.view().roster.get(&me.id).is_none()) {
            self.check_reachable_from(&answering).await?;
            self.change_roster(|roster| {
                roster.join(me.clone(), joining.weight);
                roster.zoning.merge(&zones);
            });
        }
        self.change_roster(|roster| roster.zoning.merge(&zones));
        if joining.is_some() && self.shared.origin == Origin::Nothing {
            self.announce_to(&answering).await?;
            // It must have the ring's epoch before its first write.
            if self.shared.settings.tombstone_lifetime.is_some() {
                self.greet_members().await;
            }
        }
        self.settle_address(&answering).await?;
        self.note_acceptance().await?;
        self.state().is_introduced = true;
        self.catch_up();
        Ok(())
    }

    /// A node has joined only once a member knows of it.
    async fn announce_to(&self, members: &[Peer]) -> Result<()> {
        let mut outcome = Err(Error::Unreachable("no member answers".into()));
        for member in members {
            outcome = self.exchange(member).await;
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    /// Returns those that answered.
    async fn greet_all(&self, joining: Option<&Joining>) -> Result<Vec<Peer>> {
        let (contacts, is_new) =
            (self.contacts(joining), self.view().roster.get(self.me()).is_none());
        let limit = if is_new { self.base.config.request_timeout } else { LONGEST_GREETING };
        let mut results = self.greet(&contacts, Some(limit)).await;
        let is_mismatch = |result: &Result<_>| matches!(result, Err(Error::Config(_)));
        if results.iter().any(is_mismatch) && self.recognise_moved_ring(&contacts).await {
            results = self.greet(&contacts, Some(limit)).await;
        }

        let (mut answering, mut mismatches, mut silences) = (Vec::new(), Vec::new(), Vec::new());
        for (peer, result) in contacts.into_iter().zip(results) {
            match result {
                Ok(_) => answering.push(peer),
                Err(error @ Error::Config(_)) => mismatches.push((peer.address, error)),
                Err(error) => silences.push((peer.address, error)),
            }
        }
        // Without a folder to go by, a node believes the larger side.
        let is_outvoted =
            self.shared.origin == Origin::Nothing && mismatches.len() > answering.len();
        match (mismatches.first(), silences.first()) {
            (Some((address, mismatch)), _) if answering.is_empty() || is_outvoted => {
                Err(Error::Config(format!("cannot join the ring at {address}: {mismatch}")))
            }
            (_, Some((address, error))) if answering.is_empty() && is_new => {
                Err(Error::Unreachable(format!("the seed {address} does not answer: {error}")))
            }
            _ => Ok(answering),
        }
    }

    /// The seeds and the members. A file that has a founder elsewhere may be another ring's, so that
    /// address is called only on the operator's word. Otherwise the founder itself tells of its move.
    fn contacts(&self, joining: Option<&Joining>) -> Vec<Peer> {
        let seeds = joining.iter().flat_map(|joining| &joining.seeds);
        let (members, founders) = (self.others(), &self.base.config.nodes);
        let is_elsewhere = |founder: &&Peer| {
            self.base.config.has_moved
                && members.iter().any(|m| m.id == founder.id && m != *founder)
        };
        let elsewhere: Vec<Peer> = founders.iter().filter(is_elsewhere).cloned().collect();
        seeds.map(|address| Peer::new("", address)).chain(members).chain(elsewhere).collect()
    }

    pub(in crate::ring) async fn within<T>(
        &self,
        limit: Duration,
        call: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        match select(pin!(call), self.base.host.sleep(limit)).await {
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
        // The configuration says who a founder is. Others need their folder to show it.
        let may_move = self.base.config.has_moved
            || self.base.config.nodes.contains(&self.base.me)
            || self.shared.origin == Origin::Member;
        Err(Error::Config(match (view.roster.get(id), neighbour) {
            _ if self.has_left() => format!(
                "node {id} has left the ring or was removed, and an id is never used again; join with a new --id and an empty data folder"
            ),
            (Some(member), _) if member.peer.address != address && !may_move => format!(
                "the id {id} is taken by the node at {}; choose another --id, or add --moved if this is that node",
                member.peer.address
            ),
            (None, Some(other)) => format!(
                "{address} is the address of node {}; remove that node first, or listen elsewhere",
                other.peer.id
            ),
            (None, _) if view.roster.members().count() >= limits::MEMBERS_EVER => {
                "the ring has had too many members".into()
            }
            _ => return Ok(()),
        }))
    }

    /// 1 is also what a node gets that is given no weight.
    fn check_weight(&self, weight: u16) -> Result<()> {
        match self.view().roster.get(self.me()) {
            Some(member) if weight != 1 && weight != member.weight => Err(Error::Config(format!(
                "node {} has joined with the weight {}, not {weight}; to change that, let it leave, and join with a new --id",
                member.peer.id, member.weight
            ))),
            _ => Ok(()),
        }
    }

    pub fn check_serving(&self) -> Result<()> {
        if self.state().is_introduced {
            return Ok(());
        }
        Err(Error::Unreachable(format!("node {} is still starting", self.me())))
    }

    pub fn check_member(&self) -> Result<()> {
        self.check_serving()?;
        self.check_not_outdated()?;
        if self.state().view.table.nodes().binary_search(&self.base.me).is_ok() {
            return Ok(());
        }
        Err(Error::Unreachable(match self.listed_elsewhere() {
            Some(Peer { id, address }) => format!("node {id} has moved to {address}; ask there"),
            None => format!("node {} has left the ring; ask another", self.me()),
        }))
    }
}
