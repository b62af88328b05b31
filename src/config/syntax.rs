//! The lines of an ini file, as people write them.
//!
//! rust-ini is given one line at a time. Given the whole file, it takes a line without `=` for the
//! start of the next key, and cannot say on which line a key stood.

use ini::{Ini, ParseOption};

use super::{keys, read::Settings};
use crate::text;

pub const SECTION: &str = "mydynamo";

pub fn parse(ini: &str) -> Result<Settings, String> {
    let mut settings = Settings::new();
    for (line, number) in ini.lines().zip(1..) {
        read_line(line.trim(), &mut settings).map_err(|cause| format!("line {number}: {cause}"))?;
    }
    Ok(settings)
}

fn read_line(line: &str, settings: &mut Settings) -> Result<(), String> {
    if line.is_empty() || line.starts_with(['#', ';']) || line.starts_with("//") {
        return Ok(());
    }
    if let Some(header) = line.strip_prefix('[') {
        return match before_comment(header).strip_suffix(']') {
            Some(name) if name.trim().eq_ignore_ascii_case(SECTION) => Ok(()),
            _ => Err(format!("unknown section `{}`; write [{SECTION}]", text::preview(line))),
        };
    }
    let (key, value) = split(line)
        .ok_or_else(|| format!("`{}` is no setting; write key=value", text::preview(line)))?;
    let key = keys::known(unquoted(&key)?)?;
    let value = unquoted(&value).map_err(|cause| format!("{key}: {cause}"))?;
    if value.contains(char::REPLACEMENT_CHARACTER) {
        return Err(format!("the value of {key} is in a legacy encoding; save the file as UTF-8"));
    }
    match settings.insert(key, value.to_owned()) {
        Some(earlier) if earlier != value => {
            Err(format!("{key} is set twice, to {earlier:?} and to {value:?}; keep one of them"))
        }
        _ => Ok(()),
    }
}

fn split(line: &str) -> Option<(String, String)> {
    // No escapes, so that a Windows path keeps its backslashes. The space keeps a last backslash
    // from being read as a line that continues.
    let options = ParseOption { enabled_quote: false, enabled_escape: false, ..Default::default() };
    let ini = Ini::load_from_str_opt(&format!("{line} "), options).ok()?;
    let (key, value) = ini.general_section().iter().next()?;
    Some((key.to_owned(), value.to_owned()))
}

/// A value without its quotes and the comment after it.
fn unquoted(value: &str) -> Result<&str, String> {
    let mut characters = value.trim().chars();
    let Some(close) = characters.next().and_then(text::closing_quote) else {
        return Ok(before_comment(value));
    };
    match characters.as_str().split_once(close) {
        Some((inside, rest)) if before_comment(rest).is_empty() => Ok(inside),
        Some(_) => Err("text follows the closing quote; put the whole value in quotes".into()),
        None => Err(format!("a quote is not closed; add {close}")),
    }
}

fn before_comment(text: &str) -> &str {
    let text = text.split(['#', ';']).next().unwrap_or_default();
    text.split(" //").next().unwrap_or_default().trim()
}

/// Writes a value so that it is read back the same.
pub fn quote(value: &str) -> String {
    match unquoted(value) {
        Ok(read) if read == value => value.to_owned(),
        _ if value.contains('"') => format!("'{value}'"),
        _ => format!("\"{value}\""),
    }
}
