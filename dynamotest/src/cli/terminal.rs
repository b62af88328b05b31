//! What all commands share: how they end, print, write files and show progress.

use std::{fmt::Display, io::Write, path::Path, time::Duration};

use indicatif::{ProgressBar, ProgressStyle};

/// Why a command could not do its job.
pub enum Trouble {
    Usage(String),
    Failed(String),
    /// The grader could not finish, so there is no score to use.
    Incomplete(String),
}

impl From<String> for Trouble {
    fn from(cause: String) -> Trouble {
        Trouble::Failed(cause)
    }
}

/// Whether all that the command checked was well.
pub type Outcome = Result<bool, Trouble>;

pub fn block_on<T>(command: impl Future<Output = Result<T, Trouble>>) -> Result<T, Trouble> {
    tokio::runtime::Runtime::new().map_err(|error| error.to_string())?.block_on(command)
}

/// A reader that has gone away, as `head` does, is no reason to panic.
pub fn print(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

pub fn write_file(path: &Path, contents: impl AsRef<[u8]>) -> Result<(), String> {
    let folder = path.parent().map_or(Ok(()), std::fs::create_dir_all);
    folder
        .and_then(|()| std::fs::write(path, contents))
        .map_err(|error| format!("cannot write {}: {error}", path.display()))
}

/// Shown only on a terminal.
pub fn progress_bar(length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:10} {wide_bar} {pos}/{len} {elapsed}");
    let bar =
        ProgressBar::new(length).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    bar.enable_steady_tick(Duration::from_millis(200));
    bar
}
