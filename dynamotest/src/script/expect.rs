//! What a reply is expected to be.

use std::fmt;

use bytes::Bytes;
use mydynamo::{Entry, VectorClock, unstable::preview};

use super::{RingFact, large::word_for, quote};

#[derive(Clone, Debug, PartialEq)]
pub enum Expectation {
    /// Exactly these values, in any order.
    Values(Vec<Expected>),
    Success,
    /// An error, with this code if one is given.
    Error(Option<String>),
    /// During the call, its node sent no value to another.
    NothingSent,
    Ring(RingFact),
    /// One of these, as after a race.
    AnyOf(Vec<Expectation>),
}

impl Expectation {
    pub fn is_about_messages(&self) -> bool {
        matches!(self, Expectation::NothingSent | Expectation::Ring(RingFact::AtMost { .. }))
    }

    pub fn nodes_mut(&mut self) -> Vec<&mut usize> {
        match self {
            Expectation::Ring(RingFact::List(nodes) | RingFact::Health { nodes, .. }) => {
                nodes.iter_mut().collect()
            }
            Expectation::AnyOf(all) => all.iter_mut().flat_map(Expectation::nodes_mut).collect(),
            _ => Vec::new(),
        }
    }

    /// Itself, or those that it offers.
    pub fn alternatives(&self) -> &[Expectation] {
        match self {
            Expectation::AnyOf(all) => all,
            single => std::slice::from_ref(single),
        }
    }
}

/// A value, and its clock if that matters.
#[derive(Clone, Debug, PartialEq)]
pub struct Expected {
    pub value: Bytes,
    pub clock: Option<VectorClock>,
}

/// Reads `milk` or `milk {0:1}`.
impl From<&str> for Expected {
    fn from(text: &str) -> Expected {
        let with_clock =
            text.rfind(" {").and_then(|at| Some((&text[..at], text[at..].parse().ok()?)));
        let (value, clock) = with_clock.map_or((text, None), |(value, clock)| (value, Some(clock)));
        Expected { value: Bytes::copy_from_slice(value.as_bytes()), clock }
    }
}

impl Expected {
    pub fn show_all(all: &[Expected]) -> String {
        list(all.iter().map(|expected| match &expected.clock {
            Some(clock) => format!("{} {clock:?}", quote(&expected.value)),
            None => quote(&expected.value),
        }))
    }
}

pub fn matches(expected: &[Expected], entries: &[Entry]) -> bool {
    let mut left: Vec<&Entry> = entries.iter().collect();
    // Those with a clock first, so that one without cannot take their entry.
    let (exact, loose): (Vec<_>, Vec<_>) = expected.iter().partition(|e| e.clock.is_some());
    let all_found = exact.into_iter().chain(loose).all(|Expected { value, clock }| {
        let fits = |entry: &&Entry| {
            entry.value == value && clock.as_ref().is_none_or(|clock| entry.context == *clock)
        };
        left.iter().position(fits).map(|index| left.swap_remove(index)).is_some()
    });
    all_found && left.is_empty()
}

/// A value in a few words, however long it is.
pub fn show_value(value: &[u8]) -> String {
    if value.len() <= 60 { quote(value) } else { word_for(value).unwrap_or_else(|| preview(value)) }
}

/// Values with their clocks, cut short however much a node has sent.
pub fn show_entries(entries: &[Entry]) -> String {
    const SHOWN: usize = 12;
    let show = |Entry { context, value }: &Entry| {
        let value = show_value(value);
        format!("{value} {{{}}}", preview(context.to_string()))
    };
    let more = (entries.len() > SHOWN).then(|| format!("and {} more", entries.len() - SHOWN));
    list(entries.iter().take(SHOWN).map(show).chain(more))
}

fn list(items: impl Iterator<Item = String>) -> String {
    let items: Vec<String> = items.collect();
    if items.is_empty() { "nothing".into() } else { items.join(", ") }
}

impl fmt::Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Expectation::Values(values) => f.write_str(&Expected::show_all(values)),
            Expectation::Success => f.write_str("ok"),
            Expectation::Error(None) => f.write_str("error"),
            Expectation::Error(Some(code)) if code == "stale" || code == "crashed" => {
                f.write_str(code)
            }
            Expectation::Error(Some(code)) => write!(f, "error {code}"),
            Expectation::NothingSent => f.write_str("nothing sent"),
            Expectation::Ring(fact) => fact.fmt(f),
            Expectation::AnyOf(all) => {
                f.write_str(&all.iter().map(ToString::to_string).collect::<Vec<_>>().join(" | "))
            }
        }
    }
}
