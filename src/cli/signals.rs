//! The signals at which `dynamo serve` stops.

#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

#[cfg(unix)]
pub struct Signals {
    interrupt: Signal,
    terminate: Signal,
    /// `None` under `nohup`, or where that cannot be told.
    hang_up: Option<Signal>,
}

#[cfg(unix)]
impl Signals {
    pub fn new() -> std::io::Result<Signals> {
        // Past a limit on file sizes, a write should fail as on a full disk, and not end the process.
        const SIGXFSZ: i32 = 25;
        drop(signal(SignalKind::from_raw(SIGXFSZ))?);
        let heeds_hang_ups = ignores_hang_ups() == Some(false);
        Ok(Signals {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
            hang_up: heeds_hang_ups.then(|| signal(SignalKind::hangup())).transpose()?,
        })
    }

    /// Returns the signal's name.
    pub async fn next(&mut self) -> &'static str {
        let hang_up = async { self.hang_up.as_mut()?.recv().await };
        tokio::select! {
            _ = self.interrupt.recv() => "SIGINT",
            _ = self.terminate.recv() => "SIGTERM",
            Some(()) = hang_up => "SIGHUP",
        }
    }

    /// A terminal that closes sends several hang-ups, so those show no impatience.
    pub async fn next_insisting(&mut self) {
        while self.next().await == "SIGHUP" {}
    }
}

/// A handler would undo `nohup`. Only Linux tells of that without unsafe code.
#[cfg(unix)]
fn ignores_hang_ups() -> Option<bool> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    // The lowest bit is that of signal 1.
    Some(u128::from_str_radix(ignored.trim(), 16).ok()? & 1 == 1)
}

#[cfg(not(unix))]
pub struct Signals;

#[cfg(not(unix))]
impl Signals {
    pub fn new() -> std::io::Result<Signals> {
        Ok(Signals)
    }

    pub async fn next(&mut self) -> &'static str {
        drop(tokio::signal::ctrl_c().await);
        "Ctrl-C"
    }

    pub async fn next_insisting(&mut self) {
        self.next().await;
    }
}
