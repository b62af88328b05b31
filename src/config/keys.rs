//! What each key means. Every refusal names the key and the cure.

use std::{collections::BTreeMap, ops::RangeInclusive, time::Duration};

use super::Config;
use crate::{Peer, address, causality::Versioning, limits, text};

pub type Settings = BTreeMap<&'static str, String>;

const KEYS: &[&str] = &[
    "starting_port",
    "r_value",
    "w_value",
    "cluster_size",
    "versioning",
    "host",
    "request_timeout",
    "gossip_interval",
];

/// The proper name of a key as someone typed it.
pub fn known(typed: &str) -> Result<&'static str, String> {
    let key = typed.trim().to_lowercase().replace(['-', ' '], "_");
    let is_meant = |name: &&str| *name == key || name.strip_suffix("_value") == Some(&key);
    KEYS.iter().copied().find(is_meant).ok_or_else(|| {
        let nearest = text::nearest(&key, KEYS.iter().copied());
        format!("unknown key `{}`; the nearest known key is {nearest}", text::preview(typed))
    })
}

pub fn interpret(settings: Settings) -> Result<Config, String> {
    let read = Reader(&settings);
    let host = read.host()?;
    let nodes = read.consecutive_nodes(&host)?;
    let replicas = 1..=nodes.len();
    let rules = [("vector", Versioning::Vector), ("vector_lenient", Versioning::VectorLenient)];
    Ok(Config {
        r_value: read.required("r_value", replicas.clone(), 1)?,
        w_value: read.required("w_value", replicas, 1)?,
        versioning: read.choice("versioning", &rules)?.unwrap_or(Versioning::Vector),
        request_timeout: read.duration("request_timeout")?.unwrap_or(Duration::from_secs(2)),
        gossip_interval: read.interval("gossip_interval", None)?,
        nodes,
        host,
        settings,
    })
}

struct Reader<'a>(&'a Settings);

impl Reader<'_> {
    /// Reads a key, if it is set. `cure` says what a value that `parse` refuses should have been.
    fn value<T>(
        &self,
        key: &str,
        cure: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, String> {
        let Some(value) = self.0.get(key) else { return Ok(None) };
        let parsed = parse(value.trim()).filter(|_| !value.contains(['\n', '\r']));
        parsed.map(Some).ok_or_else(|| format!("{key} is `{}`; {cure}", text::preview(value)))
    }

    fn number(&self, key: &str, range: RangeInclusive<usize>) -> Result<Option<usize>, String> {
        let cure = format!("set it to a whole number from {} to {}", range.start(), range.end());
        self.value(key, &cure, |text| text.parse().ok().filter(|number| range.contains(number)))
    }

    fn required(
        &self,
        key: &str,
        range: RangeInclusive<usize>,
        example: usize,
    ) -> Result<usize, String> {
        let missing = || format!("{key} is missing; add a line such as {key}={example}");
        self.number(key, range)?.ok_or_else(missing)
    }

    fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>, String> {
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        self.value(key, &format!("set it to one of: {}", names.join(", ")), |text| {
            choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|choice| choice.1)
        })
    }

    fn duration(&self, key: &str) -> Result<Option<Duration>, String> {
        self.value(key, &format!("set it to {DURATION}"), duration)
    }

    fn interval(&self, key: &str, default: Option<Duration>) -> Result<Option<Duration>, String> {
        let interval = self.value(key, &format!("set it to off, or to {DURATION}"), |text| {
            if text.eq_ignore_ascii_case("off") { Some(None) } else { duration(text).map(Some) }
        })?;
        Ok(interval.unwrap_or(default))
    }

    fn host(&self) -> Result<String, String> {
        let cure = "set it to a name or an IP address without a port, such as 127.0.0.1";
        Ok(self.value("host", cure, address::host)?.unwrap_or_else(|| "127.0.0.1".into()))
    }

    fn consecutive_nodes(&self, host: &str) -> Result<Vec<Peer>, String> {
        let first = self.required("starting_port", 1..=65535, 8080)?;
        let size = self.required("cluster_size", 1..=limits::NODES, 5)?;
        if first + size - 1 > 65535 {
            return Err(format!(
                "starting_port {first} and cluster_size {size} need ports past 65535; \
                 set starting_port to {} or less",
                65536 - size
            ));
        }
        let host = address::reachable(host);
        let node = |index: usize| {
            Peer::new(index.to_string(), address::join(host, (first + index) as u16))
        };
        Ok((0..size).map(node).collect())
    }
}

const DURATION: &str = "a duration with its unit, from 1ms to 24h, such as 500ms or 2s";

fn duration(text: &str) -> Option<Duration> {
    let allowed = Duration::from_millis(1)..=Duration::from_secs(24 * 3600);
    humantime::parse_duration(&text.to_lowercase()).ok().filter(|time| allowed.contains(time))
}
