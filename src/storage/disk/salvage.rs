//! Setting a damaged folder aside, and making a new one from all that can still be read of it.
//!
//! The damaged files are read as in a trial, which changes nothing, and are moved only once the new
//! store is whole. So a salvage that fails or is killed can be run again.
//! The node then counts as one that was restored from a backup, and the others bring the rest.

use std::{
    collections::HashSet,
    fs, io,
    ops::Bound::{Excluded, Included, Unbounded},
    path::{Path, PathBuf},
};

use futures::FutureExt;

use super::{
    DiskStorage,
    engine::{self, Engine, OnDamage, Range, StoreFiles},
    folder::{self, Folder, unusable},
    guarded, layout, store_files,
    watermark::Watermark,
    window,
};
use crate::{
    Config, Error, Result,
    causality::{Record, VectorClock, Version},
    config::{DiskSettings, EngineKind},
    files, limits,
    placement::position,
    storage::{Index, Outcome, Storage},
};

/// So many bytes wait for the new folder's disk at most.
const BYTES_AT_ONCE: usize = 16 * limits::MIB;

/// Inside the damaged folder, the `data_dir` in which the new one is made.
const WORKSHOP: &str = "salvage.partial";

pub struct Salvaged {
    /// Where the damaged files are now.
    pub set_aside: PathBuf,
    pub records: u64,
    /// What could not be read, if anything.
    pub loss: Option<String>,
}

/// Only the metadata with these names is kept.
pub async fn salvage(
    config: &Config,
    settings: &DiskSettings,
    node: &str,
    metadata: &[&str],
) -> Result<Salvaged> {
    let damaged = Folder::claim_damaged(config, settings, node)?;
    let store = store_files(&damaged, config, settings);
    if damaged.node().is_none() {
        check_without_label(&store, node)?;
    }
    let workshop = DiskSettings {
        data_dir: damaged.path().join(WORKSHOP),
        write_buffer: None,
        ..settings.clone()
    };
    let unusable = |error| unusable(damaged.path(), error);
    files::remove_folder(&workshop.data_dir).map_err(unusable)?;
    let (records, loss) = save(&store, config, &workshop, node, metadata).await.map_err(|cause| {
        let _ = files::remove_folder(&workshop.data_dir);
        Error::Io(format!(
            "nothing is salvaged, and {} is as it was; make as much room as it takes, and run this again. The new store could not be written: {cause}",
            damaged.path().display()
        ))
    })?;
    let set_aside = set_aside(damaged.path()).map_err(unusable)?;
    move_in(&workshop.folder_of(node), damaged.path()).map_err(unusable)?;
    files::remove_folder(&workshop.data_dir).map_err(unusable)?;
    Ok(Salvaged { set_aside, records, loss })
}

/// Makes the node's folder in `workshop`. Returns its number of records, and what could not be read.
async fn save(
    store: &StoreFiles,
    config: &Config,
    workshop: &DiskSettings,
    node: &str,
    metadata: &[&str],
) -> Result<(u64, Option<String>)> {
    let (new, _) =
        DiskStorage::in_folder(Folder::claim(config, workshop, node)?, config, workshop, node)?;
    let mut copier = Copier {
        new: &new,
        metadata,
        unfinished: Vec::new(),
        bytes: 0,
        keys: HashSet::new(),
        loss: None,
    };

    match guarded(|| store.open_for_trial(OnDamage::SaveWhatIsLeft)) {
        Ok(old) => {
            copier.loss = check_whole(&*old, &store.folder).err().map(|cause| cause.to_string());
            copier.copy_all(&*old).await?;
            // Closing writes too, and may fail as any use of a damaged file may.
            let _ = guarded(move || {
                drop(old);
                Ok(())
            });
        }
        Err(cause) => {
            copier.loss = Some(cause.to_string());
            if store.kind == EngineKind::Redb {
                copier.copy_leaves(&store.path()).await?;
            }
        }
    }
    copier.finish().await?;
    let records = copier.keys.len() as u64;
    let loss = copier.loss;
    new.close();
    Ok((records, loss))
}

fn check_whole(old: &dyn Engine, folder: &Path) -> Result<u64> {
    let watermark = Watermark::read(folder)?.unwrap_or_default();
    guarded(|| Watermark { synced: watermark.acknowledged, ..watermark }.check(old))
}

fn check_without_label(store: &StoreFiles, node: &str) -> Result<()> {
    let has_files_of =
        |kind| StoreFiles { kind, folder: store.folder.clone(), ..*store }.path().exists();
    let mut others = [EngineKind::Fjall, EngineKind::Redb].into_iter();
    let folder = store.folder.display();
    if let Some(other) = others.find(|kind| *kind != store.kind && has_files_of(*kind)) {
        return Err(Error::Config(format!(
            "{folder} was written with storage = {}; set that again",
            other.name()
        )));
    }
    tracing::warn!(
        "{folder} has lost its label, and is taken to be that of node {node} of this cluster; if it is not, do not start the node"
    );
    Ok(())
}

/// Moves the folder's files into `damaged-N` inside it, since the folder itself may be a mount point.
/// The label goes first, so that no node starts on half of them.
fn set_aside(folder: &Path) -> io::Result<PathBuf> {
    let mut names = folder::names_in(folder)?;
    let mut numbered = (1..).map(|number| format!("{}{number}", folder::SET_ASIDE));
    let free = numbered.find(|free| names.iter().all(|name| name != free.as_str()));
    let aside = folder.join(free.ok_or(io::ErrorKind::StorageFull)?);
    names.retain(|name| !folder::is_beside_the_store(name) && name != WORKSHOP);
    names.sort_by_key(|name| name != folder::LABEL);
    folder::create_private(&aside)?;
    for name in names {
        fs::rename(folder.join(&name), aside.join(&name))?;
    }
    files::sync_parent(&aside.join(folder::LABEL))?;
    Ok(aside)
}

