//! Temporary folders that are removed at Ctrl-C too, when no destructor runs.

use std::{
    collections::BTreeSet,
    fs, io,
    path::{Path, PathBuf},
};

use parking_lot::{Mutex, MutexGuard};
use tempfile::TempDir;

static IN_USE: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

#[derive(Debug)]
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> io::Result<Scratch> {
        let mut in_use = IN_USE.lock();
        let folder = tempfile::tempdir()?;
        in_use.insert(folder.path().into());
        Ok(Scratch(folder))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// No further folder is made while the returned guard lives.
    pub fn remove_all() -> MutexGuard<'static, impl Sized> {
        let in_use = IN_USE.lock();
        in_use.iter().for_each(|folder| drop(fs::remove_dir_all(folder)));
        in_use
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(self.path());
        IN_USE.lock().remove(self.path());
    }
}
