//! Printing. A reader that has gone away, as `head` does, is no reason to panic.

use std::{
    fmt::Display,
    io::{self, Write},
    sync::OnceLock,
};

use crate::{Error, Result};

#[derive(clap::Args, Clone, Copy)]
pub struct Output {
    /// Print the reply as JSON
    #[arg(long)]
    pub json: bool,
}

impl Output {
    /// Prints a reply in the form that was asked for.
    pub fn show(self, json: impl serde::Serialize, text: impl Display) {
        if self.json { line(serde_json::json!(json)) } else { line(text) }
    }
}

/// The first error in printing a line.
static FAILURE: OnceLock<Error> = OnceLock::new();

/// If it cannot be written, the command goes on, and fails at its end.
pub fn line(text: impl Display) {
    if let Err(error) = bytes(format!("{text}\n").as_bytes()) {
        FAILURE.get_or_init(|| error);
    }
}

pub fn check_written() -> Result<()> {
    FAILURE.get().cloned().map_or(Ok(()), Err)
}

/// A remark for the person, which stays out of a pipe.
pub fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// Writes data, of which nothing may go missing unnoticed.
pub fn bytes(bytes: &[u8]) -> Result<()> {
    match io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::Io(format!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}

pub fn warn(warning: String) {
    note(format_args!("warning: {warning}"));
}
