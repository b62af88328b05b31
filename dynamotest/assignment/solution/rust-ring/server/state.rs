//! All that one node knows and holds. Nothing here waits.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Instant, SystemTime},
};

use serde::{Deserialize, Serialize};

use super::tokens::{Tokens, hash};
use crate::rpc::{Entry, Peer};

/// A node whose heartbeat has stood still for more of our own rounds than this is dead.
const PATIENCE: u64 = 3;

pub type Batch = Vec<(String, Vec<Entry>)>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Member {
    pub peer: Peer,
    /// When it started, and its heartbeat. So a restart outranks any old count.
    pub beat: (SystemTime, u64),
}

/// A node of the Merkle tree: the keys whose hashes are from `first` to `last`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Branch {
    first: u64,
    last: u64,
}

impl Branch {
    pub const ROOT: Branch = Branch { first: 0, last: u64::MAX };

    pub fn children(self) -> impl Iterator<Item = Branch> {
        let width = (self.last - self.first) / 16 + 1;
        let firsts = (0..16).map(move |child| self.first + child * width);
        firsts.map(move |first| Branch { first, last: first + (width - 1) })
    }
}

#[derive(Default)]
pub struct Record {
    pub entries: Vec<Entry>,
    /// The owners that this node holds it for, and that have not acknowledged it.
    pub hints: BTreeSet<String>,
}

pub struct State {
    id: String,
    n: usize,
    /// Each with the round in which there was last news of it.
    pub members: BTreeMap<String, (Member, u64)>,
    tokens: Tokens,
    /// By hash and key, so that a branch's keys lie together.
    records: BTreeMap<(u64, String), Record>,
    pub round: u64,
    pub crashed_until: Instant,
}

pub fn merge(held: &mut Vec<Entry>, incoming: impl IntoIterator<Item = Entry>) {
    for entry in incoming {
        if !held.iter().any(|old| *old == entry || entry.context.less_than(&old.context)) {
            held.retain(|old| !old.context.less_than(&entry.context));
            held.push(entry);
        }
    }
}

/// The order of the siblings does not matter.
pub fn digest(key: &str, entries: &[Entry]) -> u64 {
    entries.iter().fold(0, |sum, entry| sum ^ hash((key, &entry.context.counters, &entry.value)))
}

impl State {
    pub fn new(n: usize, nodes: Vec<Peer>) -> State {
        let id = nodes[0].id.clone();
        let started =
            |peer: &Peer| if peer.id == id { SystemTime::now() } else { SystemTime::UNIX_EPOCH };
        let founders =
            nodes.into_iter().map(|peer| Member { beat: (started(&peer), 0), peer }).collect();
        let (members, tokens, records, round) = Default::default();
        let mut state =
            State { id, n, members, tokens, records, round, crashed_until: Instant::now() };
        state.hear(founders);
        state
    }

    pub fn list(&self, key: &str) -> Vec<String> {
        self.tokens.list(hash(key), self.members.len())
    }

    pub fn is_alive(&self, id: &str) -> bool {
        id == self.id || self.round - self.members[id].1 <= PATIENCE
    }

    /// Takes another node's news, and returns ours.
    pub fn hear(&mut self, news: Vec<Member>) -> Vec<Member> {
        let before = self.members.len();
        for told in news {
            let (known, heard) =
                self.members.entry(told.peer.id.clone()).or_insert((told.clone(), self.round));
            if told.beat > known.beat {
                (known.beat, *heard) = (told.beat, self.round);
            }
        }
        if self.members.len() > before {
            self.place_anew();
        }
        self.members.entry(self.id.clone()).and_modify(|(own, _)| own.beat.1 += 1);
        self.members.values().map(|(member, _)| member.clone()).collect()
    }

    /// A key that this node no longer owns becomes a hint for all its owners.
    fn place_anew(&mut self) {
        self.tokens = Tokens::of(self.members.keys().cloned());
        for ((place, _), record) in &mut self.records {
            let owners = self.tokens.list(*place, self.n);
            if !owners.contains(&self.id) {
                record.hints = owners.into_iter().collect();
            }
        }
    }

    pub fn entries(&self, key: &str) -> Vec<Entry> {
        self.records
            .get(&(hash(key), key.into()))
            .map(|own| own.entries.clone())
            .unwrap_or_default()
    }

    /// Stores what is meant for `owner`, which may be this node.
    pub fn take(&mut self, owner: &str, batch: Batch) {
        for (key, entries) in batch {
            let record = self.records.entry((hash(&key), key)).or_default();
            merge(&mut record.entries, entries);
            record.hints.extend((owner != self.id).then(|| owner.into()));
        }
    }

    pub fn hints_for(&self, owner: &str) -> Batch {
        let owed = self.records.iter().filter(|(_, record)| record.hints.contains(owner));
        owed.map(|((_, key), record)| (key.clone(), record.entries.clone())).collect()
    }

    pub fn acknowledge(&mut self, owner: &str, delivered: Batch) {
        for (key, entries) in delivered {
            let name = (hash(&key), key);
            // The acknowledgement does not count for a version that has come meanwhile.
            let Some(record) = self.records.get_mut(&name).filter(|own| own.entries == entries)
            else {
                continue;
            };
            record.hints.remove(owner);
            if record.hints.is_empty() && !self.tokens.list(name.0, self.n).contains(&self.id) {
                self.records.remove(&name);
            }
        }
    }

    /// The branch's keys that both this node and `other` own.
    pub fn shared(
        &self,
        other: &str,
        branch: Branch,
    ) -> impl Iterator<Item = (&String, &Vec<Entry>)> {
        let inside = self
            .records
            .range((branch.first, String::new())..)
            .take_while(move |((place, _), _)| *place <= branch.last);
        let is_shared = move |place: u64| {
            let owners = self.tokens.list(place, self.n);
            owners.contains(&self.id) && owners.iter().any(|owner| owner == other)
        };
        inside
            .filter(move |((place, _), _)| is_shared(*place))
            .map(|((_, key), record)| (key, &record.entries))
    }

    pub fn hash_of(&self, other: &str, branch: Branch) -> u64 {
        self.shared(other, branch).fold(0, |sum, (key, entries)| sum ^ digest(key, entries))
    }
}
