//! The `dynamo` command: its arguments and exit codes.

mod admin;
mod backup;
mod bench;
mod certs;
mod data;
mod demo;
mod folders;
mod keys;
pub mod load;
mod output;
mod ring;
mod serve;
mod signals;
mod status;
mod survey;
mod target;

use std::{ffi::OsString, process::ExitCode};

use clap::{Parser, Subcommand};
use tracing::Level;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::{Error, Result, http::json, text};
use output::Output;
#[cfg(feature = "unstable")]
pub use serve::{JOIN_VARIABLE, NODE_VARIABLE};
use target::Target;

/// A Dynamo key-value store. With no command, it serves the cluster of ./config.ini.
#[derive(Parser)]
#[command(
    name = "dynamo",
    version,
    args_conflicts_with_subcommands = true,
    after_help = "Exit codes: 0 success, 1 a failed operation, 2 usage, 3 configuration."
)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: serve::Serve,
}

#[derive(Subcommand)]
enum Command {
    /// Run the cluster, or one of its nodes
    Serve(serve::Serve),
    /// Write a value, replacing what a read finds
    Put(data::Put),
    /// Read a key, with its siblings if puts have conflicted
    Get(data::Get),
    /// Delete a key
    Delete(data::Delete),
    /// List keys in order
    Keys(keys::Keys),
    /// Make a node push its pending versions to the others
    Gossip(Target),
    /// Make a node act as if it were down
    Crash(admin::Crash),
    /// End a node's crash early
    Recover(Target),
    /// Show the state of every node, or of one
    Status(status::ShowStatus),
    /// Write every key of a running cluster to a file, as lines of JSON
    Dump(backup::Dump),
    /// Put the keys of such a file into a running cluster
    Load(backup::Load),
    /// Give the disk space of replaced and deleted values back now, on every node or on one
    Compact(Target),
    /// Make a node hand its data over and leave its ring
    Leave(ring::Leave),
    /// Take a node that is lost for good out of a ring
    Remove(ring::Remove),
    /// Play the Dynamo paper's conflict, or tour a ring, on a cluster of its own
    Demo {
        #[arg(value_enum, default_value = "paper")]
        part: demo::Part,
    },
    /// Load a cluster, and report throughput and latency
    Bench(bench::Bench),
    /// Make a certificate authority, and certificates for the nodes and their clients
    Certs(certs::Certs),
    /// Make copies of a ring's folders a ring of their own, with another name and other addresses
    Restore(folders::Restore),
    /// Set a stopped node's damaged folder aside, and make a new one from what can be read
    Salvage(folders::Salvage),
}

impl Command {
    async fn run(self) -> Result<ExitCode> {
        match self {
            Command::Get(get) => return get.run().await,
            Command::Compact(target) => return admin::compact(target).await,
            Command::Status(status) => return status.run().await,
            Command::Serve(serve) => serve.run().await,
            Command::Put(put) => put.run().await,
            Command::Delete(delete) => delete.run().await,
            Command::Keys(keys) => keys.run().await,
            Command::Gossip(target) => admin::gossip(target).await,
            Command::Dump(dump) => dump.run().await,
            Command::Load(load) => load.run().await,
            Command::Crash(crash) => crash.run().await,
            Command::Recover(target) => admin::recover(target).await,
            Command::Leave(leave) => leave.run().await,
            Command::Remove(remove) => remove.run().await,
            Command::Demo { part } => demo::run(part).await,
            Command::Certs(certs) => certs.run(),
            Command::Restore(restore) => restore.run().await,
            Command::Salvage(salvage) => salvage.run().await,
            Command::Bench(bench) => bench.run().await,
        }
        .map(|()| ExitCode::SUCCESS)
    }
}

/// The `main` of the `dynamo` binary.
pub fn run_command(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    use clap::{CommandFactory, FromArgMatches};
    let matches = Arguments::command().get_matches_from(arguments);
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let as_json = |(_, matches): (_, &clap::ArgMatches)| {
        matches!(matches.try_get_one("json"), Ok(Some(true)))
    };
    let output = Output { json: matches.subcommand().is_some_and(as_json) };
    // A cluster in one process needs more sockets than the usual soft limit allows.
    let _ = rlimit::increase_nofile_limit(1 << 16);

    let command = arguments.command.unwrap_or(Command::Serve(arguments.serve));
    start_logging(if matches!(command, Command::Serve(_)) { Level::INFO } else { Level::WARN });
    let runtime = tokio::runtime::Runtime::new().map_err(|error| Error::Io(error.to_string()));
    let outcome = runtime.and_then(|runtime| runtime.block_on(command.run()));
    outcome.and_then(|code| output::check_written().map(|()| code)).unwrap_or_else(|error| {
        if output.json {
            output::line(json::error(&error));
        }
        output::note(format_args!("error: {}", text::printable(error.to_string())));
        ExitCode::from(if matches!(error, Error::Config(_)) { 3 } else { 1 })
    })
}

/// `RUST_LOG` outranks `level`.
fn start_logging(level: Level) {
    let asked = std::env::var("RUST_LOG").ok().and_then(|filter| filter.parse().ok());
    let filter = asked.unwrap_or_else(|| Targets::new().with_target("mydynamo", level));
    // After a hang-up there may be no terminal, and a complaint about that would panic.
    let to_stderr = tracing_subscriber::fmt::layer().with_writer(std::io::stderr);
    let to_stderr = to_stderr.with_target(false).log_internal_errors(false);
    let _ = tracing_subscriber::registry().with(to_stderr).with(filter).try_init();
    crate::storage::log_fjall();
}
