//! `dynamo bench`.

use std::time::Duration;

use futures::future::try_join_all;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::{data::QuorumFlags, output, target::Target};
use crate::{
    Quorum, Quorums, Result,
    cli::load::{KeyWorker, Measurement, Operation, measure},
};

#[derive(clap::Args)]
pub struct Bench {
    /// Clients, each with its own connection and one request in flight
    #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u16).range(1..=4000))]
    clients: u16,
    /// Seconds of puts, and then as many of gets
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    seconds: u64,
    /// The bytes of each value
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(..=4 << 20))]
    value_size: u32,
    /// The keys to write, under bench/. They are deleted afterwards
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=50_000_000))]
    keys: u32,
    #[command(flatten)]
    quorums: QuorumFlags,
    #[command(flatten)]
    target: Target,
}

impl Bench {
    pub async fn run(self) -> Result<()> {
        let run: u32 = rand::random();
        let clients = usize::from(self.clients);
        let mut workers = Vec::new();
        while workers.len() < clients {
            for client in self.target.clients()?.into_iter().take(clients - workers.len()) {
                let is_ring = client.status().await?.ring.is_some();
                let client = if is_ring { client.whole_ring().await? } else { client };
                let prefix = format!("bench/{run:08x}/{}", workers.len());
                let (keys, bytes) = (self.keys as usize / clients, self.value_size as usize);
                workers.push(KeyWorker::new(self.quorums.apply(client), &prefix, keys, bytes));
            }
        }
        self.warn_if_nodes_are_down().await?;
        let puts = self.phase(&mut workers, Operation::Put).await;
        let gets = self.phase(&mut workers, Operation::Get).await;
        let json = json!({ "puts": puts.to_json(), "gets": gets.to_json() });
        self.target.output.show(json, format_args!("puts {puts}\ngets {gets}"));
        let cleaned = try_join_all(workers.iter().map(KeyWorker::clean_up)).await;
        puts.first_error.or(gets.first_error).map_or(cleaned.map(drop), Err)
    }

    /// In course mode a request that reaches too few nodes is no error, and would pass for a fast one.
    async fn warn_if_nodes_are_down(&self) -> Result<()> {
        let everyone = Quorums { r: Some(Quorum::All), ..Quorums::default() };
        if let Ok(read) = self.target.client()?.with_quorums(everyone).get("bench/").await
            && read.acks < read.required
        {
            output::note(format_args!(
                "warning: only {} of {} nodes answer, so requests may reach fewer than R or W",
                read.acks, read.required
            ));
        }
        Ok(())
    }

    async fn phase(&self, workers: &mut Vec<KeyWorker>, operation: Operation) -> Measurement {
        const TICKS_PER_SECOND: u32 = 10;
        workers.iter_mut().for_each(|worker| worker.operation = operation);
        let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}%");
        let bar = ProgressBar::new(self.seconds * u64::from(TICKS_PER_SECOND))
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
            .with_message(format!("{operation:?}s"));
        let mut ticks = tokio::time::interval(Duration::from_secs(1) / TICKS_PER_SECOND);
        let mut load = std::pin::pin!(measure(workers, Duration::from_secs(self.seconds)));
        loop {
            tokio::select! {
                _ = ticks.tick() => bar.inc(1),
                measured = &mut load => {
                    bar.finish_and_clear();
                    return measured;
                }
            }
        }
    }
}
