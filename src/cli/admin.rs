//! `dynamo gossip`, `crash`, `recover`, `compact` and `status`.

use std::{
    collections::{BTreeMap, BTreeSet},
    process::ExitCode,
};

use futures::future::join_all;
use serde_json::{Value, json};

use super::{output, target::Target};
use crate::{
    Client, FeatureStatus, Result, RingStatus, Status, http, net::certificate::expiry_warning, text,
};

pub async fn gossip(target: Target) -> Result<()> {
    let client = target.client()?;
    let reply = client.gossip().await?;
    let mut rows = vec![vec!["node".into(), "sent".into(), "still pending".into()]];
    for peer in &reply.peers {
        rows.push(vec![peer.node.clone(), peer.sent.to_string(), peer.pending.to_string()]);
    }
    target.output.show(&reply, text::table(&rows));
    for peer in reply.peers.iter().filter(|peer| peer.pending > 0) {
        let node = text::printable(&peer.node);
        output::note(format_args!("warning: node {node} is still owed versions; it may be down"));
    }
    let members =
        client.status().await.ok().and_then(|status| status.ring).unwrap_or_default().members;
    for member in members.iter().filter(|member| member.health != "alive") {
        output::note(text::printable(format!(
            "warning: node {} is {}, and may have been left out",
            member.id, member.health
        )));
    }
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
        match client.compact().await {
            Ok(()) => output::note(format_args!("{} is compacted", client.address())),
            Err(error) => {
                output::note(format_args!("{} is not compacted: {error}", client.address()));
                first_error.get_or_insert(error);
            }
        }
    }
    let Some(error) = first_error else {
        target.output.show(json!({}), "ok");
        return Ok(ExitCode::SUCCESS);
    };
    target.output.show(http::json::error(&error), "failed");
    Ok(ExitCode::FAILURE)
}

/// The nodes that a command is for, and what they say of themselves.
struct Survey {
    clients: Vec<Client>,
    statuses: Vec<Result<Status>>,
    ring: Option<RingStatus>,
}

impl Survey {
    async fn of(target: &Target) -> Result<Survey> {
        let mut clients = target.clients()?;
        let mut statuses = join_all(clients.iter().map(Client::status)).await;
        // A ring's members are those that it says, not those that it was founded with.
        let ring = statuses
            .iter()
            .flatten()
            .filter_map(|status| status.ring.clone())
            .min_by_key(|ring| ring.state == "left");
        if let Some(ring) = ring.as_ref().filter(|_| !target.names_a_node()) {
            let mut known: Vec<_> = clients.iter().cloned().zip(statuses).collect();
            clients = ring.members.iter().map(|member| clients[0].at(&member.address)).collect();
            let ask = |client: &Client| {
                let (client, known) = (
                    client.clone(),
                    known.extract_if(.., |(old, _)| old.address() == client.address()).next(),
                );
                async move { if let Some((_, status)) = known { status } else { client.status().await } }
            };
            statuses = join_all(clients.iter().map(ask)).await;
        }
        Ok(Survey { clients, statuses, ring })
    }
}

/// Fails if a node did not answer, after showing those that did.
pub async fn status(target: Target) -> Result<ExitCode> {
    let Survey { clients, statuses, ring } = Survey::of(&target).await?;
    let header =
        ["node", "address", "state", "keys", if ring.is_some() { "hints" } else { "pending" }];
    let mut rows = vec![header.map(String::from).to_vec()];
    rows.extend(clients.iter().zip(&statuses).map(|(client, status)| row(client, status)));
    let members =
        ring.as_ref().map_or(String::new(), |ring| format!("\n\n{}", super::ring::members(ring)));
    let as_json =
        |status: &Result<Status>| status.as_ref().map_or_else(http::json::error, |s| json!(s));
    let json: Value = match statuses.as_slice() {
        [status] if target.names_a_node() => as_json(status),
        all => all.iter().map(as_json).collect(),
    };
    target.output.show(json, text::table(&rows) + &members + &features(&statuses));
    let errors: Vec<_> = statuses.iter().filter_map(|status| status.as_ref().err()).collect();
    errors.iter().for_each(|error| output::note(format_args!("error: {error}")));
    Ok(if errors.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// A line for each feature that some member holds up. There is none outside an upgrade.
fn features(statuses: &[Result<Status>]) -> String {
    let mut by_name: BTreeMap<&str, Vec<&FeatureStatus>> = BTreeMap::new();
    // A crashed node has asked nobody.
    let asking = statuses.iter().flatten().filter(|status| !status.crashed);
    for feature in asking.flat_map(|status| &status.features) {
        by_name.entry(&feature.name).or_default().push(feature);
    }
    let mut lines = String::new();
    for (name, reports) in by_name {
        let lacking: BTreeSet<&String> = reports.iter().flat_map(|r| &r.lacking).collect();
        let waiting_for = reports.iter().flat_map(|report| &report.waiting_for);
        let mut nodes = Vec::new();
        for id in waiting_for.chain(lacking.iter().copied()).collect::<BTreeSet<_>>() {
            let why = if lacking.contains(id) { "older release" } else { "no answer" };
            nodes.push(format!("node {id} ({why})"));
        }
        if !nodes.is_empty() {
            let has_begun = reports.iter().all(|report| report.has_begun);
            let state = if has_begun { "has begun, but is missing on" } else { "is waiting for" };
            lines += "\n";
            lines += &text::printable(format!("feature {name} {state} {}", nodes.join(", ")));
        }
    }
    if lines.is_empty() { lines } else { format!("\n{lines}") }
}

fn row(client: &Client, status: &Result<Status>) -> Vec<String> {
    let address = client.address().to_owned();
    let Ok(status) = status else { return vec!["?".into(), address, "unreachable".into()] };
    let mut state = match &status.ring {
        _ if status.crashed => format!("crashed ({:.0} s left)", status.crash_seconds_left.ceil()),
        Some(ring) => super::ring::progress(ring),
        None => "up".into(),
    };
    state.extend(status.disk_failure.as_ref().map(|cause| format!(", disk failed: {cause}")));
    state.extend(
        (status.corrupt_records > 0)
            .then(|| format!(", {} corrupt records", status.corrupt_records)),
    );
    let expiry = status.certificate_expires.and_then(expiry_warning);
    state.extend(expiry.map(|expiry| format!(", its certificate {expiry}")));
    vec![status.id.clone(), address, state, status.keys.to_string(), status.pending.to_string()]
}

#[test]
fn a_node_that_has_gone_back_to_an_older_release_is_named() {
    let feature = FeatureStatus {
        name: "f".into(),
        has_begun: true,
        waiting_for: Vec::new(),
        lacking: vec!["1".into()],
    };
    let lines = features(&[Ok(Status { features: vec![feature], ..Status::default() })]);
    assert_eq!(lines.trim(), "feature f has begun, but is missing on node 1 (older release)");
}
