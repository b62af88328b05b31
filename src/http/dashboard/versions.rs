//! One key's versions on all nodes, set against each other.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_64;

use crate::{
    HeldVersion, VectorClock,
    causality::{Dot, Version},
};

const SHOWN_BYTES: usize = 240;

/// Returns the distinct versions, ancestors first, and for each node those that it holds.
pub fn compare(nodes: Vec<Vec<HeldVersion>>) -> (Value, Vec<Value>) {
    let mut all: Vec<Version> = Vec::new();
    for version in nodes.iter().flatten().map(as_version) {
        if !all.contains(&version) {
            all.push(version);
        }
    }
    all.sort_by_cached_key(|version| {
        version.context().iter().map(|(_, counter)| u128::from(counter)).sum::<u128>()
    });
    let describe = |version: &Version| {
        let indexes = |is_such: &dyn Fn(&Version) -> bool| {
            (0..all.len()).filter(|other| is_such(&all[*other])).collect::<Vec<_>>()
        };
        json!({
            "id": id_of(version),
            "context": version.context().to_string(),
            "clock": version.clock.to_string(),
            "dot": version.dot.as_ref().map(ToString::to_string),
            "size": version.value_bytes(),
            "start_base64": version.value.as_ref().map(|value| BASE64_STANDARD.encode(&value[..value.len().min(SHOWN_BYTES)])),
            "descends_from": indexes(&|other| version.replaces(other)),
            "replaced_by": indexes(&|other| other.replaces(version)),
        })
    };
    let holding = |held: &HeldVersion| json!({ "version": all.iter().position(|version| *version == as_version(held)), "pending": held.pending });
    (
        all.iter().map(describe).collect(),
        nodes.iter().map(|held| held.iter().map(holding).collect()).collect(),
    )
}

/// The same in every reading, so that the page can keep a version's letter. The value counts too: a
/// node that has lost its store may stamp another value with a clock that it has used before.
fn id_of(version: &Version) -> String {
    let value = version.value.as_deref().map(xxh3_64);
    format!("{:x}", xxh3_64(format!("{:?} {} {value:?}", version.dot, version.clock).as_bytes()))
}

fn as_version(held: &HeldVersion) -> Version {
    let dot: Option<VectorClock> = held.dot.as_ref().and_then(|dot| dot.parse().ok());
    let dot = dot.and_then(|dot| {
        dot.iter().next().map(|(actor, counter)| Dot { actor: actor.into(), counter })
    });
    Version { clock: held.clock.clone(), dot, value: held.value.clone() }
}
