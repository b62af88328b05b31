//! From versions to the reply that a reader gets.

use crate::{Entry, GetReply, causality::Versions};

/// Tombstones are left out of the entries, but the context covers them.
pub fn get_reply(versions: &Versions, answers: usize, wanted: usize) -> GetReply {
    GetReply {
        entries: versions.values().map(|(value, context)| Entry { value, context }).collect(),
        context: versions.context(),
        acks: answers as u32,
        required: wanted as u32,
    }
}
