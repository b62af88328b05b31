//! Recognising a write that is sent twice.
//!
//! A write with an id has a *mark*: an entry in its clock that is named after the id, and has the
//! counter of the write's own dot. Whatever replaces the write inherits that entry, but has a higher
//! dot. So one entry says both "I am that write" and "I replace that write":
//!
//! | version | dot | clock | |
//! |---|---|---|---|
//! | milk | `A:7` | `{id=5e:7}` | the first attempt, at a node that then fell silent |
//! | milk | `B:7` | `{id=5e:7}` | the retry. A read that finds both shows one |
//! | ham | `B:8` | `{B:7, id=5e:7}` | replaces both, though its writer never saw `A:7` |
//!
//! A routing client gives every write an id, and hardly ever needs it. So its first try has a mark
//! that is soon forgotten, `try=5e`, and only a retry has one that lasts. A key that has many marks
//! keeps them in its `window`.

use compact_str::format_compact;
use serde::{Deserialize, Serialize};

use super::ancestry;
use crate::{
    Error, Result,
    causality::{NodeId, VectorClock, Version, Versions},
    encoding,
};

const ID_BYTES: usize = 255;
const LASTING: &str = "id=";
const FIRST_TRY: &str = "try=";

/// Names one write to a ring, so that sending it again is safe.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WriteId {
    text: String,
    is_first_try: bool,
}

impl WriteId {
    /// Any text of 1 to 255 bytes that no other write of the key has, such as a UUID.
    pub fn new(text: impl Into<String>) -> WriteId {
        WriteId { text: text.into(), is_first_try: false }
    }

    /// For a client that retries by itself. Once it has sent a retry, it must not take the answer
    /// to this attempt for a success.
    #[doc(hidden)]
    pub fn first_try(text: impl Into<String>) -> WriteId {
        WriteId { text: text.into(), is_first_try: true }
    }

    pub(crate) fn check(&self) -> Result<()> {
        match self.text.len() {
            1..=ID_BYTES => Ok(()),
            size => Err(Error::Invalid(format!(
                "the write's id has {size} bytes; give 1 to {ID_BYTES}"
            ))),
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Mark {
    /// The same for all attempts of one write.
    pub write: u64,
    pub is_first_try: bool,
}

impl Mark {
    /// An id that is used again for another request must not swallow that one, so all of the
    /// request counts. `context` is the one that the client gave, if any.
    pub fn new(
        id: &WriteId,
        key: &str,
        context: Option<&VectorClock>,
        value: Option<&[u8]>,
    ) -> Mark {
        let value = value.map(xxhash_rust::xxh3::xxh3_64);
        let write = encoding::hash(&(&id.text, key, context, value));
        Mark { write, is_first_try: id.is_first_try }
    }

    /// `None` if the entry is an actor's.
    pub(super) fn of_entry(entry: &str) -> Option<Mark> {
        let digits = entry.strip_prefix(LASTING).or_else(|| entry.strip_prefix(FIRST_TRY))?;
        let write = u64::from_str_radix(digits, 16).ok()?;
        Some(Mark { write, is_first_try: entry.starts_with(FIRST_TRY) })
    }

    pub(super) fn entry(self) -> NodeId {
        format_compact!(
            "{}{:016x}",
            if self.is_first_try { FIRST_TRY } else { LASTING },
            self.write
        )
    }

    /// The entries of all the write's attempts.
    pub(super) fn entries(self) -> [NodeId; 2] {
        [true, false].map(|is_first_try| Mark { is_first_try, ..self }.entry())
    }

    pub(super) fn is_in(self, context: &VectorClock) -> bool {
        self.entries().iter().any(|entry| context.get(entry) > 0)
    }
}

impl Version {
    /// The mark of the write that made this version, if it had an id.
    pub(super) fn mark(&self) -> Option<Mark> {
        let own = self.dot.as_ref()?.counter;
        self.clock.iter().filter(|(_, n)| *n == own).find_map(|(entry, _)| Mark::of_entry(entry))
    }

    pub(super) fn is_attempt_of(&self, mark: Mark) -> bool {
        let Some(own) = &self.dot else { return false };
        mark.entries().iter().any(|entry| self.clock.get(entry) == own.counter)
    }

    /// Whether this version descends from any attempt of that write.
    pub(super) fn replaces_write(&self, mark: Mark) -> bool {
        let own = self.dot.as_ref().map_or(0, |dot| dot.counter);
        mark.entries().iter().any(|entry| (1..own).contains(&self.clock.get(entry)))
    }
}

impl Versions {
    /// If these have the write already, or one that replaces it: the context for its writer.
    ///
    /// A first try's mark does not do for a retry, which must leave its own, lasting one.
    pub fn context_of(&self, mark: Mark, most_entries: usize) -> Option<VectorClock> {
        let lasting = Mark { is_first_try: false, ..mark }.entry();
        let counter_in =
            |version: &Version| version.clock.get(&mark.entry()).max(version.clock.get(&lasting));
        let holder = self.iter().find(|version| counter_in(version) > 0)?;
        if holder.mark().is_some_and(|own| own.write == mark.write) {
            return Some(ancestry::short_context([&**holder], most_entries));
        }
        Some(VectorClock::from_iter([(mark.entry(), counter_in(holder))]))
    }
}
