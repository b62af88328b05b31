//! Who is in the ring.

mod exchange;
pub mod greeting;
mod health;
pub mod identity;
pub mod joining;
mod leaving;
mod moving;
mod progress;
pub mod restoring;
mod zones;

use super::{Joining, Origin, Pacer, Ring, Shared, State, View, tombstones::fence};
