//! Compacting a store, but never so that it fills the disk.

use parking_lot::Mutex;

use super::{Shared, guarded};
use crate::{Error, Result, limits::MIB, storage::DiskSpace};

/// The nodes of one process share a disk, and must not all count on the same free space.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

impl Shared {
    pub(super) fn disk_space(&self) -> Option<DiskSpace> {
        let about = fs4::statvfs(&self.path).ok()?;
        Some(DiskSpace { free: about.available_space(), size: about.total_space() })
    }

    pub(super) fn compact(&self, needed: u64) -> Result<()> {
        let _turn = ONE_AT_A_TIME.lock();
        let room = self.engine.room_to_compact(needed);
        if let Some(DiskSpace { free, .. }) = self.disk_space().filter(|disk| disk.free < room) {
            return Err(Error::TooLarge(format!(
                "a compaction needs {} MiB of free space for a while, and the disk has {} MiB; make room, or delete keys",
                room.div_ceil(MIB as u64),
                free / MIB as u64
            )));
        }
        guarded(|| self.engine.compact())
    }
}
