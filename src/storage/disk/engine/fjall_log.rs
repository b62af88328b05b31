//! fjall reports the failures of its background work only through the `log` crate.

use parking_lot::Mutex;

use crate::text;

static LAST_ERROR: Mutex<Option<String>> = Mutex::new(None);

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
        if record.level() == log::Level::Error {
            tracing::error!("fjall: {line}");
            *LAST_ERROR.lock() = Some(line);
        } else {
            tracing::warn!("fjall: {line}");
        }
    }

    fn flush(&self) {}
}
