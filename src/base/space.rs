//! Giving disk space back.

use super::Base;
use crate::{Result, config::EngineKind, limits::MIB};

/// Less than this is not worth a compaction.
const SLACK: u64 = 32 * MIB as u64;

/// A node's own notes need a few.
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
        let outcome = self.store.compact().await;
        looks.compacted = self.space();
        outcome
    }

    pub(super) async fn compact_if_wasteful(&self) -> Result<()> {
        let (mut looks, now) = (self.space.lock().await, self.space());
        let (last, compacted) = (std::mem::replace(&mut looks.last, now), looks.compacted);
        drop(looks);
        // What the last one has left is what the engine needs, whatever our estimate says.
        let is_wasteful = now.taken > 2 * now.needed + SLACK
            && now.taken + 2 * compacted.needed > compacted.taken + 2 * now.needed + SLACK;
        // redb serves nothing meanwhile. It uses free pages again, and so can wait for a quiet moment.
        let is_exclusive =
            self.config.disk.as_ref().is_some_and(|disk| disk.engine == EngineKind::Redb);
        let is_a_good_time = if is_exclusive {
            now.syncs <= last.syncs + QUIET_SYNCS && now.needed == last.needed
        } else {
            now.needed >= last.needed
        };
        if is_wasteful && is_a_good_time { self.compact().await } else { Ok(()) }
    }
}
