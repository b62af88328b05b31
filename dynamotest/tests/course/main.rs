//! The vector clock, and what course mode promises beyond the rubric's scenarios.

mod clock;
mod delete;
mod helpers;
mod pending;
mod quorums;
mod readme;
mod versioning;

fn clock(text: &str) -> mydynamo::VectorClock {
    text.parse().unwrap()
}
