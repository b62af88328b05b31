//! Which write came after which: clocks, versions, and the rules that replace one with another.
//!
//! All of it is pure data and functions. Read it in this order: `clock`, `version`, `record`,
//! `versioning`, and then `dotted`.

mod clock;
mod dotted;
#[cfg(test)]
mod properties;
mod record;
mod version;
mod versioning;

pub use clock::VectorClock;
pub use dotted::{Actors, Dot};
pub use record::{Nodes, Record};
pub use version::{Version, Versions};
pub use versioning::{Stamped, Versioning, Write};

/// A node's name. Short ones are stored inline, so clocks and pending lists are cheap to copy.
pub type NodeId = compact_str::CompactString;
