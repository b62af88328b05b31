//! The names under which one node issues dots, and its memory of dots that its store does not show.
//!
//! A node must never issue a dot twice, nor go on as an actor whose last write it has lost sight of.
//! So an actor's name is made from three things:
//!
//! - A random number for each start. Nothing that a wipe, a power cut or an old backup has made the
//!   node forget is then issued again, and a dot need not be on any disk before it is used.
//! - The key, so that the context of one key covers nothing of another.
//! - An *era*, which ends when the memory here is full.

use std::{collections::HashMap, time::Duration};

use compact_str::format_compact;
use parking_lot::Mutex;

use super::{Dot, Draft, Issued};
use crate::{
    Error, Result,
    causality::{NodeId, Record, Stamped, Stamper, Versions, Write},
    encoding, limits,
};

const MOST_KEYS: usize = 4 * limits::REQUESTS_IN_FLIGHT;
const MOST_DOTS_OF_A_KEY: usize = 4 * limits::SIBLINGS;
/// A write that has not arrived by then was given up, and no longer takes a sibling's room.
const ON_ITS_WAY_AT_MOST: Duration = Duration::from_secs(1);

pub struct Actors {
    node: NodeId,
    incarnation: u64,
    context_entries: usize,
    memory: Mutex<Memory>,
}

#[derive(Default)]
struct Memory {
    era: u64,
    /// By the key's hash.
    keys: HashMap<u64, OfKey>,
}

#[derive(Default)]
struct OfKey {
    /// The last of each actor.
    dots: Vec<(Dot, Whereabouts)>,
    /// Those that are reading the key's record, and may get it as it was before a dot was stored.
    issuers: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Whereabouts {
    OnItsWay { since: Duration, value_bytes: usize },
    Stored,
    HandedOver,
}

impl Actors {
    pub fn new(node: &str, incarnation: u64, context_entries: usize) -> Actors {
        Actors { node: node.into(), incarnation, context_entries, memory: Mutex::default() }
    }

    fn first_actor(&self, key_hash: u64, era: u64) -> NodeId {
        format_compact!(
            "{}.{:013x}",
            self.node,
            encoding::hash(&(self.incarnation, era, key_hash)) >> 12
        )
    }

    /// Call this first, then read the key's record, and then issue the dot.
    pub fn issuer(&self, key: &str) -> Issuer<'_> {
        let key_hash = encoding::hash(&key);
        self.memory.lock().of_key(key_hash).issuers += 1;
        Issuer { actors: self, key_hash }
    }

    /// The store now shows these versions, so their dots need not be remembered.
    pub fn mark_stored(&self, key: &str, versions: &Versions) {
        let key_hash = encoding::hash(&key);
        let memory = &mut *self.memory.lock();
        let Some(of_key) = memory.keys.get_mut(&key_hash) else { return };
        for (dot, whereabouts) in &mut of_key.dots {
            if *whereabouts != Whereabouts::HandedOver && versions.covers(dot) {
                *whereabouts = Whereabouts::Stored;
            }
        }
        memory.tidy(key_hash);
    }

    /// Empties a record that has been handed over, and remembers this node's dots in it.
    pub fn forget(&self, key: &str, record: &mut Record) {
        let key_hash = encoding::hash(&key);
        let memory = &mut *self.memory.lock();
        let first_actor = self.first_actor(key_hash, memory.era);
        for (actor, counter) in std::mem::take(record).versions().context().iter() {
            if actor.starts_with(first_actor.as_str()) {
                let dot = Dot { actor: actor.into(), counter };
                memory.of_key(key_hash).remember(dot, Whereabouts::HandedOver);
            }
        }
        memory.tidy(key_hash);
    }
}

/// Course mode's way: the dot is issued and stored in one step, so the record shows every dot.
impl Stamper for Actors {
    fn stamp(
        &self,
        key: &str,
        record: &mut Record,
        write: Write,
        pending: &[NodeId],
    ) -> Result<Stamped> {
        let draft = Draft::of(&write, None);
        let actor = self.first_actor(encoding::hash(&key), 0);
        let issued = draft.issue(record.versions(), &actor, &[], self.context_entries)?;
        let stamped = issued.with_value(write.value);
        record.merge(&stamped.versions, pending);
        Ok(stamped)
    }
}

/// A ring's way: the dot is issued now, and its version is stored later or never.
pub struct Issuer<'a> {
    actors: &'a Actors,
    key_hash: u64,
}

impl Issuer<'_> {
    pub fn issue(self, stored: Versions, draft: Draft, now: Duration) -> Result<Issued> {
        let memory = &mut *self.actors.memory.lock();
        let first_actor = self.actors.first_actor(self.key_hash, memory.era);
        let of_key = memory.of_key(self.key_hash);
        let elsewhere = of_key.dots.iter().filter(|(dot, _)| !stored.covers(dot));

        let on_their_way = elsewhere.clone().filter_map(|(_, whereabouts)| match *whereabouts {
            Whereabouts::OnItsWay { since, value_bytes } if now < since + ON_ITS_WAY_AT_MOST => {
                Some(value_bytes)
            }
            _ => None,
        });
        // Or puts that come together would all find room, however many they are.
        draft.check_room(on_their_way, std::iter::empty()).map_err(|_| Error::Overloaded)?;

        let value_bytes = draft.value_bytes.unwrap_or(0) as usize;
        let elsewhere: Vec<&Dot> = elsewhere.map(|(dot, _)| dot).collect();
        let issued = draft.issue(stored, &first_actor, &elsewhere, self.actors.context_entries)?;
        if let Some(dot) = issued.version.as_ref().and_then(|version| version.dot.clone()) {
            of_key.remember(dot, Whereabouts::OnItsWay { since: now, value_bytes });
        }
        Ok(issued)
    }
}

impl Drop for Issuer<'_> {
    fn drop(&mut self) {
        let memory = &mut *self.actors.memory.lock();
        memory.of_key(self.key_hash).issuers -= 1;
        memory.tidy(self.key_hash);
    }
}

impl OfKey {
    fn remember(&mut self, dot: Dot, whereabouts: Whereabouts) {
        match self.dots.iter_mut().find(|(known, _)| known.actor == dot.actor) {
            Some((known, _)) if known.counter > dot.counter => {}
            Some(known) => *known = (dot, whereabouts),
            None => self.dots.push((dot, whereabouts)),
        }
    }
}

impl Memory {
    fn of_key(&mut self, key_hash: u64) -> &mut OfKey {
        self.keys.entry(key_hash).or_default()
    }

    /// Drops what is no longer needed, and begins a new era if too much is left.
    fn tidy(&mut self, key_hash: u64) {
        let Some(of_key) = self.keys.get_mut(&key_hash) else { return };
        if of_key.issuers == 0 {
            of_key.dots.retain(|(_, whereabouts)| *whereabouts != Whereabouts::Stored);
        }
        if of_key.issuers == 0 && of_key.dots.is_empty() {
            self.keys.remove(&key_hash);
        } else if of_key.dots.len() > MOST_DOTS_OF_A_KEY || self.keys.len() > MOST_KEYS {
            self.era += 1;
            self.keys.retain(|_, of_key| of_key.issuers > 0);
            self.keys.values_mut().for_each(|of_key| of_key.dots.clear());
        }
    }
}
