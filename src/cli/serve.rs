//! `dynamo serve`.

use std::{path::PathBuf, time::Duration};

use super::{output, signals::Signals, target};
use crate::{
    Config, Error, Peer, Result, address,
    cluster::{NodeSpec, RunningNode},
    limits,
    ring::Joining,
};

const CLOSED_WITHIN: Duration = Duration::from_secs(15);

/// Names the one node to run, as for a submission of the assignment.
pub const NODE_VARIABLE: &str = "DYNAMO_NODE";
/// Beside it, makes that node a newcomer, which joins through the node with this number.
pub const JOIN_VARIABLE: &str = "DYNAMO_JOIN";

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("one_node").args(["node", "id"])))]
pub struct Serve {
    /// The cluster's configuration [default: ./config.ini]
    config: Option<PathBuf>,
    /// Run only this node. The others may start before or after it [default: the number in
    /// DYNAMO_NODE, or else all]
    #[arg(long, value_name = "I")]
    node: Option<usize>,
    /// Run one more node for a ring, with this id
    #[arg(long, value_name = "NAME", requires_all = ["listen", "join"])]
    id: Option<String>,
    /// The address that the new node, or that of --node, listens on
    #[arg(long, value_name = "HOST:PORT", requires = "one_node", value_parser = target::checked_address)]
    listen: Option<String>,
    /// The address under which others reach it [default: that of --listen]
    #[arg(long, value_name = "HOST:PORT", requires = "id", value_parser = target::checked_address)]
    advertise: Option<String>,
    /// A member of the ring. Give several, and one that answers is enough
    #[arg(long, value_name = "HOST:PORT", requires = "id", value_delimiter = ',', value_parser = target::checked_address)]
    join: Vec<String>,
    /// What the new node's share is proportional to [default: 1]
    #[arg(long, requires = "id", value_parser = clap::value_parser!(u16).range(1..=i64::from(limits::WEIGHT)))]
    weight: Option<u16>,
    /// The new node's zone. The founders' are in the configuration, as `zones`
    #[arg(long, requires = "id", value_parser = zone)]
    zone: Option<String>,
    /// The node's address has changed, and this is no copy. Only needed when the node asks for it
    #[arg(long)]
    moved: bool,
}

fn zone(text: &str) -> Result<String, &'static str> {
    address::zone(text).ok_or("use 1 to 64 letters, digits, `-`, `_` and `.`")
}

fn number_in(variable: &str) -> Option<usize> {
    std::env::var(variable).ok()?.parse().ok()
}

impl Serve {
    pub async fn run(mut self) -> Result<()> {
        if self.node.is_none() && self.id.is_none() {
            self.node = number_in(NODE_VARIABLE);
        }
        // First of all, so that a signal which follows `ready` at once is not missed.
        let mut signals =
            Signals::new().map_err(|error| Error::Io(format!("no signals: {error}")))?;
        let mut config = target::load_config(self.config.as_deref())?;
        if let Some(seed) = number_in(JOIN_VARIABLE) {
            self.become_a_newcomer(config.node(seed)?, seed)?;
        }
        config.has_moved = self.moved;
        config.zone.clone_from(&self.zone);
        if target::config_file(self.config.as_deref()).is_none() {
            let defaults = config.to_string().lines().skip(1).collect::<Vec<_>>().join(", ");
            output::line(format_args!("no config.ini here, so using the defaults: {defaults}"));
        }
        let specs = self.nodes(&config)?;
        let is_whole = self.node.is_none() && self.id.is_none();
        let started = tokio::select! {
            started = RunningNode::start_all(&config, &specs) => started?,
            _ = signals.next() => return Ok(()),
        };

        let (mut nodes, mut running) = (Vec::new(), Vec::new());
        for (spec, started) in specs.iter().zip(started) {
            let Some(started) = started else {
                output::line(format_args!(
                    "node {}  has left the ring, and is not started",
                    spec.me.id
                ));
                continue;
            };
            output::line(format_args!("node {}  {}", spec.me.id, spec.me.address));
            nodes.push(spec);
            running.push(started);
        }
        let scheme = if config.tls_dir.is_some() { "https" } else { "http" };
        output::line(format_args!("dashboard  {scheme}://{}/", nodes[0].me.address));
        let which = if is_whole {
            format!("{} nodes", nodes.len())
        } else {
            format!("node {}", nodes[0].me.id)
        };
        let mode = config
            .ring
            .as_ref()
            .map_or("course mode".into(), |ring| format!("ring mode, N={}", ring.n_value));
        let (r, w) = (config.r_value, config.w_value);
        output::line(format_args!(
            "ready: {which}, {mode}, R={r}, W={w}, tarpc and HTTP on each port. Ctrl-C stops."
        ));
        let signal = signals.next().await;
        if !config.is_the_courses() {
            tracing::info!("stopping {which}, at {signal}");
        }
        // A second signal is from someone who will not wait.
        tokio::select! { () = RunningNode::drain(&running) => {} () = signals.next_insisting() => {} }
        close(running).await?;
        // After a hang-up, nobody is there to read it.
        if signal != "SIGHUP" {
            output::line("stopped");
        }
        Ok(())
    }

