//! `/metrics`: the node's counters, and its status as gauges.

use axum::{extract::State, http::header, response::IntoResponse};
use prometheus::{GaugeVec, IntCounter, Opts, Registry, TEXT_FORMAT, TextEncoder};

use super::AtNode;
use crate::{Error, Result, Status};

pub async fn get(State(node): AtNode) -> Result<impl IntoResponse> {
    let text = of_status(&node.status()).and_then(|now| {
        TextEncoder::new()
            .encode_to_string(&[node.metrics().registry.gather(), now.gather()].concat())
    });
    Ok(([(header::CONTENT_TYPE, TEXT_FORMAT)], text.map_err(|cause| Error::Io(cause.to_string()))?))
}

fn of_status(status: &Status) -> prometheus::Result<Registry> {
    let registry = Registry::new();
    let gauges = |name: &str, help: &str, labels: &[&str]| {
        let gauges = GaugeVec::new(Opts::new(format!("dynamo_{name}"), help), labels)?;
        registry.register(Box::new(gauges.clone())).map(|()| gauges)
    };
    let gauge = |name, help, value: u64| {
        gauges(name, help, &[])
            .map(|gauges| gauges.with_label_values::<&str>(&[]).set(value as f64))
    };
    gauge("keys", "Keys with a value on this node.", status.keys)?;
    gauge(
        "pending_versions",
        "Versions that some node is still owed. In a ring, the hints.",
        status.pending,
    )?;
    gauge("tombstones", "Keys with only tombstones on this node.", status.tombstones)?;
    gauge("crashed", "1 during an emulated crash.", status.crashed.into())?;
    gauge(
        "disk_failed",
        "1 if the disk has failed, is damaged, or hangs.",
        status.disk_failure.is_some().into(),
    )?;
    gauge("corrupt_records", "Stored records that fail their checksum.", status.corrupt_records)?;
    gauge("disk_free_bytes", "Free on the disk, or 0 without one.", status.disk_free.unwrap_or(0))?;
    gauge("disk_size_bytes", "The disk's size, or 0 without one.", status.disk_size.unwrap_or(0))?;
    gauge("memory_used_bytes", "What requests, and data in memory, take.", status.memory_used)?;
    gauge("memory_limit_bytes", "What they may take, or 0.", status.memory_limit.unwrap_or(0))?;
    let syncs = IntCounter::new("dynamo_disk_syncs_total", "Syncs of the disk.")?;
    syncs.inc_by(status.disk_syncs);
    registry.register(Box::new(syncs))?;

    let members =
        gauges("members", "The cluster's nodes. Only a ring watches their health.", &["health"])?;
    let Some(ring) = &status.ring else {
        members.with_label_values(&["unknown"]).set(status.preference_list.len() as f64);
        return Ok(registry);
    };
    for health in ["alive", "suspect", "dead"] {
        members
            .with_label_values(&[health])
            .set(ring.members.iter().filter(|member| member.health == health).count() as f64);
    }
    gauge(
        "reaping_waits_for",
        "Members that keep old tombstones from being dropped.",
        ring.reaping_waits_for.len() as u64,
    )?;
    gauge(
        "partitions_to_fill",
        "Partitions that this node owns and has not received in full.",
        ring.partitions_to_fill,
    )?;
    gauge(
        "keys_to_hand_over",
        "Keys that this node holds without owning them.",
        ring.keys_to_hand_over,
    )?;
    Ok(registry)
}
