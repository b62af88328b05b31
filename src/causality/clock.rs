//! The vector clock, and its text form.

use std::{fmt, str::FromStr};

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Deserializer, Serialize};
use smallvec::SmallVec;

use super::NodeId;
use crate::{Error, Result};

/// Most keys are written through one node, and their clocks then need no allocation.
type Counters = SmallVec<[(NodeId, u64); 1]>;

/// A counter for each node that has written a key. A missing node counts as 0.
///
/// A client hands the clock that it read back to its next put, as the *context*. That is how the
/// store tells a write that replaces another from one that conflicts with it.
///
/// ```
/// use mydynamo::VectorClock;
///
/// let mut left = VectorClock::new();
/// left.increment("0");
/// let right: VectorClock = "1:2".parse()?;
/// assert!(left.concurrent(&right));
///
/// left.combine([&right]);
/// assert!(right.less_than(&left));
/// assert_eq!(left.to_string(), "0:1,1:2");
/// # Ok::<(), mydynamo::Error>(())
/// ```
#[derive(Clone, Default, PartialEq, Eq, Hash, Serialize)]
pub struct VectorClock {
    /// Sorted by id, each id once, and no counter is 0. Equal clocks therefore look the same.
    counters: Counters,
}

impl VectorClock {
    /// The smallest clock: the context of a writer that has read nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether no counter is above `other`'s, and the two differ.
    pub fn less_than(&self, other: &Self) -> bool {
        self != other && self.iter().all(|(id, counter)| counter <= other.get(id))
    }

    /// Whether the two differ, and neither is less than the other.
    pub fn concurrent(&self, other: &Self) -> bool {
        self != other && !self.less_than(other) && !other.less_than(self)
    }

    /// Adds one to a node's counter. A counter at `u64::MAX` stays there: it never wraps.
    pub fn increment(&mut self, id: &str) {
        self.raise(id, self.get(id).saturating_add(1));
    }

    /// Becomes the pointwise maximum of itself and all of `clocks`.
    pub fn combine<'a>(&mut self, clocks: impl IntoIterator<Item = &'a VectorClock>) {
        for (id, counter) in clocks.into_iter().flat_map(VectorClock::iter) {
            self.raise(id, counter);
        }
    }

    /// A node's counter.
    pub fn get(&self, id: &str) -> u64 {
        self.position(id).map_or(0, |index| self.counters[index].1)
    }

    /// The counters above 0, in the order of their ids.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, u64)> {
        self.counters.iter().map(|(id, counter)| (id.as_str(), *counter))
    }

    /// Lifts a counter to `counter`, unless it is there already.
    pub(crate) fn raise(&mut self, id: &str, counter: u64) {
        match self.position(id) {
            Ok(index) => self.counters[index].1 = self.counters[index].1.max(counter),
            Err(index) if counter > 0 => {
                self.counters.reserve_exact(1);
                self.counters.insert(index, (id.into(), counter));
            }
            Err(_) => {}
        }
    }

    pub(crate) fn retain(&mut self, is_kept: impl Fn(&str, u64) -> bool) {
        self.counters.retain(|(id, counter)| is_kept(id, *counter));
    }

    fn position(&self, id: &str) -> Result<usize, usize> {
        self.counters.binary_search_by(|(other, _)| other.as_str().cmp(id))
    }

    fn normalised(mut counters: Counters) -> Self {
        counters.retain(|(_, counter)| *counter > 0);
        counters.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(b.1.cmp(&a.1)));
        counters.dedup_by(|a, b| a.0 == b.0);
        VectorClock { counters }
    }
}

/// An id that comes twice keeps its larger counter.
impl<Id: AsRef<str>> FromIterator<(Id, u64)> for VectorClock {
    fn from_iter<I: IntoIterator<Item = (Id, u64)>>(pairs: I) -> Self {
        Self::normalised(pairs.into_iter().map(|(id, n)| (id.as_ref().into(), n)).collect())
    }
}

/// Takes pairs in any order, so a `HashMap<String, u64>` is the same type on the wire.
impl<'de> Deserialize<'de> for VectorClock {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        struct Unsorted {
            // Unlike a `SmallVec`, it does not reserve whatever length the input claims.
            counters: Vec<(NodeId, u64)>,
        }
        Ok(Self::normalised(Unsorted::deserialize(deserializer)?.counters.into_iter().collect()))
    }
}

/// What an id must escape to stay one id, in a header or on a terminal.
const ESCAPED: &AsciiSet = &CONTROLS.add(b',').add(b'%').add(b' ').add(b'{').add(b'}');

/// The text form: `0:2,1:1`, and nothing at all for the empty clock.
impl fmt::Display for VectorClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (id, counter)) in self.iter().enumerate() {
            let comma = if index == 0 { "" } else { "," };
            write!(f, "{comma}{}:{counter}", utf8_percent_encode(id, ESCAPED))?;
        }
        Ok(())
    }
}

/// The text form in braces, as the docs write clocks.
impl fmt::Debug for VectorClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{{{self}}}")
    }
}

/// Reads the text form, with or without braces.
impl FromStr for VectorClock {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let text = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(text);
        if text.trim().is_empty() {
            return Ok(Self::new());
        }
        let read_pair = |pair: &str| {
            let (id, counter) = pair.rsplit_once(':')?;
            let id =
                percent_decode_str(id.trim()).decode_utf8().ok().filter(|id| !id.is_empty())?;
            Some((NodeId::from(id), counter.trim().parse::<u64>().ok()?))
        };
        let malformed = |pair: &str| {
            let pair = crate::text::preview(pair);
            Error::Invalid(format!(
                "`{pair}` is not a part of a context; write actor:counter pairs, such as 0:2,1:1"
            ))
        };
        text.split(',').map(|pair| read_pair(pair).ok_or_else(|| malformed(pair))).collect()
    }
}
