//! A node's end of `dynamo dump` and `dynamo load`.
//!
//! A dump reads every node's records as they are, and the command merges them.
//!
//! A load cannot use puts, since a put that is sent twice makes two siblings. So each value becomes a
//! version of an actor of its own, whose name is a hash of the file's id and the value. Loading it
//! again makes the very same version, which any merge takes once.

use std::{ops::Bound, sync::Arc};

use bytes::Bytes;
use compact_str::format_compact;
use serde::{Deserialize, Serialize};

use super::Base;
use crate::{
    Error, Result, VectorClock,
    causality::{Dot, NodeId, Version, Versioning, Versions},
    encoding, limits,
    memory::allowance,
    protocol::Batch,
    storage::{Index, is_full},
};

/// Some of one node's records, in the order of their keys, with their tombstones.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecordPage {
    pub records: Batch,
    pub is_last: bool,
    /// Changes when the node restarts or learns of other members. Records may then have moved.
    pub incarnation: u64,
}

/// One value of a file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Import {
    pub key: String,
    pub value: Bytes,
    /// How many siblings before it have the same bytes.
    pub twins_before: u32,
}

/// What became of an [`Import`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Imported {
    Added,
    /// The key had a value that is not from this file, and has siblings now.
    AddedBesideOthers,
    AlreadyThere,
    /// An earlier load of this file had added it, and a put or a delete has replaced it since.
    ReplacedSince,
}

impl Base {
    /// `view` names the membership that the node knows, and is asked after the read.
    pub async fn records_after(
        &self,
        after: &str,
        view: impl Fn() -> Result<u64>,
    ) -> Result<RecordPage> {
        let read = || async {
            let mut pages = self.store.pages(Index::Keys, Bound::Excluded(after.into()));
            let page = pages.next().await?.unwrap_or_default();
            allowance::claim(page.iter().map(|(key, record)| key.len() + record.size()).sum())?;
            Ok(page)
        };
        let page = self.read(read).await?;
        // A scan passes over them, and no other node may have a copy.
        if self.store.condition().corrupt_records > 0 {
            return Err(Error::Io(
                "it has corrupt records; gossip until they are replaced, or run `dynamo salvage`"
                    .into(),
            ));
        }
        Ok(RecordPage {
            is_last: !is_full(&page),
            records: page.into_iter().map(|(key, record)| (key, record.versions())).collect(),
            incarnation: encoding::hash(&(self.store_id.incarnation, view()?)),
        })
    }
}

impl Import {
    /// The version that this value is, whenever the file with this id is loaded.
    fn version(&self, file: &str, versioning: Versioning) -> Version {
        let own = encoding::hash(&(&self.value, self.twins_before)) >> 24;
        let actor = format_compact!("{}{own:010x}", actor_prefix(file));
        let value = Some(self.value.clone());
        match versioning {
            Versioning::Dotted => {
                Version { clock: VectorClock::new(), dot: Some(Dot { actor, counter: 1 }), value }
            }
            _ => Version::new(VectorClock::from_iter([(&actor, 1)]), value),
        }
    }
}

/// What a load does to one key.
pub struct ImportPlan {
    pub outcomes: Vec<Imported>,
    pub to_write: Versions,
}

impl ImportPlan {
    /// `stored` is what the key holds.
    pub fn new(
        file: &str,
        imports: &[Import],
        versioning: Versioning,
        stored: &Versions,
    ) -> Result<ImportPlan> {
        let foreign = stored.shown().filter(|(_, held)| !is_from(file, held));
        let foreign: Vec<&Bytes> = foreign.map(|(value, _)| value).collect();
        let seen = stored.context();
        let mut outcomes = Vec::new();
        let mut to_write = Vec::new();
        for import in imports {
            let version = Arc::new(import.version(file, versioning));
            let twins = foreign.iter().filter(|value| ***value == import.value).count();
            if twins > import.twins_before as usize || to_write.contains(&version) {
                outcomes.push(Imported::AlreadyThere);
            } else if stored.contains(&version) {
                // A load that was cut short may have left it on too few nodes.
                outcomes.push(Imported::AlreadyThere);
                to_write.push(version);
            } else if version.context().iter().all(|(actor, _)| seen.get(actor) > 0) {
                outcomes.push(Imported::ReplacedSince);
            } else {
                let is_alone = foreign.is_empty();
                outcomes.push(if is_alone { Imported::Added } else { Imported::AddedBesideOthers });
                to_write.push(version);
            }
        }
        // A merge puts them in order.
        let unordered = Versions::from(to_write);
        let mut to_write = Versions::default();
        let mut merged = stored.clone();
        to_write.merge(&unordered);
        merged.merge(&to_write);
        limits::check_loaded_siblings(merged.shown().map(|(value, _)| value.len()))?;
        Ok(ImportPlan { outcomes, to_write })
    }
}

fn actor_prefix(file: &str) -> NodeId {
    format_compact!("load-{:08x}", encoding::hash(&file) >> 32)
}

/// A put over a loaded version has that one's actor in its clock too, but beside another.
fn is_from(file: &str, version: &Version) -> bool {
    let context = version.context();
    let prefix = actor_prefix(file);
    context.iter().all(|(actor, _)| actor.starts_with(prefix.as_str()))
}
