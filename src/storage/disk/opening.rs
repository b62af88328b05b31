//! Opening a folder's store, but only once it is known to have all that its node acknowledged.
//!
//! An engine that opens damaged files cuts off and deletes what it cannot make sense of. So unless
//! they are just as a clean stop has left them, they first get a *trial*: the engine opens a view of
//! them in which its changes go nowhere. A store that fails the trial is refused, and is unchanged.

use std::ops::Bound::Unbounded;

use super::{
    checkpoint::Checkpoint,
    engine::{Engine, OnDamage, StoreFiles},
    folder::{Folder, unusable},
    layout, outlines,
    watermark::{self, Ledger, Watermark},
};
use crate::{Result, files};

pub struct Opened {
    pub engine: Box<dyn Engine>,
    pub ledger: Ledger,
    /// From the last stop, if no record can have changed since.
    pub summary: Option<Vec<u8>>,
    /// What may be missing from the store, for the log.
    pub doubt: Option<&'static str>,
}

/// Creates the store if the folder has never had one.
pub fn open(folder: &Folder, store: &StoreFiles, checkpoint: &Checkpoint) -> Result<Opened> {
    let unusable = |error| unusable(folder.path(), error);
    let watermark = Watermark::read(folder.path())?;
    let expected = watermark.unwrap_or_default();
    let summary = checkpoint.take_last();

    let last_commit = if summary.is_some() {
        expected.acknowledged
    } else if files::is_there(&store.path()).map_err(unusable)? {
        try_out(store, expected)?
    } else if expected.synced > 0 {
        return Err(watermark::lost(&format!("{} is missing", store.path().display())));
    } else {
        store.create()?;
        0
    };

    let engine = store.open()?;
    watermark::confirm(&*engine, last_commit)?;
    let has_stopped_cleanly = engine.get(layout::STOPPED_CLEANLY)?.is_some();
    let summary = summary.filter(|_| has_stopped_cleanly);
    if summary.is_none() {
        outlines::mend(&*engine)?;
    }

    let doubt = if last_commit < expected.acknowledged {
        Some("has lost the writes that it had acknowledged and not yet synced")
    } else if watermark.is_none() && last_commit > 0 {
        Some("has lost its watermark, and cannot tell whether writes are missing")
    } else if folder.is_new() {
        Some("had no folder, and starts empty. If it has run before, is its disk mounted?")
    } else if last_commit == 0 && engine.range((Unbounded, Unbounded))?.next().is_none() {
        Some("has run before, but its store is missing or has nothing, so it starts empty")
    } else if last_commit == 0 && !has_stopped_cleanly {
        Some("was killed under an older release, and cannot tell whether writes are missing")
    } else {
        None
    };
    let ledger = Ledger::open(folder.path(), expected, last_commit).map_err(unusable)?;
    Ok(Opened { engine, ledger, summary, doubt })
}

/// Reads all that the store has, and returns the number of its last commit.
fn try_out(store: &StoreFiles, expected: Watermark) -> Result<u64> {
    let view = store.open_for_trial(OnDamage::Refuse)?;
    let last_commit = expected.check(&*view)?;
    view.range((Unbounded, Unbounded))?.try_for_each(|entry| entry.map(drop))?;
    Ok(last_commit)
}
