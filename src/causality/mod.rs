//! Which write came after which: clocks, versions, and the rules that replace one with another.
//!
//! All of it is pure data and functions. Read it in this order: `clock`, `version`, `record`,
//! `stamp`. `dotted` is another way to stamp, which a ring uses, with `actors`, `ancestry` and `mark`.
//! `versioning` chooses between the two ways.

mod actors;
mod ancestry;
mod bounds;
mod clock;
mod dotted;
#[cfg(test)]
mod dotted_tests;
mod mark;
#[cfg(test)]
mod properties;
mod record;
mod stamp;
mod version;
mod versioning;

pub use actors::Actors;
pub use clock::VectorClock;
pub use dotted::{Dot, Draft, Issued};
pub use mark::{Mark, WriteId};
pub use record::Record;
pub use stamp::{Stamped, Stamper, Write};
pub use version::{Version, Versions};
pub use versioning::Versioning;

/// A node's name. Short ones are stored inline, so clocks and pending lists are cheap to copy.
pub type NodeId = compact_str::CompactString;
