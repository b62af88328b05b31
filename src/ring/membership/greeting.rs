//! Calling on all members, as a node does when it starts, fills or changes the roster.
//!
//! To trade whole rosters with each would cost the square of the ring's size. So a greeting has only
//! the roster's digest and its last change. Rosters are traded with those that still differ.

use std::{collections::BTreeSet, time::Duration};

use futures::future::join_all;

use super::{Ring, View};
use crate::{
    Error, Peer, Result,
    causality::NodeId,
    placement::roster::Roster,
    protocol::{Greeted, Greeting, Request, Response, unexpected},
};

/// A member that has answered.
#[derive(Clone)]
pub(in crate::ring) struct Contact {
    pub peer: Peer,
    /// `None` from a seed, or from an older release.
    greeted: Option<Greeted>,
}

impl Contact {
    /// What it said, if it had this very roster then.
    pub fn report(&self, view: &View) -> Option<&Greeted> {
        self.greeted.as_ref().filter(|greeted| greeted.digest == view.digest)
    }
}

impl Ring {
    /// Returns the members that answered.
    pub(in crate::ring) async fn greet_members(&self) -> Vec<Contact> {
        self.greet(&self.others(), None).await.into_iter().flatten().collect()
    }

    /// The outcomes are in the order of `peers`. `limit` is for each call.
    pub(in crate::ring) async fn greet(
        &self,
        peers: &[Peer],
        limit: Option<Duration>,
    ) -> Vec<Result<Contact>> {
        let limit = limit.unwrap_or(2 * self.base.config.request_timeout);
        let greeting = self.greeting(Vec::new());
        let mut outcomes = join_all(
            peers.iter().map(|peer| self.within(limit, self.greet_one(peer, greeting.clone()))),
        )
        .await;
        // One after another, since the first may well bring all that the others have.
        for outcome in &mut outcomes {
            if let Ok(contact) = outcome
                && contact.greeted.is_some()
                && contact.report(&self.view()).is_none()
                && let Err(error) = self.within(limit, self.exchange(&contact.peer)).await
            {
                *outcome = Err(error);
            }
        }
        self.ask_after_the_missing(&mut outcomes, limit).await;
        outcomes
    }

    /// Learns of any change that one member knows of.
    pub(in crate::ring) async fn greet_briefly(&self, peer: &Peer) {
        if let Ok(contact) = self.greet_one(peer, self.greeting(Vec::new())).await
            && contact.report(&self.view()).is_none()
        {
            let _ = self.exchange(peer).await;
        }
    }

    /// A fill need not wait for a member that nobody has ever heard from. So all are asked about it.
    async fn ask_after_the_missing(&self, outcomes: &mut [Result<Contact>], limit: Duration) {
        let mut unheard: Vec<NodeId> = self.others().into_iter().map(|peer| peer.id).collect();
        unheard.retain(|node| !self.state().heartbeats.has_ever_run(node));
        if unheard.is_empty() {
            return;
        }
        let answering: BTreeSet<&NodeId> =
            outcomes.iter().flatten().map(|contact| &contact.peer.id).collect();
        unheard.retain(|node| !answering.contains(node));
        let greeting = &self.greeting(unheard);
        let ask_again = async |outcome: &mut Result<Contact>| {
            if let Ok(Contact { peer, greeted: Some(_) }) = outcome {
                *outcome = self.within(limit, self.greet_one(peer, greeting.clone())).await;
            }
        };
        if !greeting.asks_for.is_empty() {
            join_all(outcomes.iter_mut().map(ask_again)).await;
        }
    }

    fn greeting(&self, asks_for: Vec<NodeId>) -> Greeting {
        let (view, beats) = (self.view(), self.beats_of([self.me()]));
        let news = view.roster.latest_news(self.me());
        Greeting { digest: view.digest, news: (news.clone(), news.zoning), beats, asks_for }
    }

    async fn greet_one(&self, peer: &Peer, greeting: Greeting) -> Result<Contact> {
        if !peer.id.is_empty() {
            match self.call(peer, Request::Greet(greeting.into())).await.map(|reply| reply.response)
            {
                Ok(Response::Greeted(mut greeted)) => {
                    self.note_epochs(greeted.epochs);
                    self.take_beats(&std::mem::take(&mut greeted.beats));
                    return Ok(Contact { peer: peer.clone(), greeted: Some(greeted) });
                }
                // The first release does not know the request.
                Err(Error::Invalid(_)) => {}
                other => return Err(other.err().unwrap_or_else(unexpected)),
            }
        }
        self.exchange(peer).await.map(|()| Contact { peer: peer.clone(), greeted: None })
    }

    pub(in crate::ring) fn answer_greeting(
        &self,
        from: &NodeId,
        greeting: Greeting,
    ) -> Result<Greeted> {
        let Greeting { digest, news: (mut news, zoning), beats: theirs, asks_for } = greeting;
        news.zoning = zoning;
        if digest != self.view().digest {
            self.take_news(&news, digest)?;
        }
        // As they were before, so that the sender learns of an incarnation that it has forgotten.
        let beats = self.beats_of(asks_for.iter().chain([from, self.me()]));
        self.take_beats(&theirs);
        let (view, held) = (self.view(), self.base.store.partition_sizes());
        let has_your_keys = held.iter().any(|(partition, _)| view.table.owns(from, *partition));
        let is_full = self.check_serving().is_ok() && self.state().unfilled.is_empty();
        Ok(Greeted { digest: view.digest, beats, has_your_keys, is_full, epochs: self.epochs() })
    }

    /// Only if it is all that this node lacks.
    fn take_news(&self, news: &Roster, digest: u64) -> Result<()> {
        let view = self.view();
        let mut merged = view.roster.clone();
        merged.merge(news);
        if merged.digest() == digest {
            self.check_roster(&merged, &view.roster)?;
            self.change_roster(|roster| roster.merge(news));
        }
        Ok(())
    }
}
