//! From versions to the reply that a reader gets.

use super::Base;
use crate::{Entry, GetReply, causality::Versions};

impl Base {
    /// Tombstones are left out of the entries, but the context covers them.
    pub fn get_reply(&self, versions: &Versions, answers: usize, wanted: usize) -> GetReply {
        let context = versions.short_context(self.config.max_clock_entries);
        let entries = versions.shown().map(|(value, version)| Entry {
            value: value.clone(),
            // A dot of the first release cannot be covered alone, so each has the context of the read.
            context: if version.dot.is_some() { context.clone() } else { version.clock.clone() },
        });
        let entries = entries.collect();
        GetReply { entries, context, acks: answers as u32, required: wanted as u32 }
    }
}
