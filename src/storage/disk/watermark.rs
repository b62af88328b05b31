//! How a node knows whether its store still has all that it acknowledged.
//!
//! An engine cannot tell a write that a power cut has torn from one that a disk has damaged later. It
//! drops both without a word. So the writer numbers its commits, and keeps the number in two places:
//!
//! | place | written | says |
//! |---|---|---|
//! | a *stamp* in the store | with the commit, which also removes the stamp before it | what the store has |
//! | the file `watermark` | after the commit, and before any reply | what the store must have |
//!
//! Stamp 0 is written with commit 1, and stays. After five commits, with the watermark at 5:
//!
//! | stamps | the store has |
//! |---|---|
//! | 0, 5 | everything |
//! | 0, 3 | lost commits 4 and 5 |
//! | 0, 2, 5 | lost commit 3, which would have removed stamp 2 |
//! | 5 | lost commit 1 |
//!
//! The file is not synced after each commit. A power cut can only leave it too low, and never raises a
//! false alarm. Older releases leave both the file and the stamps alone.

use std::{
    fs::{self, File},
    io::{self, Seek, Write},
    ops::Bound::{Excluded, Included},
    path::Path,
};

use super::{
    engine::{Engine, Writes},
    layout,
};
use crate::{Error, Result, files};

pub const FILE: &str = "watermark";

/// The numbers of the last commits that a store must have.
#[derive(Clone, Copy, Default)]
pub struct Watermark {
    pub synced: u64,
    /// With a write buffer, replies go out before the sync, and a power cut may take these commits.
    pub acknowledged: u64,
}

impl Watermark {
    /// `None` if the file is missing or damaged.
    pub fn read(folder: &Path) -> Result<Option<Watermark>> {
        match fs::read(folder.join(FILE)) {
            Ok(bytes) => Ok(Watermark::decode(&bytes)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(Error::Io(format!("its {FILE} cannot be read: {error}"))),
        }
    }

    /// Always 24 bytes, so that a new one replaces the old within one sector.
    fn encode(self) -> Vec<u8> {
        let numbers = [self.synced, self.acknowledged].map(u64::to_le_bytes);
        layout::sealed(FILE.as_bytes(), numbers.concat())
    }

    fn decode(bytes: &[u8]) -> Option<Watermark> {
        let ([synced, acknowledged], []) = layout::unsealed(FILE.as_bytes(), bytes)?.as_chunks()
        else {
            return None;
        };
        Some(Watermark {
            synced: u64::from_le_bytes(*synced),
            acknowledged: u64::from_le_bytes(*acknowledged),
        })
    }

    /// Returns the number of the store's last commit, or fails if a synced one is missing.
    pub fn check(self, store: &dyn Engine) -> Result<u64> {
        let stamps =
            store.range((Included(layout::stamp(0)), Excluded(layout::stamp(u64::MAX))))?;
        let stamps = stamps.take(3).map(|entry| layout::stamp_at(&entry?.0));
        let last = match stamps.collect::<Result<Vec<u64>>>()?[..] {
            [] => 0,
            [0, last] => last,
            _ => return Err(lost("some that came before its last one")),
        };
        if last < self.synced {
            return Err(lost(&format!("it has {last} of its {} commits", self.synced)));
        }
        Ok(last)
    }
}

/// Fails unless this commit is the store's last. That takes one read.
pub fn confirm(store: &dyn Engine, last: u64) -> Result<()> {
    if last > 0 && store.get(&layout::stamp(last))?.is_none() {
        return Err(lost(&format!("it lacks commit {last}")));
    }
    Ok(())
}

pub fn lost(how: &str) -> Error {
    Error::Io(format!("the store has lost writes that the node had acknowledged: {how}"))
}

/// Numbers a running node's commits, and keeps its file up to date.
pub struct Ledger {
    file: File,
    watermark: Watermark,
    last_commit: u64,
}

impl Ledger {
    /// Goes on from the store's last commit, which may not be synced yet.
    pub fn open(folder: &Path, old: Watermark, last_commit: u64) -> io::Result<Ledger> {
        let path = folder.join(FILE);
        let file = File::options().write(true).create(true).truncate(false).open(&path)?;
        let watermark = Watermark { synced: old.synced, acknowledged: last_commit };
        let mut ledger = Ledger { file, watermark, last_commit };
        ledger.write_file()?;
        ledger.file.set_len(watermark.encode().len() as u64)?;
        ledger.file.sync_all()?;
        files::sync_parent(&path)?;
        Ok(ledger)
    }

    /// Gives a commit the next number.
    pub fn stamp(&mut self, writes: &mut Writes) {
        let keeps_previous = self.last_commit == 0;
        writes.insert(layout::stamp(self.last_commit), keeps_previous.then(Vec::new));
        self.last_commit += 1;
        writes.insert(layout::stamp(self.last_commit), Some(Vec::new()));
    }

    /// Records that all commits so far are about to be acknowledged.
    pub fn acknowledge(&mut self, is_synced: bool) -> Result<()> {
        self.watermark.acknowledged = self.last_commit;
        if is_synced {
            self.watermark.synced = self.last_commit;
        }
        self.write_file().map_err(|error| Error::Io(format!("cannot write the {FILE}: {error}")))
    }

    fn write_file(&mut self) -> io::Result<()> {
        self.file.rewind()?;
        self.file.write_all(&self.watermark.encode())
    }
}
