//! Counts of what a node has done since it started.

use std::time::Duration;

use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry,
    core::Collector,
};

use crate::{Error, Traffic};

#[derive(Clone, Copy)]
pub enum Count {
    ReadRepairs,
    HintsDelivered,
    KeysRepaired,
    KeysFilled,
    KeysHandedOver,
    TombstonesReaped,
}

#[derive(Clone, Copy)]
pub enum Operation {
    Put,
    Get,
    Delete,
}

const REPAIR_KINDS: [&str; 5] = ["read_repair", "hint", "anti_entropy", "fill", "handover"];
const OPERATIONS: [&str; 3] = ["put", "get", "delete"];
const ALERTING_ERRORS: [&str; 5] = ["quorum", "overloaded", "io", "unreachable", "timeout"];
const LATENCY_BOUNDS: [f64; 16] = [
    5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0,
];

pub struct Metrics {
    pub registry: Registry,
    requests: [IntCounter; 3],
    latencies: [Histogram; 3],
    errors: IntCounterVec,
    siblings: Histogram,
    counts: Vec<IntCounter>,
    pub connections_shed: IntCounter,
    /// 0 without TLS.
    pub certificate_expiry: IntGauge,
}

impl Metrics {
    pub fn new() -> prometheus::Result<Metrics> {
        let counters =
            |name, help, labels: &[&str]| IntCounterVec::new(Opts::new(name, help), labels);
        let requests = counters(
            "dynamo_requests_total",
            "Requests that this node coordinated.",
            &["operation"],
        )?;
        let errors = counters(
            "dynamo_errors_total",
            "Requests that ended in an error.",
            &["operation", "code"],
        )?;
        let repairs =
            counters("dynamo_repairs_total", "Copies that were made outside of a put.", &["kind"])?;
        let latencies = HistogramOpts::new(
            "dynamo_request_duration_seconds",
            "The time from a request to its reply.",
        );
        let latencies =
            HistogramVec::new(latencies.buckets(LATENCY_BOUNDS.into()), &["operation"])?;
        let siblings = HistogramOpts::new("dynamo_siblings", "The values that a get returned.");
        let siblings = Histogram::with_opts(
            siblings.buckets(vec![0.0, 1.0, 2.0, 3.0, 5.0, 10.0, 25.0, 100.0]),
        )?;

        let connections_shed = IntCounter::new(
            "dynamo_connections_shed_total",
            "Connections that were closed because there were too many.",
        )?;
        let certificate_expiry = IntGauge::new(
            "dynamo_certificate_expiry_timestamp_seconds",
            "When this node's certificate or its CA expires, or 0 without TLS.",
        )?;

        let reaped = IntCounter::new(
            "dynamo_tombstones_reaped_total",
            "Tombstones that were dropped for their age.",
        )?;
        let registry = Registry::new();
        let all: [Box<dyn Collector>; 8] = [
            Box::new(reaped.clone()),
            Box::new(connections_shed.clone()),
            Box::new(certificate_expiry.clone()),
            Box::new(requests.clone()),
            Box::new(errors.clone()),
            Box::new(repairs.clone()),
            Box::new(latencies.clone()),
            Box::new(siblings.clone()),
        ];
        all.into_iter().try_for_each(|collector| registry.register(collector))?;
        // An alert on a series that does not exist yet would miss its first rise.
        for operation in OPERATIONS {
            ALERTING_ERRORS
                .iter()
                .for_each(|code| drop(errors.with_label_values(&[operation, code])));
        }
        Ok(Metrics {
            requests: OPERATIONS.map(|operation| requests.with_label_values(&[operation])),
            latencies: OPERATIONS.map(|operation| latencies.with_label_values(&[operation])),
            counts: REPAIR_KINDS
                .iter()
                .map(|kind| repairs.with_label_values(&[kind]))
                .chain([reaped])
                .collect(),
            registry,
            errors,
            siblings,
            connections_shed,
            certificate_expiry,
        })
    }

    pub fn add(&self, count: Count, amount: u64) {
        self.counts[count as usize].inc_by(amount);
    }

    pub fn get(&self, count: Count) -> u64 {
        self.counts[count as usize].get()
    }

    pub fn request(&self, operation: Operation, latency: Duration, error: Option<&Error>) {
        self.requests[operation as usize].inc();
        self.latencies[operation as usize].observe(latency.as_secs_f64());
        error.iter().for_each(|error| self.refusal(operation, error));
    }

    /// Also for a request that was refused before it had been read.
    pub fn refusal(&self, operation: Operation, error: &Error) {
        self.errors.with_label_values(&[OPERATIONS[operation as usize], error.code()]).inc();
    }

    /// How many requests have ended in the error with this code.
    pub fn errors(&self, code: &str) -> u64 {
        let of = |operation| self.errors.with_label_values(&[operation, code]).get();
        OPERATIONS.into_iter().map(of).sum()
    }

    pub fn certificate_expires(&self) -> Option<u64> {
        u64::try_from(self.certificate_expiry.get()).ok().filter(|time| *time > 0)
    }

    pub fn siblings(&self, count: usize) {
        self.siblings.observe(count as f64);
    }

    pub fn traffic(&self) -> Traffic {
        let [puts, gets, deletes] = self.requests.each_ref().map(IntCounter::get);
        Traffic {
            puts,
            gets,
            deletes,
            seconds: self.latencies.iter().map(Histogram::get_sample_sum).sum(),
        }
    }
}
