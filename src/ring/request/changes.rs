//! Requests that fall short while every node is well, because members are joining or leaving.
//!
//! A key's new owner cannot answer for it before it has filled, and a leaver is on no preference list,
//! though it still has the key. Such a get asks *every* member. While all have one roster, a record
//! moves only towards its owners, and is dropped only once they have it. So a get that asks the others
//! first, and the owners last, cannot miss it.
//!
//! A put falls short if some node has another roster than its coordinator. It is sent again once they
//! agree.

use std::{sync::Arc, time::Duration};

use futures::future::try_join_all;

use super::{Job, round::Round, tally::Tally};
use crate::{
    Error, Peer, Result,
    causality::Versions,
    placement::heartbeats::Health,
    protocol::{Request, Response, unexpected},
    ring::membership::View,
};

const TRIES: u32 = 12;
/// The pause grows by this much with each try.
const PAUSE: Duration = Duration::from_millis(5);

impl Job {
    /// Whether nothing but a change of members explains why this round has fallen short.
    pub(super) fn may_have_met_a_change(&self, round: &Round) -> bool {
        let state = self.membership.state();
        let is_alive = |peer: &Peer| self.membership.health(&state, &peer.id) == Health::Alive;
        !round.has_met_a_fault && state.view().present().all(is_alive)
    }

    /// Makes attempts, each when all members agree on the roster, until one has an outcome. Gives up
    /// after an error, or twice `request_timeout`.
    pub(super) async fn once_members_agree<T, Attempt: Future<Output = Result<Option<T>>>>(
        &self,
        attempt: impl Fn(Arc<View>) -> Attempt,
    ) -> Result<T> {
        let attempts = async {
            for tries in 0..TRIES {
                if let Some(view) = self.membership.agreed_view().await?
                    && let Some(outcome) = attempt(view).await?
                {
                    return Ok(outcome);
                }
                self.base.host.sleep(PAUSE * tries).await;
            }
            Err(Error::Unreachable("the ring's members keep changing".into()))
        };
        self.base.within(2 * self.base.config.request_timeout, attempts).await
    }

    /// `None` if some member's roster has changed meanwhile.
    pub(super) async fn read_from_every_member(
        &self,
        key: &str,
        view: Arc<View>,
        mut tally: Tally,
    ) -> Result<Option<(Versions, Tally)>> {
        let mut merged = Versions::default();
        for are_owners in [false, true] {
            let asked = view.present().filter(|peer| view.owns(&peer.id, key) == are_owners);
            let reads: Vec<_> =
                asked.map(|peer| self.call(peer, Request::Read { key: key.into() })).collect();
            for reply in try_join_all(reads).await? {
                let Response::Versions(versions) = reply.response else { return Err(unexpected()) };
                merged.merge(&versions);
                tally.count(are_owners);
            }
        }
        tally.check()?;
        let after = self.membership.agreed_view().await?;
        Ok(after.filter(|after| after.fingerprint == view.fingerprint).map(|_| (merged, tally)))
    }
}
