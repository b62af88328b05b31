//! A node's folder. `node.json` says whose it is, and nothing is touched until that has been checked.
//!
//! The label also names the folder's format. A migration replaces the label in one rename, before
//! the first write that needs the new format. So wherever the node is killed, the label is whole,
//! and the folder holds nothing that its format does not allow.

use std::{
    ffi::{OsStr, OsString},
    fs::{self, File, TryLockError},
    io::{self, Read, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use serde_json::{Value, json};

use super::layout::{FIRST_FORMAT, NEWEST_FORMAT};
use crate::{Config, Error, Result, causality::Versioning, config::DiskSettings, files, text};

pub const LABEL: &str = "node.json";
const NEW_LABEL: &str = "node.json.new";
/// What a label has besides the format.
const LABELLED: [&str; 6] = ["node", "storage", "mode", "partitions", "versioning", "cluster_name"];
/// A new file system has this in its root.
const MOUNT_POINT_FOLDER: &str = "lost+found";
/// With a number, the name under which `salvage` keeps damaged files.
pub const SET_ASIDE: &str = "damaged-";

pub struct Folder {
    path: PathBuf,
    label: Value,
    /// The label's file, and any that it has replaced, locked for as long as the node runs. A node
    /// that is starting may have opened either.
    locks: Vec<File>,
    is_new: bool,
}

impl Folder {
    /// Makes the folder if it is missing.
    pub fn claim(config: &Config, settings: &DiskSettings, node: &str) -> Result<Folder> {
        let path = settings.folder_of(node);
        let wanted = label_for(config, settings, node);
        let is_new = !has_label(&path)?;
        if is_new {
            create(&path, &wanted)?;
        }
        Ok(Folder { is_new, ..Folder::lock(path, |label| compare(label, &wanted))? })
    }

    /// A folder that may be labelled as another node's, of another ring. `None` if it is of this ring.
    pub fn claim_copy(
        config: &Config,
        settings: &DiskSettings,
        node: &str,
    ) -> Result<Option<Folder>> {
        let path = settings.folder_of(node);
        let wanted = label_for(config, settings, node);
        let folder = Folder::lock(path, |label| {
            let mut wanted = wanted.clone();
            ["node", "cluster_name"].into_iter().for_each(|key| wanted[key] = label[key].clone());
            compare(label, &wanted)
        })?;
        Ok((folder.label["cluster_name"] != wanted["cluster_name"]).then_some(folder))
    }

    /// A folder whose label may be damaged or lost, though not one that is plainly another's.
    pub fn claim_damaged(config: &Config, settings: &DiskSettings, node: &str) -> Result<Folder> {
        let path = settings.folder_of(node);
        let wanted = label_for(config, settings, node);
        if path.is_dir() && !path.join(LABEL).is_file() {
            return Ok(Folder { path, label: Value::Null, locks: Vec::new(), is_new: false });
        }
        Folder::lock(path, |label| match label["format"].as_u64() {
            Some(FIRST_FORMAT..) if LABELLED.iter().all(|key| label.get(key).is_some()) => {
                compare(label, &wanted)
            }
            _ => Ok(()),
        })
    }

    fn lock(path: PathBuf, check: impl FnOnce(&Value) -> Result<(), String>) -> Result<Folder> {
        let unusable = |error| unusable(&path, error);
        let file = File::open(path.join(LABEL)).map_err(unusable)?;
        let mut bytes = Vec::new();
        (&file).take(1 << 16).read_to_end(&mut bytes).map_err(unusable)?;
        let label = serde_json::from_slice(&bytes).unwrap_or_default();
        check(&label).map_err(|cause| refused(&path, &cause))?;
        match lock(&file) {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                return Err(refused(&path, "is in use by a running node; stop that one first"));
            }
            Err(TryLockError::Error(error)) => return Err(unusable(error)),
        }
        keep_private(&path);
        Ok(Folder { path, label, locks: vec![file], is_new: false })
    }

    pub fn rename(&mut self, node: &str, cluster_name: &str) -> Result<()> {
        let mut label = self.label.clone();
        (label["node"], label["cluster_name"]) = (node.into(), cluster_name.into());
        self.replace_label(label).map_err(|error| unusable(&self.path, error))
    }

    /// Whose it is, unless the label is lost or damaged.
    pub fn node(&self) -> Option<&str> {
        self.label["node"].as_str()
    }

    pub fn cluster_name(&self) -> Option<&str> {
        self.label["cluster_name"].as_str()
    }

    /// Whether it has only just been made.
    pub fn is_new(&self) -> bool {
        self.is_new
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

fn label_for(config: &Config, settings: &DiskSettings, node: &str) -> Value {
    let ring = config.ring.as_ref();
    json!({
        "format": FIRST_FORMAT,
        "node": node,
        "storage": settings.engine.name(),
        "mode": if ring.is_some() { "ring" } else { "course" },
        "partitions": ring.map(|ring| ring.partitions),
        "versioning": if config.versioning == Versioning::Dotted { "dotted" } else { "vector" },
        "cluster_name": ring.and_then(|ring| ring.cluster_name.as_ref()),
    })
}

fn has_label(path: &Path) -> Result<bool> {
    files::is_there(&path.join(LABEL)).map_err(|error| unusable(path, error))
}

fn create(path: &Path, label: &Value) -> Result<()> {
    let unusable = |error| unusable(path, error);
    create_private(path).map_err(unusable)?;
    let names = names_in(path).map_err(unusable)?;
    if names.iter().any(|name| name != NEW_LABEL && !is_beside_the_store(name)) {
        let cause = format!(
            "has files but no {LABEL}, so it is not a node's folder; choose another data_dir, or if it is one, run `dynamo salvage --node ID`"
        );
        return Err(refused(path, &cause));
    }
    write_new_label(path, label).and_then(|_| put_label_in_place(path)).map_err(unusable)
}

pub fn names_in(folder: &Path) -> io::Result<Vec<OsString>> {
    fs::read_dir(folder)?.map(|file| Ok(file?.file_name())).collect()
}

pub fn is_beside_the_store(name: &OsStr) -> bool {
    name == MOUNT_POINT_FOLDER || name.to_string_lossy().starts_with(SET_ASIDE)
}

/// With any folders above it that are missing, for their owner alone.
pub fn create_private(path: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

/// The first release, or a copy, may have left it open to others.
fn keep_private(#[cfg_attr(not(unix), expect(unused))] path: &Path) {
    #[cfg(unix)]
    if let Err(error) =
        fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o700))
    {
        tracing::warn!("cannot keep other users out of {}: {error}", path.display());
    }
}

fn refused(path: &Path, cause: &str) -> Error {
    Error::Config(format!("{} {cause}; nothing in it was changed", path.display()))
}

pub fn unusable(path: &Path, error: io::Error) -> Error {
    Error::Io(format!("cannot use {}: {error}", path.display()))
}

fn compare(found: &Value, wanted: &Value) -> Result<(), String> {
    match found["format"].as_u64() {
        Some(FIRST_FORMAT..=NEWEST_FORMAT) => {}
        Some(newer) if newer > NEWEST_FORMAT => {
            return Err(format!(
                "has format {newer}, and this release reads only formats up to {NEWEST_FORMAT}; use a newer release"
            ));
        }
        _ => return Err(format!("has a damaged {LABEL}; run `dynamo salvage --node ID`")),
    }
    let shown = |value: &Value| {
        text::preview(if value.is_null() {
            "(none)".into()
        } else {
            value.to_string().replace('"', "")
        })
    };
    match LABELLED.into_iter().find(|key| found[key] != wanted[key]) {
        None => Ok(()),
        Some("node") => Err(format!(
            "belongs to node {}, not to node {}; move it back",
            shown(&found["node"]),
            shown(&wanted["node"])
        )),
        Some("cluster_name") => Err(format!(
            "was written with cluster_name = {}, not {}; set that again, or if this is a copy that is to be a ring of its own, run `dynamo restore`",
            shown(&found["cluster_name"]),
            shown(&wanted["cluster_name"])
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
    fs::canonicalize(folder.join(LABEL))?.ancestors().take(3).try_for_each(files::sync_parent)
}
