//! Moving records to their owners.

mod fill;
mod handoff;
pub mod pacer;
mod repair;

use super::{Ring, View, membership::greeting};
