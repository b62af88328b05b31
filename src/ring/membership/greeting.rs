//! Calling on all members, as a node does when it starts, fills or changes the roster.
//!
//! To trade all entries with each would cost the square of the ring's size. So a *greeting* is a brief
//! exchange. All entries are then traded only with the members whose rosters still differ.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use futures::future::join_all;

use super::{Membership, View};
use crate::{
    Error, Peer, Result,
    causality::NodeId,
    protocol::{Brief, Entries, Exchange, Report},
};

/// A member that has answered a greeting.
pub struct Contact {
    pub peer: Peer,
    report: Option<Report>,
}

impl Contact {
    /// What it said, if it had this very roster then.
    pub fn report(&self, view: &View) -> Option<Report> {
        self.report.filter(|report| report.digest == view.digest)
    }
}

impl Membership {
    /// Returns the members that answered.
    pub async fn greet_members(self: &Arc<Self>) -> Vec<Contact> {
        self.greet(&self.others(), None).await.into_iter().flatten().collect()
    }

    /// The outcomes are in the order of `peers`. `limit` is for each call.
    pub async fn greet(
        self: &Arc<Self>,
        peers: &[Peer],
        limit: Option<Duration>,
    ) -> Vec<Result<Contact>> {
        let limit = limit.unwrap_or(2 * self.base.config.request_timeout);
        let greeting = self.greeting(Vec::new());
        let greet = |peer| self.base.within(limit, self.greet_one(peer, greeting.clone()));
        let mut outcomes = join_all(peers.iter().map(greet)).await;
        // One after another, since the first may well bring all that the others have.
        for outcome in &mut outcomes {
            if let Ok(contact) = outcome
                && !is_seed(&contact.peer)
                && let Err(error) = self.base.within(limit, self.exchange_if_apart(contact)).await
            {
                *outcome = Err(error);
            }
        }
        self.ask_after_the_missing(&mut outcomes, limit).await;
        outcomes
    }

    /// Greets all members, and returns the view if each has said that it has the same. If not, they
    /// have now been told. Fails if one does not answer, or cannot say.
    pub async fn agreed_view(self: &Arc<Self>) -> Result<Option<Arc<View>>> {
        let view = self.view();
        let others: Vec<Peer> = view.present().filter(|it| it.id != *self.me()).cloned().collect();
        let contacts = self.greet(&others, None).await.into_iter().collect::<Result<Vec<_>>>()?;
        if contacts.iter().any(|contact| contact.report.is_none()) {
            return Err(Error::Unreachable("a member does not say which roster it has".into()));
        }
        let do_all_agree = contacts.iter().all(|contact| contact.report(&view).is_some());
        Ok((do_all_agree && self.view().digest == view.digest).then_some(view))
    }

    /// Learns of any change that one member knows of.
    pub(super) async fn catch_up_with(self: &Arc<Self>, peer: &Peer) -> Result<()> {
        let contact = self.greet_one(peer, self.greeting(Vec::new())).await?;
        self.exchange_if_apart(&contact).await
    }

    async fn exchange_if_apart(self: &Arc<Self>, contact: &Contact) -> Result<()> {
        match contact.report(&self.view()) {
            Some(_) => Ok(()),
            None => self.exchange(&contact.peer).await,
        }
    }

    /// A fill need not wait for a member that nobody has ever heard from. So all are asked about it.
    async fn ask_after_the_missing(
        self: &Arc<Self>,
        outcomes: &mut [Result<Contact>],
        limit: Duration,
    ) {
        let answering: BTreeSet<&NodeId> =
            outcomes.iter().flatten().map(|contact| &contact.peer.id).collect();
        let mut unheard: Vec<NodeId> = self.others().into_iter().map(|peer| peer.id).collect();
        unheard.retain(|id| !answering.contains(id) && !self.state().heartbeats.has_ever_run(id));
        if unheard.is_empty() {
            return;
        }
        let greeting = &self.greeting(unheard);
        let ask_again = async |outcome: &mut Result<Contact>| {
            if let Ok(Contact { peer, report: Some(_) }) = outcome {
                *outcome = self.base.within(limit, self.greet_one(peer, greeting.clone())).await;
            }
        };
        join_all(outcomes.iter_mut().map(ask_again)).await;
    }

    fn greeting(&self, asks_for: Vec<NodeId>) -> Exchange {
        let state = self.state();
        let roster = state.view().roster.latest_news(self.me());
        Exchange {
            entries: Entries { roster, ..state.beats_of([self.me()]) },
            brief: Some(Brief { digest: state.view().digest, asks_for }),
        }
    }

    async fn greet_one(self: &Arc<Self>, peer: &Peer, greeting: Exchange) -> Result<Contact> {
        let report = if is_seed(peer) {
            self.exchange(peer).await.map(|()| None)?
        } else {
            self.send_exchange(peer, greeting).await?
        };
        Ok(Contact { peer: peer.clone(), report })
    }
}

/// A newcomer knows only a seed's address, and needs all its entries.
fn is_seed(peer: &Peer) -> bool {
    peer.id.is_empty()
}
