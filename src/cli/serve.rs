//! `dynamo serve`.

use std::path::PathBuf;

use futures::future::try_join_all;

use super::{output, target};
use crate::{Client, Error, Result, cluster::RunningNode};

#[derive(clap::Args)]
pub struct Serve {
    /// The cluster's configuration [default: ./config.ini]
    config: Option<PathBuf>,
    /// Run only this node. The others may start before or after it
    #[arg(long, value_name = "I")]
    node: Option<usize>,
}

impl Serve {
    pub async fn run(self) -> Result<()> {
        // First of all, so that a signal which follows `ready` at once is not missed.
        let stop = stop_signal().map_err(|error| Error::Io(format!("no signals: {error}")))?;
        let config = target::load_config(self.config.as_deref())?;
        if target::config_file(self.config.as_deref()).is_none() {
            let defaults = config.to_string().lines().skip(1).collect::<Vec<_>>().join(", ");
            output::line(format_args!("no config.ini here, so using the defaults: {defaults}"));
        }
        let nodes = match self.node {
            Some(index) => vec![config.node(index)?.clone()],
            None => config.nodes.clone(),
        };
        let running = RunningNode::start_all(&config, &nodes).await?;
        let answers =
            nodes.iter().map(async |node| Client::for_node(&config, node)?.status().await);
        try_join_all(answers).await?;

        for node in &nodes {
            output::line(format_args!("node {}  {}", node.id, node.address));
        }
        let (size, r, w) = (config.nodes.len(), config.r_value, config.w_value);
        output::line(format_args!(
            "ready: {} of {size} nodes, R={r}, W={w}, tarpc and HTTP on each port. Ctrl-C stops.",
            nodes.len()
        ));
        stop.await;
        drop(running);
        output::line("stopped");
        Ok(())
    }
}

#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! { _ = interrupt.recv() => {} _ = terminate.recv() => {} }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
