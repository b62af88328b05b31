//! The lines of an ini file, as people write them.
//!
//! rust-ini is given one line at a time. Given the whole file, it takes a line without `=` for the
//! start of the next key, and cannot say on which line a key stood.

use std::collections::BTreeMap;

use ini::{Ini, ParseOption};

use super::{
    keys,
    read::{Settings, list},
};
use crate::{address, text};

pub const SECTION: &str = "mydynamo";

/// Any text is a value for these, so one that is cut short would not be noticed.
const FREE_TEXT_KEYS: &[&str] =
    &["data_dir", "tls_dir", "cluster_name", "extra_names", "client_names"];

#[derive(Default)]
pub struct Lines {
    pub settings: Settings,
    /// For each path that a `#` or `;` may have cut short, the error that says so.
    pub cut_short: BTreeMap<&'static str, String>,
}

pub fn parse(ini: &str) -> Result<Lines, String> {
    let is_ours = |name: &str| name.eq_ignore_ascii_case(SECTION);
    let has_our_section = ini.lines().filter_map(section).any(is_ours);
    let lines = ini.lines().zip(1..).filter(|(line, _)| !is_comment(line.trim()));
    let (mut lines, mut read, mut foreign_section) = (lines.peekable(), Lines::default(), None);
    while let Some((line, number)) = lines.next() {
        let at_line = |cause: String| format!("line {number}: {cause}");
        match (section(line), foreign_section) {
            (Some(name), _) if is_ours(name) => foreign_section = None,
            (Some(name), _) if has_our_section => foreign_section = Some(name),
            (_, Some(name)) => warn_if_ours(line, name, number),
            _ if line.trim().starts_with('[') => {
                let line = text::preview(line.trim());
                return Err(at_line(format!("unknown section `{line}`; write [{SECTION}]")));
            }
            _ => {
                let (key, mut value) = read.setting(line.trim()).map_err(at_line)?;
                while keys::LIST_KEYS.contains(&key)
                    && let Some((next, number)) =
                        lines.next_if(|(next, _)| continues(line, &value, next))
                {
                    let more =
                        read.value(key, next).map_err(|cause| format!("line {number}: {cause}"))?;
                    value = format!("{} {more}", value.trim_end_matches('\\').trim_end());
                }
                read.set(key, value).map_err(at_line)?;
            }
        }
    }
    Ok(read)
}

fn is_comment(line: &str) -> bool {
    line.is_empty() || line.starts_with(['#', ';']) || line.starts_with("//")
}

/// `[::1]:8080` is none.
fn section(line: &str) -> Option<&str> {
    before_comment(line.trim().strip_prefix('[')?).strip_suffix(']').map(str::trim)
}

/// Another program may have a `host` too, so this is no error.
fn warn_if_ours(line: &str, section: &str, number: usize) {
    if let Some(key) = split(line.trim()).and_then(|(key, _)| keys::known(&key).ok()) {
        let section = text::preview(section);
        tracing::warn!(
            "line {number}: {key} is ignored, since it is in [{section}] and not in [{SECTION}]"
        );
    }
}

/// Whether `next` has more of the list that `first` began. It must be indented further, or be expected.
fn continues(first: &str, so_far: &str, next: &str) -> bool {
    let indent = |line: &str| line.len() - line.trim_start().len();
    let is_expected = so_far.is_empty() || so_far.ends_with([',', '\\']);
    let is_setting = before_comment(next).contains('=')
        || next.split_once(':').is_some_and(|(key, _)| keys::known(key).is_ok());
    (is_expected || indent(next) > indent(first)) && !is_setting && section(next).is_none()
}

impl Lines {
    fn setting(&mut self, line: &str) -> Result<(&'static str, String), String> {
        let shown = text::preview(line);
        let (key, value) =
            split(line).ok_or_else(|| format!("`{shown}` is no setting; write key=value"))?;
        let is_address = list(before_comment(line)).next().is_some_and(is_address);
        let key = keys::known(unquoted(&key)?).map_err(|cause| {
            match is_address && self.settings.contains_key("nodes") {
                true => format!(
                    "{cause}. If `{shown}` belongs to nodes, end the line before it with a comma"
                ),
                false => cause,
            }
        })?;
        Ok((key, self.value(key, &value)?))
    }

    fn value(&mut self, key: &'static str, typed: &str) -> Result<String, String> {
        let value = unquoted(typed).map_err(|cause| format!("{key}: {cause}"))?;
        if value.contains(char::REPLACEMENT_CHARACTER) {
            return Err(format!(
                "the value of {key} is in a legacy encoding; save the file as UTF-8"
            ));
        }
        // After a closing quote, nothing is in doubt.
        let comment = typed.trim().strip_prefix(value).unwrap_or_default();
        if let Some(doubt) = doubt_about(key, value, comment) {
            if !keys::PATH_KEYS.contains(&key) {
                return Err(doubt);
            }
            self.cut_short.insert(key, doubt);
        }
        Ok(value.to_owned())
    }

    fn set(&mut self, key: &'static str, value: String) -> Result<(), String> {
        match self.settings.insert(key, value.clone()) {
            Some(earlier) if earlier != value => Err(format!(
                "{key} is set twice, to {earlier:?} and to {value:?}; keep one of them"
            )),
            _ => Ok(()),
        }
    }
}

fn is_address(text: &str) -> bool {
    address::split(text).is_ok()
}

/// An error, if what reads as a comment may well be meant as more of the value.
fn doubt_about(key: &str, value: &str, comment: &str) -> Option<String> {
    let after_mark = comment.get(1..).unwrap_or_default();
    let is_inside_a_word =
        comment.starts_with(['#', ';']) && after_mark.starts_with(|c: char| !c.is_whitespace());
    let after_semicolon = comment.trim_start().strip_prefix(';').map(before_comment);
    let mut items = list(after_semicolon.unwrap_or_default()).peekable();
    let is_more_of_the_list = items.peek().is_some()
        && match key {
            "nodes" => items.all(is_address),
            "extra_names" | "client_names" => {
                comment.starts_with(';')
                    || items.all(|item| item.trim_end_matches('.').contains('.'))
            }
            _ => false,
        };
    let (value, comment) = (text::preview(value), text::preview(comment.trim()));
    if is_more_of_the_list {
        Some(format!(
            "{key} ends at `{value}`, since `;` begins a comment; separate the items with commas, or begin the comment with `#`"
        ))
    } else if is_inside_a_word && !value.is_empty() && FREE_TEXT_KEYS.contains(&key) {
        Some(format!(
            "{key} ends at `{value}`, since `{comment}` is a comment; put the whole value in quotes, or a space before the comment"
        ))
    } else {
        None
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
