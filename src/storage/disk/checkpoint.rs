//! What a node leaves in its folder at a clean stop, so that its next start need read no record.
//!
//! The file is of use only if nothing has touched the engine's files or the watermark since: no older
//! release, no copy, and no repair by hand. So it has their sizes and times. Without it, the node reads all.

use std::{
    fs, io,
    path::{Path, PathBuf},
    time::UNIX_EPOCH,
};

use super::{layout, watermark};
use crate::encoding;

const FILE: &str = "summary";

/// Writes the file when it is dropped, which must be after the engine has closed.
pub struct Checkpoint {
    /// The engine's file or folder.
    pub store: PathBuf,
    pub summary: Option<Vec<u8>>,
}

impl Checkpoint {
    /// Returns the summary of the last stop, if that still holds. The engine must not be open yet.
    pub fn take_last(&self) -> Option<Vec<u8>> {
        let file = self.store.with_file_name(FILE);
        let sealed = fs::read(&file).ok()?;
        fs::remove_file(file).ok()?;
        layout::unsealed(&self.state().ok()?, &sealed).map(Vec::from)
    }

    fn state(&self) -> io::Result<Vec<u8>> {
        let watermark = fs::read(self.store.with_file_name(watermark::FILE))?;
        Ok([state_of(&self.store)?, watermark].concat())
    }
}

impl Drop for Checkpoint {
    fn drop(&mut self) {
        if let (Some(summary), Ok(state)) = (self.summary.take(), self.state()) {
            // If that fails, the next start is only slower.
            let _ = fs::write(self.store.with_file_name(FILE), layout::sealed(&state, summary));
        }
    }
}

fn state_of(path: &Path) -> io::Result<Vec<u8>> {
    let about = fs::metadata(path)?;
    if !about.is_dir() {
        let changed = about.modified()?.duration_since(UNIX_EPOCH).unwrap_or_default();
        return Ok(encoding::encode(&(path.file_name(), about.len(), changed)));
    }
    let states = fs::read_dir(path)?.map(|file| state_of(&file?.path()));
    let mut states = states.collect::<io::Result<Vec<_>>>()?;
    states.sort();
    Ok(states.concat())
}
