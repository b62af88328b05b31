//! A node's folder. `node.json` says whose it is, and nothing is touched until that has been checked.

use std::{
    fs::{self, File, TryLockError},
    io::{self, Read, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use serde_json::{Value, json};

use crate::{Config, Error, Result, causality::Versioning, config::DiskSettings, text};

/// See `layout`.
const FORMAT: u64 = 1;
const LABEL: &str = "node.json";
const NEW_LABEL: &str = "node.json.new";
/// A new file system has this in its root.
const MOUNT_POINT_FOLDER: &str = "lost+found";

pub struct Folder {
    path: PathBuf,
    /// The label, locked for as long as the node runs.
    _lock: File,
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
            "format": FORMAT,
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
            write_label(&path, &wanted).map_err(unusable)?;
        }

        let (label, mut bytes) = (File::open(path.join(LABEL)).map_err(unusable)?, Vec::new());
        (&label).take(1 << 16).read_to_end(&mut bytes).map_err(unusable)?;
        compare(&serde_json::from_slice(&bytes).unwrap_or_default(), &wanted).map_err(refused)?;
        match lock(&label) {
            Ok(()) => Ok(Folder { path, _lock: label }),
            Err(TryLockError::WouldBlock) => {
                Err(refused("is in use by a running node; stop that one first".into()))
            }
            Err(TryLockError::Error(error)) => Err(unusable(error)),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

fn compare(found: &Value, wanted: &Value) -> Result<(), String> {
    match found["format"].as_u64() {
        Some(FORMAT) => {}
        Some(newer @ FORMAT..) => {
            return Err(format!(
                "has format {newer}, and this release reads only format {FORMAT}; use a newer release"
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

fn write_label(folder: &Path, label: &Value) -> io::Result<()> {
    let mut file = File::create(folder.join(NEW_LABEL))?;
    file.write_all(format!("{label:#}\n").as_bytes())?;
    file.sync_all()?;
    fs::rename(folder.join(NEW_LABEL), folder.join(LABEL))?;
    // The label, the node's folder and `data_dir` may all be new.
    fs::canonicalize(folder.join(LABEL))?.ancestors().take(3).try_for_each(sync_parent)
}

/// A new file survives a power cut only if the folder that names it is synced too.
pub fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|_| cfg!(unix));
    parent.map_or(Ok(()), |parent| File::open(parent)?.sync_all())
}
