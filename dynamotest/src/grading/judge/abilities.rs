//! What a submission has been seen to do at all, whatever else was wrong with the reply.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use mydynamo::Error;

use super::run::Run;
use crate::{
    grading::rubric::{
        Ability::{self, *},
        Edition,
    },
    play::{Reply, Request},
    script::Step,
};

pub fn abilities(run: &Run) -> BTreeSet<Ability> {
    let mut seen = BTreeSet::new();
    if run.edition == Edition::Original {
        // No reply could show it.
        seen.insert(RefusesStale);
    }
    if run.traffic.as_ref().is_some_and(|traffic| !traffic.messages.is_empty()) {
        seen.insert(FollowsItsList);
    }
    // The nodes at which each value of each key was put.
    let mut origins: BTreeMap<(&str, &Bytes), BTreeSet<usize>> = BTreeMap::new();
    let (mut crashed, mut has_gossiped) = (BTreeSet::new(), false);
    for played in &run.transcript.0 {
        let is_wait = matches!(run.script.steps[played.step], Step::Wait(_));
        match (&played.request, &played.reply) {
            _ if played.is_unanswered() => {}
            (_, Err(Error::Crashed)) if is_wait => seen.extend([Crashes]),
            (request, _) if is_wait || *request == Request::Recover => {
                crashed.remove(&played.node);
                seen.insert(Recovers);
            }
            (_, Err(error)) if crashed.contains(&played.node) && *error != Error::Stale => {
                seen.insert(Crashes);
            }
            (Request::Crash { .. }, Ok(_)) => drop(crashed.insert(played.node)),
            (Request::Gossip, _) => has_gossiped = true,
            (Request::Write { .. }, Err(Error::Stale)) => seen.extend([RefusesStale]),
            (Request::Write { key, value: Some(value), .. }, _) => {
                origins.entry((key, value)).or_default().insert(played.node);
            }
            (Request::Get { key, .. }, Ok(Reply::Read(reply))) => {
                let values: BTreeSet<&Bytes> =
                    reply.entries.iter().map(|entry| &entry.value).collect();
                let known: Vec<_> = values
                    .into_iter()
                    .filter_map(|value| origins.get(&(key.as_str(), value)))
                    .collect();
                let is_alone = !has_gossiped && (run.script.setup.r, run.script.setup.w) == (1, 1);
                if is_alone && !known.is_empty() {
                    seen.insert(Stores);
                }
                if known.len() > 1 {
                    seen.insert(KeepsSiblings);
                }
                if known.iter().any(|nodes| !nodes.contains(&played.node)) {
                    seen.extend(only_way(run, has_gossiped));
                }
            }
            _ => {}
        }
    }
    seen
}

/// How a value can have come from another node, if this scenario leaves just one way.
fn only_way(run: &Run, has_gossiped: bool) -> &'static [Ability] {
    match (has_gossiped, run.script.setup.w > 1, run.script.setup.r > 1) {
        (true, false, false) => &[MovesValues, Gossips],
        (false, true, false) => &[MovesValues, UsesQuorums, Copies],
        (false, false, true) => &[MovesValues, UsesQuorums, ReadsPeers],
        _ => &[MovesValues],
    }
}
