//! Coordinating a client's request.

mod background;
mod get;
mod issue;
mod listing;
mod plan;
mod put;
mod round;
mod tally;

use super::{Ring, View};
