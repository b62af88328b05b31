//! Giving disk space back.

use super::Base;
use crate::{Result, limits::MIB};

/// Less than this is not worth a compaction.
const SLACK: u64 = 32 * MIB as u64;

/// A store's size, and what its records need.
#[derive(Clone, Copy, Default)]
pub struct Space {
    taken: u64,
    needed: u64,
}

impl Base {
    fn space(&self) -> Space {
        Space { taken: self.store.bytes_on_disk(), needed: self.store.counts().stored_bytes() }
    }

    pub async fn compact(&self) -> Result<()> {
        let mut last = self.compacted.lock().await;
        self.store.flush().await?;
        let outcome = self.store.compact().await;
        *last = self.space();
        outcome
    }

    pub(super) async fn compact_if_wasteful(&self) -> Result<()> {
        let (now, last) = (self.space(), *self.compacted.lock().await);
        // What the last one has left is what the engine needs, whatever our estimate says.
        let is_new = now.taken + 2 * last.needed > last.taken + 2 * now.needed + SLACK;
        if now.taken > 2 * now.needed + SLACK && is_new { self.compact().await } else { Ok(()) }
    }
}
