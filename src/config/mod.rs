//! A cluster's settings. `syntax` reads the lines of a file, `paths` finds the folders that they
//! name, and `keys` gives them meaning.

mod keys;
mod paths;
mod read;
mod syntax;
#[cfg(test)]
mod tests;

use std::{
    fmt,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    str::FromStr,
    time::Duration,
};

use crate::{Error, Peer, Result, causality::Versioning, limits, text};
use read::Settings;
pub(crate) use syntax::quote;

/// A checked configuration. The keys are described in `docs/reference/configuration.md`.
///
/// ```
/// use mydynamo::Config;
///
/// let config = Config::new(5, 2, 2)?.with("request_timeout", "500ms")?;
/// assert_eq!(config.nodes()[4].address(), "127.0.0.1:8084");
/// assert_eq!(config.to_string().parse::<Config>()?, config);
/// # Ok::<(), mydynamo::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// The keys as they were given, from which all the other fields follow.
    settings: Settings,
    pub(crate) nodes: Vec<Peer>,
    /// Without one, a node listens on the host of its own address.
    pub(crate) host: Option<String>,
    pub(crate) r_value: usize,
    pub(crate) w_value: usize,
    pub(crate) versioning: Versioning,
    pub(crate) request_timeout: Duration,
    pub(crate) gossip_interval: Option<Duration>,
    pub(crate) max_clock_entries: usize,
    /// `None` in course mode.
    pub(crate) ring: Option<RingSettings>,
    /// `None` keeps everything in memory.
    pub(crate) disk: Option<DiskSettings>,
    pub(crate) tls_dir: Option<PathBuf>,
    pub(crate) allow_plaintext: bool,
    /// `None` leaves it to where the node listens.
    pub(crate) allow_crash: Option<bool>,
    pub(crate) extra_names: Vec<String>,
    /// `None` lets in every certificate of the CA.
    pub(crate) client_names: Option<Vec<String>>,
    /// `None` leaves it to the machine.
    pub(crate) memory_limit: Option<usize>,
    /// No key, but `serve --moved`.
    pub(crate) has_moved: bool,
    /// No key, but `serve --zone`.
    pub(crate) zone: Option<String>,
    /// No key either: the nodes that this one calls without a socket.
    pub(crate) neighbours: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct DiskSettings {
    pub data_dir: PathBuf,
    pub engine: EngineKind,
    /// How long a write may stay unsynced after its reply. `None` is `sync = always`.
    pub write_buffer: Option<Duration>,
}

impl DiskSettings {
    pub fn folder_of(&self, node: &str) -> PathBuf {
        self.data_dir.join(format!("node-{node}"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EngineKind {
    Fjall,
    Redb,
}

impl EngineKind {
    pub fn name(self) -> &'static str {
        if self == EngineKind::Fjall { "fjall" } else { "redb" }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct RingSettings {
    pub n_value: usize,
    pub partitions: usize,
    pub anti_entropy_interval: Option<Duration>,
    /// One for each founder.
    pub weights: Vec<u16>,
    /// One for each founder, or none.
    pub zones: Vec<String>,
    pub cluster_name: Option<String>,
    /// `None` keeps tombstones for ever.
    pub tombstone_lifetime: Option<Duration>,
}

impl Config {
    /// Whether these are the handout's nodes, in memory. They log only what is wrong.
    pub(crate) fn is_the_courses(&self) -> bool {
        self.ring.is_none() && self.disk.is_none()
    }

    /// `cluster_size` nodes from port 8080, with these R and W and every other key at its default.
    pub fn new(cluster_size: usize, r_value: usize, w_value: usize) -> Result<Self> {
        format!(
            "starting_port=8080\nr_value={r_value}\nw_value={w_value}\ncluster_size={cluster_size}"
        )
        .parse()
    }

    /// Reads an ini file. Paths in it are relative to its own folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let in_file = |problem: String| Error::Config(format!("{}: {problem}", path.display()));
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(limits::MIB as u64 + 1).read_to_end(&mut bytes))
            .map_err(|error| in_file(format!("cannot be read: {error}; check the path")))?;
        if bytes.len() > limits::MIB {
            return Err(in_file("is over 1 MiB, so it is no configuration; check the path".into()));
        }
        let lines = syntax::parse(&text::decode(&bytes)).map_err(in_file)?;
        paths::resolve(lines, &path.with_file_name("")).and_then(keys::interpret).map_err(in_file)
    }

    /// Sets one key, as a line of the file would.
    pub fn with(self, key: &str, value: impl ToString) -> Result<Self> {
        let mut settings = self.settings;
        settings.insert(keys::known(key).map_err(Error::Config)?, value.to_string());
        keys::interpret(settings).map_err(Error::Config)
    }

    /// The nodes that the cluster starts with. Node `i` has the id `"i"`.
    pub fn nodes(&self) -> &[Peer] {
        &self.nodes
    }

    /// R: the nodes that a get reads.
    pub fn r_value(&self) -> usize {
        self.r_value
    }

    /// W: the copies that a put makes before it replies.
    pub fn w_value(&self) -> usize {
        self.w_value
    }

    /// Newcomers of a test's cluster get the zones of the founders in turn.
    pub(crate) fn with_zone_for(mut self, newcomer: usize) -> Config {
        let zones = self.ring.as_ref().map_or(&[][..], |ring| &ring.zones);
        self.zone = zones.iter().cycle().nth(newcomer).filter(|_| newcomer >= zones.len()).cloned();
        self
    }

    /// Whether the nodes are on consecutive ports, and not listed one by one.
    pub(crate) fn has_starting_port(&self) -> bool {
        self.settings.contains_key("starting_port")
    }

    /// Node `index`, or an error that says which nodes there are.
    pub(crate) fn node(&self, index: usize) -> Result<&Peer> {
        self.nodes.get(index).ok_or_else(|| {
            let last = self.nodes.len() - 1;
            Error::Config(format!("there is no node {index}: the cluster has nodes 0 to {last}"))
        })
    }
}

/// Reads the text of an ini file.
impl FromStr for Config {
    type Err = Error;

    fn from_str(ini: &str) -> Result<Self> {
        syntax::parse(&text::decode(ini.as_bytes()))
            .and_then(|lines| paths::resolve(lines, Path::new("")))
            .and_then(keys::interpret)
            .map_err(Error::Config)
    }
}

/// Writes an ini file.
impl fmt::Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "[{}]", syntax::SECTION)?;
        self.settings
            .iter()
            .try_for_each(|(key, value)| writeln!(f, "{key}={}", syntax::quote(value)))
    }
}
