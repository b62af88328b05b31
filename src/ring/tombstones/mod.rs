//! Dropping old tombstones.

pub mod fence;
#[cfg(test)]
mod fence_tests;
pub mod reaping;

#[cfg(test)]
use super::Shared;
use super::{Ring, View};
