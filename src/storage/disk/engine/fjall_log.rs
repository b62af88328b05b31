//! fjall reports the failures of its background work only through the `log` crate.

use std::{sync::LazyLock, time::Instant};

use parking_lot::Mutex;

use crate::{text, throttle::Throttle};

static LAST_ERROR: Mutex<Option<String>> = Mutex::new(None);
/// Each read of a damaged block gives the same line again.
static THROTTLE: LazyLock<(Throttle, Instant)> =
    LazyLock::new(|| (Throttle::default(), Instant::now()));

/// Sends fjall's warnings and errors to our log, unless the program has a logger of its own for them.
pub fn log_fjall() {
    if log::set_logger(&Forwarder).is_ok() {
        log::set_max_level(log::LevelFilter::Warn);
    }
}

/// Of any store in this process.
pub fn last_error() -> Option<String> {
    LAST_ERROR.lock().clone()
}

struct Forwarder;

impl log::Log for Forwarder {
    fn enabled(&self, about: &log::Metadata) -> bool {
        ["fjall", "lsm_tree"].iter().any(|engine| about.target().starts_with(engine))
    }

    fn log(&self, record: &log::Record) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let line = text::printable(record.args().to_string());
        let (is_error, (throttle, began)) = (record.level() == log::Level::Error, &*THROTTLE);
        if is_error {
            *LAST_ERROR.lock() = Some(line.clone());
        }
        match throttle.admits_once(began.elapsed(), &line) {
            true if is_error => tracing::error!("fjall: {line}"),
            true => tracing::warn!("fjall: {line}"),
            false => {}
        }
    }

    fn flush(&self) {}
}
