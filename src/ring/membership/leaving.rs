//! Taking a node out of a ring, by `leave` or `remove`.
//!
//! A ring must keep N nodes, also if several are told to go at the same moment. So a node first
//! announces whom it means to take out, and then asks all members whom they mean to. Of two that do
//! this together, at least one hears of the other. If there is no room for both, it steps back and
//! tries again a little later.

use std::{sync::Arc, time::Duration};

use futures::future::join_all;

use super::{Event, Membership};
use crate::{
    Error, Peer, Result,
    causality::NodeId,
    protocol::{Request, Response},
};

const TRIES: usize = 12;
const LEAST_BACKOFF: Duration = Duration::from_millis(50);

/// Keeps a node among the departures until it is dropped.
struct Departure<'a>(&'a Membership, &'a str);

impl Drop for Departure<'_> {
    fn drop(&mut self) {
        let departures = &mut *self.0.departures.lock();
        if let Some(index) = departures.iter().position(|id| id == self.1) {
            departures.remove(index);
        }
    }
}

impl Membership {
    /// Takes a node out of the ring. If it is this one, it then hands its data over. Otherwise nobody
    /// waits for it, and the new owners fill from the copies that remain.
    pub async fn take_out(self: &Arc<Self>, id: &str) -> Result<()> {
        self.check_accepted()?;
        for _ in 0..TRIES {
            let began = self.base.host.now();
            if let Some(members) = self.try_to_take_out(id).await? {
                self.base.store.flush().await?;
                // A removed node that still runs must hear of it too, and then hands its data over.
                self.greet(&members, None).await;
                return Ok(());
            }
            let longest = LEAST_BACKOFF + 3 * (self.base.host.now() - began);
            self.base.host.sleep(longest * (self.base.host.random() % 17) as u32 / 16).await;
        }
        Err(Error::Invalid("other nodes are leaving just now; try again afterwards".into()))
    }

    /// Returns the other members as they were before, or `None` if it has stepped back.
    async fn try_to_take_out(self: &Arc<Self>, id: &str) -> Result<Option<Vec<Peer>>> {
        self.departures.lock().push(id.into());
        let _departure = Departure(self, id);
        let others = self.others();
        let mut departing =
            join_all(others.iter().map(|peer| self.departures_at(peer))).await.concat();
        departing.extend(self.departures.lock().iter().cloned());

        let view = self.view();
        let n_value = self.settings.n_value;
        let nodes = view.table.nodes().iter().map(Peer::id);
        if view.roster.get(id).is_none() {
            let ids = nodes.collect::<Vec<_>>().join(", ");
            return Err(Error::Invalid(format!("there is no node {id:?}; the ring has {ids}")));
        }
        if view.table.has(id) {
            let remaining = nodes.len() - 1;
            if remaining < n_value {
                return Err(Error::Invalid(format!(
                    "without node {id} the ring would have {remaining} nodes, fewer than n_value = {n_value}; join another node first"
                )));
            } else if nodes.filter(|node| !departing.iter().any(|id| id == node)).count() < n_value
            {
                return Ok(None);
            }
        }
        let me = self.me();
        let members = self.others();
        match id == me {
            true => tracing::info!("node {me} leaves the ring, as an operator has asked it to"),
            false => tracing::warn!("node {me} removes node {id}, as an operator has asked it to"),
        }
        self.step(Event::TakeOut(id.into()));
        Ok(Some(members))
    }

    /// The roster comes second, since a departure that has just ended is only there.
    async fn departures_at(self: &Arc<Self>, peer: &Peer) -> Vec<NodeId> {
        let departing = match self.call(peer, Request::Departures).await.map(|r| r.response) {
            Ok(Response::Departures(departing)) => departing,
            Err(Error::Timeout(_)) => return Vec::new(),
            _ => Vec::new(),
        };
        let _ = self.catch_up_with(peer).await;
        departing
    }
}
