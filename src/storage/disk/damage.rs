//! What a running node knows to be wrong with its disk.
//!
//! A record that fails our own checksum costs one key, and another node's copy replaces it. If the
//! engine itself fails to read or to write, nobody knows what is on the disk, and a second try that
//! succeeds proves nothing. The node then takes no more writes.

use std::{
    collections::BTreeSet,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Instant,
};

use parking_lot::Mutex;

use super::guarded;
use crate::{Error, Result, text, throttle::Throttle};

pub struct Damage {
    /// For the log, as are the next two.
    node: String,
    began: Instant,
    throttle: Throttle,
    failure: Mutex<Option<String>>,
    records: Mutex<Records>,
    has_updated: AtomicBool,
}

#[derive(Default)]
struct Records {
    corrupt: BTreeSet<String>,
    /// Those that were found after the first update. Such a record may have had a write of this incarnation
    /// that no copy has, and the next write must not get the same clock.
    distrusted: BTreeSet<String>,
    found: u64,
}

impl Damage {
    pub fn new(node: &str) -> Damage {
        Damage {
            node: node.into(),
            began: Instant::now(),
            throttle: Throttle::default(),
            failure: Mutex::default(),
            records: Mutex::default(),
            has_updated: false.into(),
        }
    }

    pub fn failure(&self) -> Option<String> {
        self.failure.lock().clone()
    }

    pub fn check_working(&self) -> Result<()> {
        let Some(cause) = self.failure() else { return Ok(()) };
        Err(Error::Io(format!("the disk has failed ({cause}); mend it, and restart the node")))
    }

    pub fn fail(&self, cause: String) {
        self.failure.lock().get_or_insert_with(|| {
            tracing::error!(
                "node {} takes no more writes until it is restarted, since its disk has failed: {cause}",
                self.node
            );
            cause
        });
    }

    /// Runs a read of the engine.
    pub fn reading<T>(&self, read: impl FnOnce() -> Result<T>) -> Result<T> {
        guarded(read).map_err(|cause| {
            let cause = format!("its files cannot be read: {cause}");
            self.fail(format!(
                "{cause}; if they are damaged, stop the node and run `dynamo salvage --node ID`"
            ));
            Error::Io(cause)
        })
    }

    /// The records that are corrupt now, and how many have been found in all.
    pub fn counts(&self) -> (u64, u64) {
        let records = self.records.lock();
        (records.corrupt.len() as u64, records.found)
    }

    /// Returns the error for whoever wanted to read it.
    pub fn note_corrupt(&self, key: &str) -> Error {
        let records = &mut *self.records.lock();
        if records.corrupt.insert(key.into()) {
            if self.throttle.admits(self.began.elapsed()) {
                let key = text::preview(key);
                tracing::error!("node {}: a stored record is corrupt, that of `{key}`", self.node);
            }
            records.found += 1;
            if self.has_updated.load(Relaxed) {
                records.distrusted.insert(key.into());
            }
        }
        Error::Io(format!(
            "the stored record of `{}` is corrupt, until another node's copy replaces it",
            text::preview(key)
        ))
    }

    pub fn is_corrupt(&self, key: &str) -> bool {
        self.records.lock().corrupt.contains(key)
    }

    pub fn note_update(&self) {
        self.has_updated.store(true, Relaxed);
    }

    pub fn note_written(&self, is_written: impl Fn(&str) -> bool) {
        self.records.lock().corrupt.retain(|key| !is_written(key));
    }

    pub fn check_trusted(&self, key: &str) -> Result<()> {
        let records = self.records.lock();
        if !records.corrupt.contains(key) && !records.distrusted.contains(key) {
            return Ok(());
        }
        Err(Error::Io(format!(
            "the stored record of `{}` was found corrupt; write it at another node, or restart this one",
            text::preview(key)
        )))
    }
}
