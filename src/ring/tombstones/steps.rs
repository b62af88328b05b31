//! A member's end of a round of reaping.

use super::Reaper;
use crate::{
    Error, Result,
    base::metrics::Count,
    placement::merkle::digest,
    protocol::{Digests, Epochs, Request, Response, unexpected},
    store::all_stored,
};

impl Reaper {
    /// `view` is the fingerprint of the sender's roster. A step counts only if ours is the same
    /// throughout.
    pub async fn answer(&self, step: Request, view: u64) -> Result<Response> {
        self.membership.check_same_view(view)?;
        self.membership.check_accepted()?;
        if self.membership.settings.tombstone_lifetime.is_none() {
            let me = self.membership.me();
            return Err(Error::Invalid(format!("node {me} has no tombstone_lifetime")));
        }
        let response = match step {
            Request::Vouch(tombstones) => {
                Response::Digests { digests: self.doubted(tombstones).await?, is_last: true }
            }
            Request::Raise(to) => self.raise(to).await?,
            Request::Reap(tombstones) => {
                self.drop_unchanged(tombstones, view).await.map(|()| Response::Done)?
            }
            _ => return Err(unexpected()),
        };
        self.membership.check_same_view(view).map(|()| response)
    }

    /// The keys of which an owner holds anything but that tombstone, or another node anything at all.
    async fn doubted(&self, tombstones: Digests) -> Result<Digests> {
        let store = &self.base.store;
        let view = self.membership.view();
        store.flush().await?;
        let outlines = store.outlines_of(tombstones.iter().map(|(key, _)| key)).await?;
        let mut doubted = Digests::new();
        for ((key, digest), outline) in tombstones.into_iter().zip(outlines) {
            let expected = if view.owns(self.membership.me(), &key) { digest } else { 0 };
            // A damaged record may be anything.
            if outline.digest != expected || store.check_intact(&key).is_err() {
                doubted.push((key, outline.digest));
            }
        }
        Ok(doubted)
    }

    async fn raise(&self, to: Epochs) -> Result<Response> {
        let fence = &self.membership.fence;
        let has_older_work = fence.raise(to, &self.base.store);
        if to != Epochs::default() {
            self.base.store.flush().await?;
        }
        Ok(Response::Raised { epoch: fence.epochs().current, has_older_work })
    }

    async fn drop_unchanged(&self, tombstones: Digests, view: u64) -> Result<()> {
        let drops = tombstones.into_iter().map(|(key, vouched_for)| {
            let membership = self.membership.clone();
            self.base.store.update(&key.clone(), move |record| {
                let is_same =
                    !record.has_value() && digest(&key, &record.versions()) == vouched_for;
                if is_same && membership.check_same_view(view).is_ok() {
                    membership.base.actors.forget(&key, record);
                    membership.base.metrics.add(Count::TombstonesReaped, 1);
                }
            })
        });
        all_stored(drops).await
    }
}
