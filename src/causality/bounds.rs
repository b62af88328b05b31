//! The limits on a write's context, and on the siblings of a key.

use std::cell::LazyCell;

use super::{VectorClock, Versions};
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

/// Refuses a write of `own` bytes that grows a key past its bounds. One that does not grow it is always
/// taken, or a key that copies have made too large could never shrink. The other two arguments have
/// the sizes of the versions that the write leaves alone, and of those that it replaces.
pub fn check_room(
    own: usize,
    staying: impl Iterator<Item = usize>,
    replaced: impl Iterator<Item = usize>,
) -> Result<()> {
    let (siblings, their_bytes) = count_and_sum(staying);
    let (replaced, replaced_bytes) = count_and_sum(replaced);
    let limit = if replaced == 0 && siblings >= limits::SIBLINGS {
        format!("{} siblings", limits::SIBLINGS)
    } else if own > replaced_bytes && own + their_bytes > limits::SIBLING_BYTES {
        format!("{} MiB for all of them together", limits::SIBLING_BYTES >> 20)
    } else {
        return Ok(());
    };
    Err(Error::TooLarge(format!(
        "the key has {} siblings, and this write would pass the limit of {limit}; \
         resolve them: get the key, and put one value with the context of that read",
        siblings + replaced,
    )))
}

fn count_and_sum(sizes: impl Iterator<Item = usize>) -> (usize, usize) {
    sizes.fold((0, 0), |(count, sum), size| (count + 1, sum + size))
}

#[test]
fn a_refusal_names_the_limit_that_the_write_would_pass() {
    let refusal = |sizes: Vec<usize>| {
        check_room(1, sizes.into_iter(), std::iter::empty()).unwrap_err().to_string()
    };
    assert!(refusal(vec![1; 100]).contains("the limit of 100 siblings;"));
    assert!(refusal(vec![4 << 20; 4]).contains("the limit of 16 MiB"));
}
