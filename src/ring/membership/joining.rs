//! A node's start: meeting the ring, and being accepted by it or refused.

use std::{sync::Arc, time::Duration};

use super::{
    Event, Joining, Membership, Phase,
    identity::{Applicant, Origin},
};
use crate::{Error, Peer, Result};

/// How long a founder's start waits for founders that are silent.
const LONGEST_GREETING: Duration = Duration::from_secs(1);

impl Membership {
    /// Asks the others for news, and joins if this node is new. An error means that it must stop.
    pub async fn introduce(self: &Arc<Self>, joining: Option<&Joining>) -> Result<()> {
        let config = &self.base.config;
        let applicant = Applicant { me: &self.base.me, config, origin: self.origin, joining };
        applicant.check_not_a_copy(&self.view())?;
        self.check_no_twin().await?;
        self.check_provenance().await?;

        self.state().metadata().save_progress(&self.base.store);
        self.base.store.flush().await?;
        self.step(Event::StartRecorded);

        let answering = self.greet_all(joining).await;
        self.check_may_return()?;
        let answering = answering?;
        let view = self.view();
        applicant.check_fits(&view)?;
        let zones = applicant.zones(&self.settings, &view)?;
        if view.roster.get(self.me()).is_none() {
            self.check_reachable_from(&answering).await?;
        }
        self.step(Event::Join { weight: applicant.weight(), zones });
        if joining.is_some() && self.origin == Origin::Nothing {
            self.announce_to(&answering).await?;
            // The reports bring the ring's epoch, without which the node's first write is refused.
            if self.settings.tombstone_lifetime.is_some() {
                self.greet_members().await;
            }
        }
        self.settle_address(&answering).await?;

        self.step(Event::Accepted);
        self.base.store.flush().await
    }

    /// A node that is gone may run again only to hand over what it still has.
    fn check_may_return(&self) -> Result<()> {
        if self.base.store.partition_sizes().is_empty() {
            self.step(Event::Drained);
        }
        match self.phase() {
            Phase::Outdated => Err(Error::Config(self.why_outdated())),
            Phase::Left => Err(Error::Config(format!(
                "node {} has left the ring or was removed, and an id is never used again; join with a new --id and an empty data folder",
                self.me()
            ))),
            _ => Ok(()),
        }
    }

    /// A node has joined only once a member knows of it.
    async fn announce_to(self: &Arc<Self>, members: &[Peer]) -> Result<()> {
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
    async fn greet_all(self: &Arc<Self>, joining: Option<&Joining>) -> Result<Vec<Peer>> {
        let contacts = self.contacts(joining);
        let is_new = self.view().roster.get(self.me()).is_none();
        let limit = if is_new { self.base.config.request_timeout } else { LONGEST_GREETING };
        let mut results = self.greet(&contacts, Some(limit)).await;
        let is_mismatch = |result: &Result<_>| matches!(result, Err(Error::Config(_)));
        if results.iter().any(is_mismatch) && self.recognise_moved_ring(&contacts).await {
            results = self.greet(&contacts, Some(limit)).await;
        }

        let mut answering = Vec::new();
        let mut mismatches = Vec::new();
        let mut silences = Vec::new();
        for (peer, result) in contacts.into_iter().zip(results) {
            match result {
                Ok(_) => answering.push(peer),
                Err(error @ Error::Config(_)) => mismatches.push((peer.address, error)),
                Err(error) => silences.push((peer.address, error)),
            }
        }
        // Without a folder to go by, a node believes the larger side.
        let is_outvoted = self.origin == Origin::Nothing && mismatches.len() > answering.len();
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
    pub(super) fn contacts(&self, joining: Option<&Joining>) -> Vec<Peer> {
        let seeds = joining.iter().flat_map(|joining| &joining.seeds);
        let members = self.others();
        let founders = &self.base.config.nodes;
        let is_elsewhere = |founder: &&Peer| {
            self.base.config.has_moved
                && members.iter().any(|m| m.id == founder.id && m != *founder)
        };
        let elsewhere: Vec<Peer> = founders.iter().filter(is_elsewhere).cloned().collect();
        seeds.map(|address| Peer::new("", address)).chain(members).chain(elsewhere).collect()
    }
}
