//! `dynamo status`.

use std::{
    collections::{BTreeMap, BTreeSet},
    process::ExitCode,
    time::{Duration, Instant},
};

use serde_json::{Value, json};

use super::{output, survey::Survey, target::Target};
use crate::{
    Client, Error, FeatureStatus, Result, Status, http, net::certificate::expiry_warning, text,
};

const POLL: Duration = Duration::from_millis(100);
const REPORT_EVERY: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct ShowStatus {
    /// First wait until every member is up and nothing is left to move. Fails at --timeout, if given
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    target: Target,
}

impl ShowStatus {
    pub async fn run(self) -> Result<ExitCode> {
        let survey = match self.wait {
            true => self.wait().await?,
            false => Survey::of(&self.target).await?,
        };
        Ok(show(&self.target, survey))
    }

    async fn wait(&self) -> Result<Survey> {
        let mut awaited = String::from("not every node answers");
        let settling = self.until_settled(&mut awaited);
        let Some(limit) = self.target.timeout else { return settling.await };
        let settled = tokio::time::timeout(limit, settling).await;
        settled.map_err(|_| Error::Timeout(format!("after {limit:?}, {awaited}")))?
    }

    /// Keeps what it waits for in `awaited`.
    async fn until_settled(&self, awaited: &mut String) -> Result<Survey> {
        let (mut reported, mut reported_at) = (String::new(), Instant::now());
        loop {
            let survey = Survey::of(&self.target).await?;
            let nodes = survey.clients.iter().zip(&survey.statuses);
            let unrest = nodes.filter_map(|(client, status)| match status {
                Ok(status) => Some(format!("node {} {}", status.id, unrest(status)?)),
                Err(_) => Some(format!("{} does not answer", client.address())),
            });
            *awaited = text::printable(unrest.take(5).collect::<Vec<_>>().join("; "));
            if awaited.is_empty() {
                return Ok(survey);
            } else if *awaited != reported && reported_at.elapsed() > REPORT_EVERY {
                output::note(format_args!("waiting: {awaited}"));
                (reported, reported_at) = (awaited.clone(), Instant::now());
            }
            tokio::time::sleep(POLL).await;
        }
    }
}

/// Why a node is not at rest, as words that follow its name.
fn unrest(status: &Status) -> Option<String> {
    if status.crashed {
        return Some("is crashed".into());
    } else if let Some(cause) = &status.disk_failure {
        return Some(format!("cannot store: {cause}"));
    } else if status.corrupt_records > 0 {
        return Some(format!("has {} corrupt records", status.corrupt_records));
    }
    let Some(ring) = &status.ring else {
        let pending = Some(status.pending).filter(|count| *count > 0)?;
        return Some(format!("has {pending} pending versions, which only a gossip moves"));
    };
    let to_spread = ring.zones.as_ref().map_or(0, |zones| zones.copies_to_move);
    if ring.state != "up" || ring.keys_to_hand_over > 0 {
        Some(format!("is {}", super::ring::progress(ring)))
    } else if let Some(member) = ring.members.iter().find(|member| member.health != "alive") {
        Some(format!("takes node {} for {}", member.id, member.health))
    } else if to_spread > 0 {
        Some(format!("has {to_spread} copies of partitions to spread over the zones"))
    } else {
        (status.pending > 0).then(|| format!("has {} hints to deliver", status.pending))
    }
}

/// Fails if a node did not answer, after showing those that did.
fn show(target: &Target, Survey { clients, statuses, ring }: Survey) -> ExitCode {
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
    if errors.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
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
