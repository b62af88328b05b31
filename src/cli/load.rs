//! A load generator, shared by `dynamo bench`, the benchmarks and the experiments.

use std::{
    fmt,
    time::{Duration, Instant},
};

use hdrhistogram::Histogram;
use serde_json::{Value, json};
use tokio::task::JoinSet;

use crate::{Client, Error, Result, VectorClock};

/// One client of a load. It has one request in flight at a time.
pub trait Worker: Send + 'static {
    fn request(&mut self) -> impl Future<Output = Result<()>> + Send;
}

/// What a load measured. Only requests that succeeded count towards the rate and the latencies.
pub struct Measurement {
    nanoseconds: Histogram<u64>,
    pub elapsed: Duration,
    pub errors: u64,
    pub first_error: Option<Error>,
}

impl Default for Measurement {
    fn default() -> Self {
        let nanoseconds = Histogram::new(3).expect("three significant digits are allowed");
        Measurement { nanoseconds, elapsed: Duration::ZERO, errors: 0, first_error: None }
    }
}

impl Measurement {
    pub fn record(&mut self, latency: Duration, result: Result<()>) {
        match result {
            Ok(()) => self.nanoseconds += latency.as_nanos() as u64,
            Err(error) => {
                self.errors += 1;
                self.first_error.get_or_insert(error);
            }
        }
    }

    /// Takes in a measurement that came after this one.
    pub fn add(&mut self, other: Measurement) {
        self.nanoseconds += other.nanoseconds;
        self.elapsed += other.elapsed;
        self.errors += other.errors;
        self.first_error = self.first_error.take().or(other.first_error);
    }

    pub fn requests(&self) -> u64 {
        self.nanoseconds.len()
    }

    pub fn per_second(&self) -> f64 {
        self.requests() as f64 / self.elapsed.as_secs_f64()
    }

    /// The latency in milliseconds that `percent` of the requests stayed within.
    pub fn milliseconds(&self, percent: f64) -> f64 {
        self.nanoseconds.value_at_percentile(percent) as f64 / 1e6
    }

    pub fn to_json(&self) -> Value {
        json!({
            "requests": self.requests(),
            "per_second": self.per_second(),
            "p50_ms": self.milliseconds(50.0),
            "p99_ms": self.milliseconds(99.0),
            "p999_ms": self.milliseconds(99.9),
            "errors": self.errors,
        })
    }
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [p50, p99, p999] = [50.0, 99.0, 99.9].map(|percent| self.milliseconds(percent));
        let (rate, errors) = (self.per_second(), self.errors);
        write!(
            f,
            "{rate:>7.0}/s  p50 {p50:.3} ms  p99 {p99:.3} ms  p99.9 {p999:.3} ms  {errors} errors"
        )
    }
}

/// Runs all workers flat out for `duration`, and hands them back for the next load.
pub async fn measure<W: Worker>(workers: &mut Vec<W>, duration: Duration) -> Measurement {
    measure_at(workers, duration, f64::INFINITY).await
}

/// The same, at no more than `per_second` requests in all. A worker that has fallen behind catches up.
pub async fn measure_at<W: Worker>(
    workers: &mut Vec<W>,
    duration: Duration,
    per_second: f64,
) -> Measurement {
    let (started, count) = (Instant::now(), workers.len() as u32);
    let interval = Duration::from_secs_f64(f64::from(count) / per_second);
    let mut tasks = JoinSet::new();
    for (mut worker, index) in workers.drain(..).zip(0..) {
        tasks.spawn(async move {
            let mut measured = Measurement::default();
            let mut due = started + interval * index / count;
            let mut sent = Instant::now();
            // Even a worker that begins too late makes one request, which the next load may build on.
            loop {
                if sent < due {
                    tokio::time::sleep_until(due.into()).await;
                    sent = Instant::now();
                }
                let result = worker.request().await;
                let now = Instant::now();
                measured.record(now - sent, result);
                if now - started >= duration {
                    return (worker, measured);
                }
                sent = now;
                due += interval;
            }
        });
    }
    let mut total = Measurement::default();
    for (worker, measured) in tasks.join_all().await {
        workers.push(worker);
        total.add(measured);
    }
    Measurement { elapsed: started.elapsed(), ..total }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Put,
    Get,
}

/// Overwrites or reads its own keys in turn, as a client that keeps their contexts would.
pub struct KeyWorker {
    pub operation: Operation,
    client: Client,
    /// Each key, with the context of its last put.
    keys: Vec<(String, VectorClock)>,
    value: Vec<u8>,
    turn: usize,
    /// How many of `keys`, from the first, a put has been tried for.
    written: usize,
}

impl KeyWorker {
    pub fn new(client: Client, prefix: &str, keys: usize, value_bytes: usize) -> KeyWorker {
        let keys =
            (0..keys.max(1)).map(|n| (format!("{prefix}/{n}"), VectorClock::new())).collect();
        let value = std::iter::repeat_with(rand::random).take(value_bytes).collect();
        KeyWorker { operation: Operation::Put, client, keys, value, turn: 0, written: 0 }
    }

    /// Deletes the keys that it wrote.
    pub async fn clean_up(&self) -> Result<()> {
        for (key, context) in &self.keys[..self.written] {
            self.client.delete(key, context).await?;
        }
        Ok(())
    }
}

impl Worker for KeyWorker {
    async fn request(&mut self) -> Result<()> {
        let turn = self.turn;
        self.turn += 1;
        if self.operation == Operation::Get {
            let (key, _) = &self.keys[turn % self.written.max(1)];
            let found = !self.client.get(key).await?.entries.is_empty();
            return if found {
                Ok(())
            } else {
                Err(Error::Invalid(format!("{key} was not found")))
            };
        }
        let index = turn % self.keys.len();
        self.written = self.written.max(index + 1);
        let (key, context) = &mut self.keys[index];
        *context = self.client.put(key, context, &self.value).await?.context;
        // The first release gives no context if it would cover a write that this worker has not seen.
        if *context == VectorClock::new() {
            *context = self.client.get(key).await?.context;
        }
        Ok(())
    }
}
