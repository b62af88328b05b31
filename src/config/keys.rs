//! What each key means. Every refusal names the key and the cure.

use std::{collections::BTreeMap, ops::RangeInclusive, time::Duration};

use super::{Config, RingSettings};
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
    "max_clock_entries",
    "mode",
    "n_value",
    "partitions",
    "anti_entropy_interval",
    "weights",
    "cluster_name",
];
const RING_KEYS: &[&str] =
    &["n_value", "partitions", "anti_entropy_interval", "weights", "cluster_name"];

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
    let ring = read.ring(nodes.len())?;
    let replicas = ring.as_ref().map_or(nodes.len(), |ring| ring.n_value);
    let quorum = |key| {
        let why = if ring.is_some() { ", which is n_value" } else { "" };
        read.required(key, 1..=replicas, 1)
            .map_err(|cause| if settings.contains_key(key) { cause + why } else { cause })
    };
    let versioning = read.versioning(ring.is_some())?;
    Ok(Config {
        r_value: quorum("r_value")?,
        w_value: quorum("w_value")?,
        request_timeout: read.duration("request_timeout")?.unwrap_or(Duration::from_secs(2)),
        gossip_interval: read
            .interval("gossip_interval", ring.as_ref().map(|_| Duration::from_secs(1)))?,
        max_clock_entries: read
            .number("max_clock_entries", 1..=limits::CONTEXT_ENTRIES)?
            .unwrap_or(10),
        versioning,
        ring,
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

    /// Refuses any of `keys`, which would have no effect.
    fn forbid(&self, keys: &[&str], why: &str) -> Result<(), String> {
        keys.iter()
            .find(|key| self.0.contains_key(*key))
            .map_or(Ok(()), |key| Err(format!("{key} {why}")))
    }

    fn ring(&self, nodes: usize) -> Result<Option<RingSettings>, String> {
        if self.choice("mode", &[("course", false), ("ring", true)])? != Some(true) {
            let why = "belongs to ring mode, and in course mode every node may hold every key; add mode=ring, or remove it";
            return self.forbid(RING_KEYS, why).map(|()| None);
        }
        let cure = format!(
            "give {nodes} whole numbers from 1 to {}, one for each node, such as 1, 1, 2",
            limits::WEIGHT
        );
        let weights = self.value("weights", &cure, |text| {
            let weight = |text: &str| {
                text.parse().ok().filter(|weight| (1..=limits::WEIGHT).contains(weight))
            };
            list(text)
                .map(weight)
                .collect::<Option<Vec<u16>>>()
                .filter(|weights| weights.len() == nodes)
        })?;
        Ok(Some(RingSettings {
            n_value: self.number("n_value", 1..=nodes)?.unwrap_or(nodes.min(3)),
            partitions: self.number("partitions", 1..=limits::PARTITIONS)?.unwrap_or(1024),
            anti_entropy_interval: self
                .interval("anti_entropy_interval", Some(Duration::from_secs(60)))?,
            weights: weights.unwrap_or(vec![1; nodes]),
            cluster_name: self.value("cluster_name", "give it a name", |name| {
                Some(name.into()).filter(|_| !name.is_empty())
            })?,
        }))
    }

    fn versioning(&self, is_ring: bool) -> Result<Versioning, String> {
        let rules = [
            ("vector", Versioning::Vector),
            ("vector_lenient", Versioning::VectorLenient),
            ("dotted", Versioning::Dotted),
        ];
        match self.choice("versioning", &rules)?.unwrap_or(if is_ring {
            Versioning::Dotted
        } else {
            Versioning::Vector
        }) {
            Versioning::Dotted => Ok(Versioning::Dotted),
            _ if is_ring => Err("versioning is always dotted in ring mode; remove the line".into()),
            plain => self
                .forbid(
                    &["max_clock_entries"],
                    "is for dotted clocks; add versioning=dotted, or remove it",
                )
                .map(|()| plain),
        }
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

fn list(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace()).filter(|item| !item.is_empty())
}

const DURATION: &str = "a duration with its unit, from 1ms to 24h, such as 500ms or 2s";

fn duration(text: &str) -> Option<Duration> {
    let allowed = Duration::from_millis(1)..=Duration::from_secs(24 * 3600);
    humantime::parse_duration(&text.to_lowercase()).ok().filter(|time| allowed.contains(time))
}
