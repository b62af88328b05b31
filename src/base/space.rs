//! Giving disk space back.

use super::Base;
use crate::{Error, Result, limits::MIB};

/// Less than this is not worth a compaction.
const SLACK: u64 = 32 * MIB as u64;

/// A node's own metadata needs a few.
const QUIET_SYNCS: u64 = 5;

/// A store's size, and what its records need.
#[derive(Clone, Copy, Default)]
struct Space {
    taken: u64,
    needed: u64,
    syncs: u64,
}

/// As it was at the last look, and after the last compaction.
#[derive(Default)]
pub struct Looks {
    last: Space,
    compacted: Space,
    /// Whether the last compaction did not begin, for lack of free space.
    lacked_room: bool,
}

impl Base {
    fn space(&self) -> Space {
        Space {
            taken: self.store.bytes_on_disk(),
            needed: self.store.counts().stored_bytes(),
            syncs: self.store.condition().syncs,
        }
    }

    pub async fn compact(&self) -> Result<()> {
        let mut looks = self.space.lock().await;
        self.store.flush().await?;
        let me = &self.me.id;
        let before = self.space().taken;
        let outcome = self.store.compact().await;
        let lacks_room = matches!(outcome, Err(Error::TooLarge(_)));
        match &outcome {
            Ok(()) if self.config.disk.is_none() => {}
            Ok(()) => {
                let [before, after] = [before, self.space().taken].map(|bytes| bytes / MIB as u64);
                tracing::info!("node {me} has compacted its store from {before} to {after} MiB");
            }
            Err(_) if lacks_room && looks.lacked_room => {}
            Err(error) => tracing::warn!("node {me} cannot compact its store: {error}"),
        }
        looks.lacked_room = lacks_room;
        // One that has failed halfway is not tried again until the store has grown.
        if !lacks_room {
            looks.compacted = self.space();
        }
        outcome
    }

    /// In the background, since the status must not wait for a disk that hangs.
    pub(super) async fn measure_disk(&self) -> Result<()> {
        let measured = self.store.disk_space().await?;
        *self.disk_space.lock() = measured;
        Ok(())
    }

    pub(super) async fn compact_if_wasteful(&self) -> Result<()> {
        let is_due =
            self.space.lock().await.is_due(self.space(), self.store.is_blocked_by_compaction());
        if is_due { self.compact().await } else { Ok(()) }
    }
}

impl Looks {
    /// Takes another look, and says whether to compact now.
    fn is_due(&mut self, now: Space, would_block: bool) -> bool {
        let last = std::mem::replace(&mut self.last, now);
        let compacted = self.compacted;
        // What the last one has left is what the engine needs, whatever our estimate says.
        let is_wasteful = now.taken > 2 * now.needed + SLACK
            && now.taken + 2 * compacted.needed > compacted.taken + 2 * now.needed + SLACK;
        let is_quiet = now.syncs <= last.syncs + QUIET_SYNCS && now.needed == last.needed;
        // While keys are still being deleted, another compaction would soon be due.
        is_wasteful && if would_block { is_quiet } else { now.needed >= last.needed }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn space(taken: u64, needed: u64, syncs: u64) -> Space {
        Space { taken: taken * MIB as u64, needed: needed * MIB as u64, syncs }
    }

    #[test]
    fn a_store_is_compacted_beyond_twice_its_need_and_at_a_good_time() {
        // Whether it is due in an engine that keeps serving, and in one that does not.
        for (now, expected) in [
            (space(232, 100, 0), [false, false]),
            (space(233, 100, 0), [true, true]),
            (space(300, 100, 50), [true, false]),
            (space(300, 101, 0), [true, false]),
            (space(300, 99, 0), [false, false]),
        ] {
            let looks = || Looks { last: space(0, 100, 0), ..Looks::default() };
            assert_eq!([false, true].map(|would_block| looks().is_due(now, would_block)), expected);
        }
    }

    #[test]
    fn what_a_compaction_has_left_is_not_compacted_again() {
        let last = space(300, 100, 0);
        let compacted = space(300, 100, 0);
        let mut looks = Looks { last, compacted, ..Looks::default() };
        assert!(!looks.is_due(space(332, 100, 0), false));
        assert!(looks.is_due(space(333, 100, 0), false));
    }
}
