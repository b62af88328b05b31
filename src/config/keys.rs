//! What each key means, alone and together with the others.

use std::time::Duration;

use super::{
    Config, DiskSettings, EngineKind, RingSettings,
    read::{Reader, Settings, list},
};
use crate::{Peer, address, causality::Versioning, limits, text};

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
    "data_dir",
    "storage",
    "sync",
    "nodes",
    "tls_dir",
    "allow_plaintext",
    "allow_crash",
    "extra_names",
    "client_names",
    "memory_limit",
    "zones",
    "tombstone_lifetime",
];
/// Their values may go on over several lines.
pub const LIST_KEYS: &[&str] = &["nodes", "weights", "zones", "extra_names", "client_names"];
pub const PATH_KEYS: &[&str] = &["data_dir", "tls_dir"];
const RING_KEYS: &[&str] = &[
    "n_value",
    "partitions",
    "anti_entropy_interval",
    "weights",
    "cluster_name",
    "zones",
    "tombstone_lifetime",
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
    let nodes = read.listed_nodes()?.map_or_else(|| read.consecutive_nodes(host.as_deref()), Ok)?;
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
        gossip_interval: read.duration_or(
            "gossip_interval",
            "off",
            ring.as_ref().map(|_| Duration::from_secs(1)),
        )?,
        max_clock_entries: read
            .number("max_clock_entries", 1..=limits::CONTEXT_ENTRIES)?
            .unwrap_or(10),
        disk: read.disk()?,
        tls_dir: read.path("tls_dir")?,
        allow_plaintext: read.switch("allow_plaintext")?.unwrap_or(false),
        allow_crash: read.switch("allow_crash")?,
        extra_names: read.extra_names()?,
        client_names: read.client_names()?,
        memory_limit: read.size("memory_limit")?,
        has_moved: false,
        zone: None,
        neighbours: 0,
        versioning,
        ring,
        nodes,
        host,
        settings,
    })
}

impl Reader<'_> {
    fn ring(&self, nodes: usize) -> Result<Option<RingSettings>, String> {
        if self.choice("mode", &[("course", false), ("ring", true)])? != Some(true) {
            let why = "belongs to ring mode, and has no effect in course mode; add mode=ring, or remove it";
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
        let cure = format!(
            "give {nodes} names, one for each node, such as a, a, b; each may have up to 64 of the letters a to z, digits, `-`, `_` and `.`"
        );
        let zones = self.value("zones", &cure, |text| {
            list(text)
                .map(address::zone)
                .collect::<Option<Vec<_>>>()
                .filter(|zones| zones.len() == nodes)
        })?;
        Ok(Some(RingSettings {
            zones: zones.unwrap_or_default(),
            tombstone_lifetime: self.long_duration_or_off("tombstone_lifetime")?,
            n_value: self.number("n_value", 1..=nodes)?.unwrap_or(nodes.min(3)),
            partitions: self.number("partitions", 1..=limits::PARTITIONS)?.unwrap_or(1024),
            anti_entropy_interval: self.duration_or(
                "anti_entropy_interval",
                "off",
                Some(Duration::from_secs(60)),
            )?,
            weights: weights.unwrap_or(vec![1; nodes]),
            cluster_name: self.text("cluster_name")?,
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

    fn disk(&self) -> Result<Option<DiskSettings>, String> {
        let engines = [
            ("memory", None),
            ("fjall", Some(EngineKind::Fjall)),
            ("redb", Some(EngineKind::Redb)),
        ];
        match (self.path("data_dir")?, self.choice("storage", &engines)?) {
            (None, Some(Some(engine))) => Err(format!(
                "storage is {}, which needs a folder; add a line such as data_dir=data",
                engine.name()
            )),
            (None, _) => {
                self.forbid(&["sync"], "is about a disk; add data_dir, or remove it").map(|()| None)
            }
            (Some(_), Some(None)) => Err(
                "storage is memory, so nothing would be kept in data_dir; remove one of the two"
                    .into(),
            ),
            (Some(data_dir), engine) => Ok(Some(DiskSettings {
                data_dir,
                engine: engine.flatten().unwrap_or(EngineKind::Fjall),
                write_buffer: self.duration_or("sync", "always", None)?,
            })),
        }
    }

    fn host(&self) -> Result<Option<String>, String> {
        self.value(
            "host",
            "set it to a name or an IP address without a port, such as 127.0.0.1",
            address::host,
        )
    }

    fn extra_names(&self) -> Result<Vec<String>, String> {
        let cure = "list names without a port, such as dynamo.example, dynamo.default.svc";
        let names = |text: &str| list(text).map(address::host).collect();
        Ok(self.value("extra_names", cure, names)?.unwrap_or_default())
    }

    fn client_names(&self) -> Result<Option<Vec<String>>, String> {
        if !self.0.contains_key("tls_dir") {
            self.forbid(&["client_names"], "is about certificates; add tls_dir, or remove it")?;
        }
        let names = |text: &str| {
            let names: Vec<String> = list(text).map(str::to_lowercase).collect();
            (!names.is_empty() && !text.contains('*')).then_some(names)
        };
        self.value("client_names", "list whole names, such as shop.example, billing", names)
    }

    fn listed_nodes(&self) -> Result<Option<Vec<Peer>>, String> {
        let Some(text) = self.text("nodes")? else { return Ok(None) };
        self.forbid(
            &["starting_port"],
            "contradicts nodes, which gives every port; remove one of the two",
        )?;
        let mut nodes: Vec<Peer> = Vec::new();
        for item in list(&text) {
            let (host, port) = address::split(item).map_err(|cause| format!("nodes: {cause}"))?;
            let node = Peer::new(nodes.len().to_string(), address::join(&host, port));
            if address::reachable(&host) != host {
                return Err(format!(
                    "nodes has {item}, which no other node can reach; write the node's own address there, and set host={host}"
                ));
            } else if nodes.iter().any(|other| other.address == node.address) {
                return Err(format!("nodes has {item} twice; give each node its own address"));
            }
            nodes.push(node);
            if nodes.len() > limits::NODES {
                return Err(format!("nodes has more than {} addresses; list fewer", limits::NODES));
            }
        }
        match self.number("cluster_size", 1..=limits::NODES)? {
            _ if nodes.is_empty() => {
                Err("nodes is empty; list addresses such as a:8080, b:8080".into())
            }
            Some(size) if size != nodes.len() => Err(format!(
                "cluster_size is {size}, but nodes lists {}; remove cluster_size",
                nodes.len()
            )),
            _ => Ok(Some(nodes)),
        }
    }

    fn consecutive_nodes(&self, host: Option<&str>) -> Result<Vec<Peer>, String> {
        let first = self.required("starting_port", 1..=65535, 8080)?;
        let size = self.required("cluster_size", 1..=limits::NODES, 5)?;
        if first + size - 1 > 65535 {
            return Err(format!(
                "starting_port {first} and cluster_size {size} need ports past 65535; \
                 set starting_port to {} or less",
                65536 - size
            ));
        }
        let host = address::reachable(host.unwrap_or("127.0.0.1"));
        let node = |index: usize| {
            Peer::new(index.to_string(), address::join(host, (first + index) as u16))
        };
        Ok((0..size).map(node).collect())
    }
}