    /// Its port follows from its number, as the founders' do.
    fn become_a_newcomer(&mut self, seed: &Peer, seed_number: usize) -> Result<()> {
        let Some(node) = self.node.take() else { return Ok(()) };
        let (host, seed_port) = address::split(&seed.address)?;
        let port = node
            .checked_sub(seed_number)
            .and_then(|gap| seed_port.checked_add(gap.try_into().ok()?));
        let port =
            port.ok_or_else(|| Error::Config(format!("there is no port for node {node}")))?;
        self.id = Some(node.to_string());
        self.listen = Some(address::join(&host, port));
        self.join = vec![seed.address.to_string()];
        Ok(())
    }

    fn nodes(&self, config: &Config) -> Result<Vec<NodeSpec>> {
        let (Some(id), Some(listen)) = (&self.id, &self.listen) else {
            let founders = self.node.map_or(Ok(&config.nodes[..]), |index| {
                config.node(index).map(std::slice::from_ref)
            })?;
            let listen = self.listen.as_deref().map(address::split).transpose()?;
            let spec = |node| {
                NodeSpec::founder(config, node)
                    .map(|spec| NodeSpec { listen: listen.clone().unwrap_or(spec.listen), ..spec })
            };
            return founders.iter().map(spec).collect();
        };
        if config.ring.is_none() {
            return Err(Error::Config(
                "only a ring can be joined, and the configuration has no mode=ring".into(),
            ));
        }
        let (host, port) = address::split(listen)?;
        if self.advertise.is_none() && address::reachable(&host) != host {
            return Err(Error::Config(format!(
                "no other node can reach {listen}; add --advertise HOST:PORT"
            )));
        }
        let me = Peer::new(id, self.advertise.as_ref().unwrap_or(listen));
        let (advertised, _) = address::split(&me.address)?;
        if address::reachable(&advertised) != advertised {
            return Err(Error::Config(format!(
                "no other node can reach {}; advertise this host's own address",
                me.address
            )));
        }
        address::check_peer(&me).map_err(|error| Error::Config(error.to_string()))?;
        let joining = Joining { seeds: self.join.clone(), weight: self.weight.unwrap_or(1) };
        Ok(vec![NodeSpec { me, listen: (host, port), joining: Some(joining) }])
    }
}

/// A disk that hangs must not keep the process from ending.
async fn close(nodes: Vec<RunningNode>) -> Result<()> {
    let (closed, wait) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || {
        drop(nodes);
        closed.send(())
    });
    tokio::time::timeout(CLOSED_WITHIN, wait).await.map(drop).map_err(|_| {
        Error::Io(format!(
            "the disk has not finished within {CLOSED_WITHIN:?}; stopping as after a kill"
        ))
    })
}
