//! Looking at files, where an error must not pass for an absence.

use std::{fs, io, path::Path};

/// Unlike `Path::exists`, this fails if the disk does, and counts a link that leads nowhere, as into
/// a volume that is not mounted.
pub fn is_there(path: &Path) -> io::Result<bool> {
    match fs::symlink_metadata(path) {
        Ok(_) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
        Err(error) => Err(error),
    }
}

/// With all that it has, if it is there. Only for a folder that is ours to work in.
pub fn remove_folder(path: &Path) -> io::Result<()> {
    if is_there(path)? { fs::remove_dir_all(path) } else { Ok(()) }
}

/// A new file survives a power cut only if the folder that names it is synced too.
pub fn sync_parent(path: &Path) -> io::Result<()> {
    match path.parent().filter(|_| cfg!(unix)) {
        Some(parent) if parent.as_os_str().is_empty() => fs::File::open(".")?.sync_all(),
        Some(parent) => fs::File::open(parent)?.sync_all(),
        None => Ok(()),
    }
}
