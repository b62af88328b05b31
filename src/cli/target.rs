//! Which configuration a command uses, and which node it talks to.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use super::output::Output;
use crate::{Client, Config, Result, address, text};

pub const DEFAULT_FILE: &str = "config.ini";

/// The given file, or ./config.ini, or `None` if there is neither.
pub fn config_file(given: Option<&Path>) -> Option<&Path> {
    given.or(Some(Path::new(DEFAULT_FILE)).filter(|path| path.exists()))
}

pub fn load_config(given: Option<&Path>) -> Result<Config> {
    config_file(given).map_or_else(|| Config::new(5, 1, 1), Config::load)
}

#[derive(clap::Args)]
pub struct Target {
    /// The node to ask [default: 0]
    #[arg(long, value_name = "I")]
    node: Option<usize>,
    /// The cluster's configuration [default: ./config.ini]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The node to ask, by its address
    #[arg(long, value_name = "HOST:PORT", conflicts_with = "node", value_parser = checked_address)]
    addr: Option<String>,
    /// How long to wait for a reply, such as 500ms
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    timeout: Option<Duration>,
    #[command(flatten)]
    pub output: Output,
}

pub fn checked_address(text: &str) -> Result<String> {
    address::split(text).map(|(host, port)| address::join(&host, port))
}

impl Target {
    /// A client of the chosen node.
    pub fn client(&self) -> Result<Client> {
        if let Some(address) = &self.addr {
            return Client::new(address).map(|client| self.timed(client));
        }
        let config = load_config(self.config.as_deref())?;
        let client = Client::for_node(&config, config.node(self.node.unwrap_or(0))?)?;
        Ok(self.timed(client))
    }

    /// A new client of the chosen node, or of each node if none was chosen.
    pub fn clients(&self) -> Result<Vec<Client>> {
        if self.names_a_node() {
            return Ok(vec![self.client()?]);
        }
        let config = load_config(self.config.as_deref())?;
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
        ];
        let flag = |(name, value): (_, Option<String>)| {
            Some(format!(" --{name} {}", text::shell_word(&value?)))
        };
        given.into_iter().filter_map(flag).collect()
    }
}