/// The label comes last, for the same reason.
fn move_in(new: &Path, folder: &Path) -> io::Result<()> {
    let mut names = folder::names_in(new)?;
    names.sort_by_key(|name| name == folder::LABEL);
    for name in names {
        fs::rename(new.join(&name), folder.join(&name))?;
        files::sync_parent(&folder.join(&name))?;
    }
    Ok(())
}

struct Copier<'a> {
    new: &'a DiskStorage,
    metadata: &'a [&'a str],
    unfinished: Vec<Outcome<()>>,
    bytes: usize,
    /// The positions of those that have been saved.
    keys: HashSet<u64>,
    loss: Option<String>,
}

impl Copier<'_> {
    /// Reads forward up to a damaged place, finds a readable one behind it, and reads back from there.
    async fn copy_all(&mut self, old: &dyn Engine) -> Result<()> {
        // The indexes are made anew. A window comes after its record, without which it is not kept.
        for first in [layout::metadata(""), layout::record(""), window::FIRST_PLACE.into()] {
            let end = Excluded(vec![first[0] + 1]);
            let mut from = first;
            while let Some(last) =
                self.copy(old, (Included(from.clone()), end.clone()), false).await?
            {
                let last = last.unwrap_or(from);
                let next = readable_place_after(old, &last);
                let gap_end = next.clone().map_or(end.clone(), Excluded);
                self.copy(old, (Excluded(last), gap_end), true).await?;
                let Some(next) = next else { break };
                from = next;
            }
        }
        Ok(())
    }

    /// Old copies of a record merge away. Of metadata, nothing tells which copy is the last.
    async fn copy_leaves(&mut self, file: &Path) -> Result<()> {
        let Ok(entries) = engine::entries_of_all_leaves(file) else { return Ok(()) };
        for (place, bytes) in entries.filter(|(place, _)| layout::metadata_at(place).is_none()) {
            self.keep(&place, &bytes).await?;
        }
        Ok(())
    }

    /// If it meets damage, returns the last place that it could read, if any.
    async fn copy(
        &mut self,
        old: &dyn Engine,
        range: Range,
        is_backwards: bool,
    ) -> Result<Option<Option<Vec<u8>>>> {
        let (mut entries, mut last) = (guarded(|| old.range(range)), None::<Vec<u8>>);
        loop {
            let next = entries.as_mut().map_err(|cause| cause.clone()).and_then(|entries| {
                guarded(|| {
                    if is_backwards { entries.next_back() } else { entries.next() }.transpose()
                })
            });
            match next {
                Ok(None) => return Ok(None),
                Ok(Some((place, bytes))) => {
                    // A key that is itself damaged says nothing about how far the scan has come.
                    if self.keep(&place, &bytes).await? {
                        last = Some(place);
                    }
                }
                Err(cause) => {
                    self.loss.get_or_insert(cause.to_string());
                    return Ok(Some(last));
                }
            }
        }
    }

    /// Returns whether the entry is intact.
    async fn keep(&mut self, place: &[u8], bytes: &[u8]) -> Result<bool> {
        let Some(unsealed) = layout::unsealed(place, bytes) else {
            self.loss.get_or_insert("some records fail their checksums".into());
            return Ok(false);
        };
        if let Some(name) = layout::metadata_at(place) {
            let kept =
                self.metadata.contains(&name).then(|| self.new.set_metadata(name, unsealed.into()));
            self.unfinished.extend(kept);
        } else if let Some((key, mark, counter)) = window::decode(place, bytes) {
            let id = Version::window(VectorClock::from_iter([(mark, counter)]));
            let add = move |new: &mut Record| {
                if !new.is_empty() {
                    new.merge(&id.into(), &[]);
                }
            };
            self.unfinished.push(self.new.update(key, Box::new(add)));
        } else if let Ok(key) = layout::key_at(&Index::Keys, place)
            && let Some(record) = layout::decode_record(&key, bytes)
        {
            let add = move |new: &mut Record| match new.is_empty() {
                true => *new = record,
                false => new.merge(&record.versions(), &record.pending_nodes()),
            };
            self.unfinished.push(self.new.update(&key, Box::new(add)));
            self.keys.insert(position(&key));
        }
        self.bytes += bytes.len() + crate::memory::OVERHEAD;
        if self.bytes > BYTES_AT_ONCE {
            self.finish().await?;
        }
        Ok(true)
    }

    async fn finish(&mut self) -> Result<()> {
        self.bytes = 0;
        futures::future::try_join_all(self.unfinished.drain(..)).map(|all| all.map(drop)).await
    }
}

/// Tries places further and further behind `last`, which share less and less of its bytes.
fn readable_place_after(old: &dyn Engine, last: &[u8]) -> Option<Vec<u8>> {
    let padded = [last, &[0]].concat();
    // The first byte says what kind of entry it is.
    let prefixes = (1..padded.len()).rev().map(|length| (&padded[..length], padded[length]));
    let mut places = prefixes
        .flat_map(|(prefix, byte)| (byte..u8::MAX).map(move |byte| [prefix, &[byte + 1]].concat()));
    places.find(|place| {
        guarded(|| old.range((Included(place.clone()), Unbounded))?.next().transpose()).is_ok()
    })
}
