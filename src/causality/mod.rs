//! Which write came after which: clocks, versions, and the rules that replace one with another.
//!
//! All of it is pure data and functions. The handout's rules are in `clock`, `version`, `record` and
//! `stamp`, in that order. `dotted` is another way to name writes, which a ring uses, and `versioning`
//! chooses between the two.

mod bounds;
mod clock;
mod dotted;
#[cfg(test)]
mod properties;
mod record;
mod stamp;
mod version;
mod versioning;

pub use clock::VectorClock;
pub use dotted::{Actors, Dot, Draft, Issued, Mark, WriteId};
pub use record::Record;
pub use stamp::{Stamped, Stamper, Write};
pub use version::{Version, Versions};
pub use versioning::Versioning;

/// A node's name. Short ones are stored inline, so clocks and pending lists are cheap to copy.
pub type NodeId = compact_str::CompactString;
