//! `dynamo gossip`, `crash`, `recover` and `compact`.

use std::process::ExitCode;

use serde_json::json;

use super::{output, survey::Survey, target::Target};
use crate::{Error, Result, http, text};

pub async fn gossip(target: Target) -> Result<()> {
    let reply = target.client()?.gossip_and_warn(&mut output::warn).await?;
    let mut rows = vec![vec!["node".into(), "sent".into(), "still pending".into()]];
    for peer in &reply.peers {
        rows.push(vec![peer.node.clone(), peer.sent.to_string(), peer.pending.to_string()]);
    }
    target.output.show(&reply, text::table(&rows));
    Ok(())
}

#[derive(clap::Args)]
pub struct Crash {
    seconds: u64,
    #[command(flatten)]
    target: Target,
}

impl Crash {
    pub async fn run(self) -> Result<()> {
        let client = self.target.client()?;
        client.crash(self.seconds).await?;
        let summary = format_args!("{} is crashed for {} s", client.address(), self.seconds);
        self.target.output.show(json!({}), summary);
        Ok(())
    }
}

pub async fn recover(target: Target) -> Result<()> {
    let client = target.client()?;
    client.recover().await?;
    target.output.show(json!({}), format_args!("{} is up", client.address()));
    Ok(())
}

/// One node after another, so that the rest keep serving. Fails if one is not compacted.
pub async fn compact(target: Target) -> Result<ExitCode> {
    let mut first_error = None;
    for client in Survey::of(&target).await?.clients {
        let Err(error) = client.compact().await else {
            output::note(format_args!("{} is compacted", client.address()));
            continue;
        };
        output::note(format_args!("{} is not compacted: {error}", client.address()));
        // The next disk may be just as full, and the cluster must not lose another node's.
        let is_disk_error = matches!(error, Error::Io(_));
        first_error.get_or_insert(error);
        if is_disk_error {
            output::note("No further node is compacted. Mend that disk first.");
            break;
        }
    }
    let Some(error) = first_error else {
        target.output.show(json!({}), "ok");
        return Ok(ExitCode::SUCCESS);
    };
    target.output.show(http::json::error(&error), "failed");
    Ok(ExitCode::FAILURE)
}
