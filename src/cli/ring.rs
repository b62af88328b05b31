//! `dynamo leave` and `remove`, and a ring's part of `status`.

use std::time::Duration;

use futures::future::join_all;
use serde_json::json;

use super::{output, target::Target};
use crate::{Client, Error, Peer, Placement, Result, RingStatus, ZoneStatus, text};

const POLL: Duration = Duration::from_millis(100);
const GLANCE: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Leave {
    /// Return at once. The data still moves, and `status` shows it
    #[arg(long)]
    no_wait: bool,
    #[command(flatten)]
    target: Target,
}

impl Leave {
    pub async fn run(self) -> Result<()> {
        let client = self.target.client()?;
        client.leave().await?;
        let is_busy = |ring: &RingStatus| !self.no_wait && ring.state != "left";
        watch(std::slice::from_ref(&client), is_busy).await?;
        let state = if self.no_wait {
            "is leaving; stop it once its status says left"
        } else {
            "has left, and may be stopped"
        };
        self.target.output.show(json!({}), format_args!("{} {state}", client.address()));
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Remove {
    /// The id of the lost node. Ask any other
    id: String,
    /// Return at once. The data still moves, and `status` shows it
    #[arg(long)]
    no_wait: bool,
    #[command(flatten)]
    target: Target,
}

impl Remove {
    pub async fn run(self) -> Result<()> {
        // The default node may well be the one that is lost.
        let mut answering =
            Err(Error::Invalid("ask another node than the one to remove, or use `leave`".into()));
        for client in self.target.clients()? {
            match client.status().await {
                Ok(status) if status.id == self.id => {}
                Ok(_) => {
                    answering = Ok(client);
                    break;
                }
                Err(error) => answering = Err(error),
            }
        }
        let client = answering?;
        let at_risk = partitions_with_no_other_owner(&client, &self.id).await?;
        client.remove(&self.id).await?;
        if at_risk > 0 {
            output::note(format_args!(
                "warning: no owner of {at_risk} partitions is up; their keys are missing, unless a node with a copy starts again"
            ));
        }
        let members = client.status().await?.ring.unwrap_or_default().members;
        let alive: Vec<Client> = members
            .iter()
            .filter(|member| member.health == "alive")
            .map(|member| client.at(&member.address))
            .collect();
        watch(&alive, |ring| !self.no_wait && ring.partitions_to_fill > 0).await?;
        let rest = if self.no_wait { "; its data is still being copied" } else { "" };
        self.target
            .output
            .show(json!({}), format_args!("node {} is removed{rest}", text::printable(&self.id)));
        Ok(())
    }
}

/// Those of a node for which no other owner answers.
async fn partitions_with_no_other_owner(client: &Client, id: &str) -> Result<usize> {
    let Placement { nodes, owners } = client.placement().await?;
    let answers = async |node: &Peer| {
        node.id != id && client.at(node.address()).with_timeout(GLANCE).status().await.is_ok()
    };
    let is_up = join_all(nodes.iter().map(answers)).await;
    let is_at_risk = |owners: &&Vec<usize>| {
        owners.iter().any(|owner| nodes.get(*owner).is_some_and(|node| node.id == id))
            && !owners.iter().any(|owner| is_up.get(*owner) == Some(&true))
    };
    Ok(owners.iter().filter(is_at_risk).count())
}

/// Reports on the nodes that are busy, at most once a second, until none is.
async fn watch(nodes: &[Client], is_busy: impl Fn(&RingStatus) -> bool) -> Result<()> {
    let mut shown = String::new();
    for poll in 0u64.. {
        let mut busy = Vec::new();
        for status in join_all(nodes.iter().map(Client::status)).await {
            let status = status?;
            if let Some(ring) = status.ring.filter(&is_busy) {
                let down = ring.members.iter().filter(|member| member.health != "alive");
                let down: String = down
                    .map(|member| format!(", node {} is {}", member.id, member.health))
                    .collect();
                busy.push(format!("node {}: {}{down}", status.id, progress(&ring)));
            }
        }
        let line = busy.join("; ");
        if busy.is_empty() {
            break;
        } else if poll % 10 == 0 && line != shown {
            output::note(text::printable(&line));
            shown = line;
        }
        tokio::time::sleep(POLL).await;
    }
    Ok(())
}

/// A node's state, with the transfers that it has under way.
pub fn progress(ring: &RingStatus) -> String {
    if ring.state == "outdated" {
        return "outdated: start it with an empty folder".into();
    }
    let mut words = ring.state.clone();
    if ring.partitions_to_fill > 0 {
        words += &format!(
            ", {} partitions to go, {} keys received",
            ring.partitions_to_fill, ring.keys_filled
        );
    }
    if ring.keys_to_hand_over > 0 {
        let keys = if ring.keys_to_hand_over == 1 { "key" } else { "keys" };
        words += &format!(", {} {keys} to hand over", ring.keys_to_hand_over);
    }
    if !ring.reaping_waits_for.is_empty() {
        words += &format!(", keeps tombstones for node {}", ring.reaping_waits_for.join(", "));
    }
    words
}

pub fn members(ring: &RingStatus) -> String {
    let mut rows =
        vec![["member", "health", "weight", "partitions", "share"].map(String::from).to_vec()];
    rows[0].extend(ring.zones.as_ref().map(|_| "zone".into()));
    let slots: u64 = ring.members.iter().map(|member| member.partitions).sum();
    for member in &ring.members {
        let share = format!("{:.1}%", 100.0 * member.partitions as f64 / slots.max(1) as f64);
        let health = format!("{}{}", member.health, if member.leaving { ", leaving" } else { "" });
        let mut row = vec![
            member.id.clone(),
            health,
            member.weight.to_string(),
            member.partitions.to_string(),
            share,
        ];
        row.extend(member.zone.clone());
        rows.push(row);
    }
    text::table(&rows) + &ring.zones.as_ref().map(zones).unwrap_or_default()
}

/// A line for each thing that is not as it should be.
fn zones(ZoneStatus { waiting_for, copies_to_move, uneven }: &ZoneStatus) -> String {
    let mut lines = Vec::new();
    if !waiting_for.is_empty() {
        lines.push(format!(
            "zones: nothing moves until these nodes have one too: {}",
            waiting_for.join(", ")
        ));
    }
    if *copies_to_move > 0 {
        lines.push(format!("zones: {copies_to_move} copies of partitions are still to move, while every member is up"));
    }
    if !uneven.is_empty() {
        lines.push(format!("warning: shares cannot be even, since these zones have too much or too little weight: {}", uneven.join(", ")));
    }
    lines.iter().map(|line| format!("\n{}", text::printable(line))).collect()
}
