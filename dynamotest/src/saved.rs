//! Text files as editors and spreadsheets save them.

use std::{fmt::Display, path::Path};

use encoding_rs::WINDOWS_1252;
use mydynamo::unstable::{decode, printable};

/// An error about a user's file, with its path.
pub fn about(path: &Path, cause: impl Display) -> String {
    format!("{}: {cause}", printable(path.display().to_string()))
}

/// Whether the file is in no Unicode encoding, as with Excel's plain "CSV".
pub fn is_legacy(bytes: &[u8]) -> bool {
    std::str::from_utf8(bytes).is_err() && decode(bytes).contains(char::REPLACEMENT_CHARACTER)
}

/// Each line ends with `\n`. A legacy encoding is read as Windows-1252. That has a character for
/// every byte, so even another one can be written back unchanged.
pub fn text_of(bytes: &[u8]) -> String {
    match is_legacy(bytes) {
        true => decode(WINDOWS_1252.decode_without_bom_handling(bytes).0.as_bytes()),
        false => decode(bytes),
    }
}
