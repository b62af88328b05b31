//! A node's folder. `node.json` says whose it is, and nothing is touched until that has been checked.
//!
//! The label also names the folder's format. A migration replaces the label in one rename, before
//! the first write that needs the new format. So wherever the node is killed, the label is whole,
//! and the folder holds nothing that its format does not allow.

use std::{
    fs::{self, File, TryLockError},
    io::{self, Read, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use serde_json::{Value, json};

use super::layout::{FIRST_FORMAT, NEWEST_FORMAT};
use crate::{Config, Error, Result, causality::Versioning, config::DiskSettings, text};

const LABEL: &str = "node.json";
const NEW_LABEL: &str = "node.json.new";
/// A new file system has this in its root.
const MOUNT_POINT_FOLDER: &str = "lost+found";

pub struct Folder {
    path: PathBuf,
    label: Value,
    /// The label's file, and any that it has replaced, locked for as long as the node runs. A node
    /// that is starting may have opened either.
    locks: Vec<File>,
}

impl Folder {
    pub fn claim(config: &Config, settings: &DiskSettings, node: &str) -> Result<Folder> {
        let path = settings.data_dir.join(format!("node-{node}"));
        let refused = |cause: String| {
            Error::Config(format!("{} {cause}; nothing in it was changed", path.display()))
        };
        let unusable =
            |error: io::Error| Error::Io(format!("cannot use {}: {error}", path.display()));
        let ring = config.ring.as_ref();
        let wanted = json!({
            "format": FIRST_FORMAT,
            "node": node,
            "storage": settings.engine.name(),
            "mode": if ring.is_some() { "ring" } else { "course" },
            "partitions": ring.map(|ring| ring.partitions),
            "versioning": if config.versioning == Versioning::Dotted { "dotted" } else { "vector" },
            "cluster_name": ring.and_then(|ring| ring.cluster_name.as_ref()),
        });
        if !path.join(LABEL).exists() {
            fs::create_dir_all(&path).map_err(unusable)?;
            if fs::read_dir(&path).map_err(unusable)?.flatten().any(|entry| {
                entry.file_name() != NEW_LABEL && entry.file_name() != MOUNT_POINT_FOLDER
            }) {
                return Err(refused(format!(
                    "has files but no {LABEL}, so it is not a node's folder; choose another data_dir"
                )));
            }
            write_new_label(&path, &wanted)
                .and_then(|_| put_label_in_place(&path))
                .map_err(unusable)?;
        }

        let (file, mut bytes) = (File::open(path.join(LABEL)).map_err(unusable)?, Vec::new());
        (&file).take(1 << 16).read_to_end(&mut bytes).map_err(unusable)?;
        let label = serde_json::from_slice(&bytes).unwrap_or_default();
        compare(&label, &wanted).map_err(refused)?;
        match lock(&file) {
            Ok(()) => Ok(Folder { path, label, locks: vec![file] }),
            Err(TryLockError::WouldBlock) => {
                Err(refused("is in use by a running node; stop that one first".into()))
            }
            Err(TryLockError::Error(error)) => Err(unusable(error)),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Gives the folder this format, unless it has that or a newer one already.
    pub fn migrate_to(&mut self, format: u64) -> Result<()> {
        if self.label["format"].as_u64() >= Some(format) {
            return Ok(());
        }
        let mut label = self.label.clone();
        label["format"] = format.into();
        self.replace_label(label).map_err(|error| {
            Error::Io(format!("cannot migrate {} to format {format}: {error}", self.path.display()))
        })
    }

    fn replace_label(&mut self, label: Value) -> io::Result<()> {
        let file = write_new_label(&self.path, &label)?;
        // Before it gets its name, so that the folder never looks free.
        lock(&file)?;
        self.locks.push(file);
        put_label_in_place(&self.path)?;
        self.label = label;
        Ok(())
    }
}

fn compare(found: &Value, wanted: &Value) -> Result<(), String> {
    match found["format"].as_u64() {
        Some(FIRST_FORMAT..=NEWEST_FORMAT) => {}
        Some(newer) if newer > NEWEST_FORMAT => {
            return Err(format!(
                "has format {newer}, and this release reads only formats up to {NEWEST_FORMAT}; use a newer release"
            ));
        }
        _ => return Err(format!("has a damaged {LABEL}; restore it from a backup")),
    }
    let shown = |value: &Value| {
        text::preview(if value.is_null() {
            "(none)".into()
        } else {
            value.to_string().replace('"', "")
        })
    };
    match ["node", "storage", "mode", "partitions", "versioning", "cluster_name"]
        .into_iter()
        .find(|key| found[key] != wanted[key])
    {
        None => Ok(()),
        Some("node") => Err(format!(
            "belongs to node {}, not to node {}; move it back",
            shown(&found["node"]),
            shown(&wanted["node"])
        )),
        Some(key) => Err(format!(
            "was written with {key} = {}, not {}; set that again, or choose another data_dir",
            shown(&found[key]),
            shown(&wanted[key])
        )),
    }
}

/// A child that another thread is starting holds a copy of a just released lock for a moment.
fn lock(label: &File) -> Result<(), TryLockError> {
    for _ in 0..50 {
        if label.try_lock().is_ok() {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    label.try_lock()
}

fn write_new_label(folder: &Path, label: &Value) -> io::Result<File> {
    let mut file = File::create(folder.join(NEW_LABEL))?;
    file.write_all(format!("{label:#}\n").as_bytes())?;
    file.sync_all()?;
    Ok(file)
}

fn put_label_in_place(folder: &Path) -> io::Result<()> {
    fs::rename(folder.join(NEW_LABEL), folder.join(LABEL))?;
    // The label, the node's folder and `data_dir` may all be new.
    fs::canonicalize(folder.join(LABEL))?.ancestors().take(3).try_for_each(sync_parent)
}

/// A new file survives a power cut only if the folder that names it is synced too.
pub fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|_| cfg!(unix));
    parent.map_or(Ok(()), |parent| File::open(parent)?.sync_all())
}
