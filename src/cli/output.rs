//! Printing. A reader that has gone away, as `head` does, is no reason to panic.

use std::{
    fmt::Display,
    io::{self, Write},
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

pub fn line(text: impl Display) {
    let _ = writeln!(io::stdout(), "{text}");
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
