//! The limits on a write's context, and on the siblings of a key.

use std::cell::LazyCell;

use super::{VectorClock, Version, Versions};
use crate::{Error, Result, limits};

pub fn counter_at_maximum(actor: &str) -> Error {
    Error::Invalid(format!("the counter of {actor:?} is at its maximum, and counters never wrap"))
}

/// Bounds what a client can make up. What the key already holds is always allowed, or a context
/// that a read gave out could be refused.
pub fn check_context(context: &VectorClock, stored: &Versions) -> Result<()> {
    let held = LazyCell::new(|| stored.context());
    let is_held = |actor: &str, counter: u64| held.get(actor) >= counter;
    let entries = context.iter().len();
    if entries > limits::CONTEXT_ENTRIES && !context.iter().all(|(actor, _)| is_held(actor, 1)) {
        let limit = limits::CONTEXT_ENTRIES;
        return Err(Error::TooLarge(format!(
            "the context has {entries} entries; the limit is {limit}"
        )));
    }
    for (actor, counter) in context.iter() {
        if !(1..=limits::ACTOR_BYTES).contains(&actor.len()) {
            let limit = limits::ACTOR_BYTES;
            return Err(Error::Invalid(format!("an actor in a context has 1 to {limit} bytes")));
        }
        if counter == u64::MAX && !is_held(actor, counter) {
            return Err(counter_at_maximum(actor));
        }
    }
    Ok(())
}

/// Refuses one sibling too many. A write that replaces something is always taken.
pub fn check_room(version: &Version, stored: &Versions) -> Result<()> {
    let bytes = version.value_bytes() + stored.iter().map(|v| v.value_bytes()).sum::<usize>();
    let fits = stored.len() < limits::SIBLINGS && bytes <= limits::SIBLING_BYTES;
    if fits || stored.iter().any(|old| version.replaces(old)) {
        return Ok(());
    }
    Err(no_room(stored.len()))
}

pub fn no_room(siblings: usize) -> Error {
    Error::TooLarge(format!(
        "the key has {siblings} siblings, and one more would pass the limit of {} siblings or 16 MiB; \
         resolve them: get the key, and put one value with the context of that read",
        limits::SIBLINGS,
    ))
}
