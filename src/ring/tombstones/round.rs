//! One round of reaping, as the first owner of its keys leads it.

use std::{collections::BTreeSet, sync::Arc};

use futures::future::join_all;

use super::Reaper;
use crate::{
    Error, Peer, Result,
    protocol::{Digests, Epochs, PeerResponse, Request, Response, unexpected},
    ring::membership::View,
};

const KEYS_PER_CALL: usize = 1000;
/// How often a fence looks whether older work has ended, with `patience` in between.
const LOOKS: usize = 50;

pub struct Round<'a> {
    reaper: &'a Reaper,
    view: Arc<View>,
    /// All members, each with its incarnation when the round began.
    members: Vec<(Peer, u64)>,
}

impl<'a> Round<'a> {
    /// The error has the members that hold it up.
    pub async fn begin(reaper: &'a Reaper) -> Result<Round<'a>, Vec<String>> {
        let view = reaper.membership.view();
        let mut round = Round { reaper, view: view.clone(), members: Vec::new() };
        let roll_call = |peer| round.call(peer, Request::Raise(Epochs::default()));
        let replies = join_all(view.present().map(roll_call)).await;
        let mut away = Vec::new();
        for (peer, reply) in view.present().zip(replies) {
            match reply {
                Ok(reply) => round.members.push((peer.clone(), reply.store.incarnation)),
                Err(_) => away.push(peer.id.to_string()),
            }
        }
        if away.is_empty() { Ok(round) } else { Err(away) }
    }

    pub async fn reap(&self, mut tombstones: Digests) -> Result<()> {
        for _ in 0..2 {
            tombstones = self.vouched_for(tombstones).await?;
            if tombstones.is_empty() {
                return Ok(());
            }
            self.fence().await?;
        }
        for page in tombstones.chunks(KEYS_PER_CALL) {
            let of_owner = |peer: &Peer| {
                let mut owned = page.to_vec();
                owned.retain(|(key, _)| self.view.owns(&peer.id, key));
                (!owned.is_empty()).then_some(Request::Reap(owned))
            };
            self.ask(of_owner).await?;
        }
        Ok(())
    }

    async fn vouched_for(&self, tombstones: Digests) -> Result<Digests> {
        let mut doubted = BTreeSet::new();
        for page in tombstones.chunks(KEYS_PER_CALL) {
            for response in self.ask(|_| Some(Request::Vouch(page.into()))).await? {
                let Response::Digests { digests, .. } = response else { return Err(unexpected()) };
                doubted.extend(digests.into_iter().map(|(key, _)| key));
            }
        }
        Ok(tombstones.into_iter().filter(|(key, _)| !doubted.contains(key)).collect())
    }

    /// Afterwards no member takes versions that were read before this began.
    async fn fence(&self) -> Result<()> {
        // A backup from before a join may reap among the nodes that it knows. It must never count
        // up to the epochs of the larger ring, so the roster's size is an epoch's upper half.
        let least = (self.view.roster.members().count() as u64) << 32;
        let current = self.raise(Epochs::default()).await?.0.max(least).saturating_add(1);
        self.raise(Epochs { current, floor: 0 }).await?;
        // The floor would fail a client's request that is under way, so that is waited for.
        for _ in 0..LOOKS {
            if !self.raise(Epochs { current, floor: 0 }).await?.1 {
                self.raise(Epochs { current, floor: current }).await?;
                // A member that was restored meanwhile may have missed the floor. This call then fails.
                return self.raise(Epochs::default()).await.map(drop);
            }
            self.reaper.base.host.sleep(self.reaper.membership.patience()).await;
        }
        Err(Error::Timeout("work of an earlier epoch has not ended".into()))
    }

    /// Returns the highest epoch, and whether any member has older work.
    async fn raise(&self, to: Epochs) -> Result<(u64, bool)> {
        let responses = self.ask(|_| Some(Request::Raise(to))).await?;
        responses.into_iter().try_fold((0, false), |(highest, has_any), response| match response {
            Response::Raised { epoch, has_older_work } => {
                Ok((epoch.max(highest), has_any || has_older_work))
            }
            _ => Err(unexpected()),
        })
    }

    /// Fails if a member has restarted, or the members have changed.
    async fn ask(&self, request_for: impl Fn(&Peer) -> Option<Request>) -> Result<Vec<Response>> {
        let membership = &self.reaper.membership;
        membership.check_same_view(self.view.fingerprint)?;
        let calls = self.members.iter().filter_map(|(peer, incarnation)| {
            let call = self.call(peer, request_for(peer)?);
            Some(async move {
                let reply = call.await?;
                if reply.store.incarnation != *incarnation {
                    return Err(Error::Unreachable(format!("node {} has restarted", peer.id)));
                }
                Ok(reply.response)
            })
        });
        let responses = join_all(calls.collect::<Vec<_>>()).await;
        membership.check_same_view(self.view.fingerprint)?;
        responses.into_iter().collect()
    }

    /// Asks a member, which may be this node.
    async fn call(&self, peer: &Peer, step: Request) -> Result<PeerResponse> {
        let Reaper { base, membership, .. } = self.reaper;
        if *peer != base.me {
            return membership.call(peer, step).await;
        }
        base.check_up()?;
        let response = self.reaper.answer(step, self.view.fingerprint).await?;
        Ok(PeerResponse::new(base.store_id, response))
    }
}
