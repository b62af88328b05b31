//! Which configuration a command uses, and which node it talks to.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use super::output::Output;
use crate::{Client, Config, Peer, Result, address, files, text};

pub const DEFAULT_FILE: &str = "config.ini";

/// The given file, or ./config.ini, or `None` if there is neither.
pub fn config_file(given: Option<&Path>) -> Option<&Path> {
    given.or(Some(Path::new(DEFAULT_FILE)).filter(|path| files::is_there(path).unwrap_or(true)))
}

pub fn load_config(given: Option<&Path>) -> Result<Config> {
    config_file(given).map_or_else(|| Config::new(5, 1, 1), Config::load)
}

#[derive(clap::Args)]
pub struct Target {
    /// The node to ask [default: 0; for `status`, `compact` and `load`, every node]
    #[arg(long, value_name = "I", value_parser = node_number)]
    node: Option<usize>,
    /// The cluster's configuration [default: ./config.ini]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The node to ask, by its address
    #[arg(long, value_name = "HOST:PORT", conflicts_with = "node", value_parser = checked_address)]
    addr: Option<String>,
    /// The certificates to use [default: the configuration's tls_dir]
    #[arg(long, value_name = "DIR")]
    tls_dir: Option<PathBuf>,
    /// How long to wait for a reply, such as 500ms
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    pub timeout: Option<Duration>,
    #[command(flatten)]
    pub output: Output,
}

fn node_number(text: &str) -> Result<usize, &'static str> {
    text.parse().map_err(|_| "give a node's number, or reach one that has joined with --addr")
}

pub fn checked_address(text: &str) -> Result<String> {
    address::split(text).map(|(host, port)| address::join(&host, port))
}

impl Target {
    /// A client of the chosen node.
    pub fn client(&self) -> Result<Client> {
        let config = self.config()?;
        let named = self.addr.as_ref().map(|address| Peer::new("", address));
        let node = named.as_ref().map_or_else(|| config.node(self.node.unwrap_or(0)), Ok)?;
        Ok(self.timed(Client::for_node(&config, node)?))
    }

    fn config(&self) -> Result<Config> {
        let mut config = match load_config(self.config.as_deref()) {
            // With an address, a ./config.ini that happens to lie here must not get in the way.
            Err(_) if self.addr.is_some() && self.config.is_none() => Config::new(1, 1, 1)?,
            loaded => loaded?,
        };
        config.tls_dir = self.tls_dir.clone().or(config.tls_dir);
        Ok(config)
    }

    /// A new client of the chosen node, or of each node if none was chosen.
    pub fn clients(&self) -> Result<Vec<Client>> {
        if self.names_a_node() {
            return Ok(vec![self.client()?]);
        }
        let config = self.config()?;
        config.nodes.iter().map(|node| Ok(self.timed(Client::for_node(&config, node)?))).collect()
    }

    pub fn names_a_node(&self) -> bool {
        self.node.is_some() || self.addr.is_some()
    }

    fn timed(&self, client: Client) -> Client {
        self.timeout.map_or(client.clone(), |timeout| client.with_timeout(timeout))
    }

    /// The flags that reach the same node again, for a command that we suggest.
    pub fn flags(&self) -> String {
        let given = [
            ("config", self.config.as_ref().map(|path| path.display().to_string())),
            ("node", self.node.map(|node| node.to_string())),
            ("addr", self.addr.clone()),
            ("tls-dir", self.tls_dir.as_ref().map(|path| path.display().to_string())),
        ];
        let flag = |(name, value): (_, Option<String>)| {
            let value = value?;
            let separator = if value.starts_with('-') { '=' } else { ' ' };
            Some(format!(" --{name}{separator}{}", text::shell_word(&value)))
        };
        given.into_iter().filter_map(flag).collect()
    }
}
