//! Reading one key's value. Every refusal names the key and the cure.

use std::{collections::BTreeMap, ops::RangeInclusive, path::PathBuf, time::Duration};

use crate::{limits::MIB, text};

pub type Settings = BTreeMap<&'static str, String>;

pub const DURATION: &str = "a duration with its unit, from 1ms to 24h, such as 500ms or 2s";

pub struct Reader<'a>(pub &'a Settings);

impl Reader<'_> {
    /// Reads a key, if it is set. `cure` says what a value that `parse` refuses should have been.
    pub fn value<T>(
        &self,
        key: &str,
        cure: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, String> {
        let Some(value) = self.0.get(key) else { return Ok(None) };
        let parsed = parse(value.trim()).filter(|_| !value.contains(['\n', '\r']));
        parsed.map(Some).ok_or_else(|| format!("{key} is `{}`; {cure}", text::preview(value)))
    }

    pub fn number(&self, key: &str, range: RangeInclusive<usize>) -> Result<Option<usize>, String> {
        let cure = format!("set it to a whole number from {} to {}", range.start(), range.end());
        self.value(key, &cure, |text| text.parse().ok().filter(|number| range.contains(number)))
    }

    pub fn required(
        &self,
        key: &str,
        range: RangeInclusive<usize>,
        example: usize,
    ) -> Result<usize, String> {
        let missing = || format!("{key} is missing; add a line such as {key}={example}");
        self.number(key, range)?.ok_or_else(missing)
    }

    pub fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>, String> {
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        self.value(key, &format!("set it to one of: {}", names.join(", ")), |text| {
            choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|choice| choice.1)
        })
    }

    pub fn switch(&self, key: &str) -> Result<Option<bool>, String> {
        self.value(key, "set it to yes or no", |text| match text.to_lowercase().as_str() {
            "yes" | "true" | "on" | "1" => Some(true),
            "no" | "false" | "off" | "0" => Some(false),
            _ => None,
        })
    }

    pub fn text(&self, key: &str) -> Result<Option<String>, String> {
        self.value(key, "give it a value, or remove the line", |text| {
            (!text.is_empty()).then(|| text.into())
        })
    }

    pub fn path(&self, key: &str) -> Result<Option<PathBuf>, String> {
        Ok(self.text(key)?.map(PathBuf::from))
    }

    pub fn duration(&self, key: &str) -> Result<Option<Duration>, String> {
        self.value(key, &format!("set it to {DURATION}"), duration)
    }

    /// A number of bytes. A bare number is most likely meant as MiB, and is refused as too small.
    pub fn size(&self, key: &str) -> Result<Option<usize>, String> {
        self.value(key, "set it to a size of 1MiB or more, with its unit, such as 2GiB", |text| {
            let bytes = parse_size::parse_size(text).ok()?;
            usize::try_from(bytes).ok().filter(|bytes| *bytes >= MIB)
        })
    }

    /// A duration, or the word that stands for none.
    pub fn duration_or(
        &self,
        key: &str,
        word: &str,
        default: Option<Duration>,
    ) -> Result<Option<Duration>, String> {
        let read = self.value(key, &format!("set it to {word}, or to {DURATION}"), |text| {
            if text.eq_ignore_ascii_case(word) { Some(None) } else { duration(text).map(Some) }
        })?;
        Ok(read.unwrap_or(default))
    }

    pub fn long_duration_or_off(&self, key: &str) -> Result<Option<Duration>, String> {
        let allowed = Duration::from_millis(1)..=Duration::from_secs(100 * 366 * 24 * 3600);
        let read = self.value(
            key,
            "set it to off, or to a duration with its unit, such as 10d or 12h",
            |text| match text.to_lowercase().as_str() {
                "off" => Some(None),
                // humantime's `M` is a month, and its `m` a minute.
                _ if text.ends_with('M') => None,
                text => humantime::parse_duration(text)
                    .ok()
                    .filter(|time| allowed.contains(time))
                    .map(Some),
            },
        )?;
        Ok(read.flatten())
    }

    /// Refuses any of `keys`, which would have no effect.
    pub fn forbid(&self, keys: &[&str], why: &str) -> Result<(), String> {
        keys.iter()
            .find(|key| self.0.contains_key(*key))
            .map_or(Ok(()), |key| Err(format!("{key} {why}")))
    }
}

pub fn list(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace()).filter(|item| !item.is_empty())
}

fn duration(text: &str) -> Option<Duration> {
    let allowed = Duration::from_millis(1)..=Duration::from_secs(24 * 3600);
    humantime::parse_duration(&text.to_lowercase()).ok().filter(|time| allowed.contains(time))
}
