//! Several submissions that are graded side by side, on one machine.

use tokio::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard};

pub struct Company {
    pub size: usize,
    machine: RwLock<()>,
}

impl Company {
    pub fn new(size: usize) -> Company {
        Company { size: size.max(1), machine: RwLock::new(()) }
    }

    /// To be held while a cluster runs.
    pub async fn share(&self) -> RwLockReadGuard<'_, ()> {
        self.machine.read().await
    }

    /// Waits until no other cluster runs, and keeps it so.
    pub async fn be_alone(&self) -> RwLockWriteGuard<'_, ()> {
        self.machine.write().await
    }
}
