//! Each client overwrites a key at one node, and at once reads it at another.

use std::time::{Duration, Instant};

use futures::future::try_join_all;
use mydynamo::{Cluster, Quorum, Quorums, Result, unstable::Measurement};

use super::{
    Plot,
    common::{Findings, Lab, header, percent, three_nodes},
};

const CLIENTS: usize = 24;

#[derive(Default)]
struct Sample {
    puts: Measurement,
    gets: Measurement,
    stale: usize,
}

async fn write_and_read(
    cluster: &Cluster,
    client: usize,
    quorums: Quorums,
    length: Duration,
) -> Result<Sample> {
    let [writer, reader] =
        [client, client + 1].map(|node| cluster.node(node % 3).with_quorums(quorums));
    let (key, started, mut sample) = (client.to_string(), Instant::now(), Sample::default());
    let mut context = writer.get(&key).await?.context;
    while started.elapsed() < length {
        let (value, began) = (sample.puts.requests().to_string(), Instant::now());
        context = writer.put(&key, &context, &value).await?.context;
        sample.puts.record(began.elapsed(), Ok(()));
        let began = Instant::now();
        let read = reader.get(&key).await?;
        sample.gets.record(began.elapsed(), Ok(()));
        sample.stale += usize::from(read.entries.iter().all(|entry| entry.value != value));
    }
    Ok(sample)
}

pub async fn run(lab: &Lab) -> Result<Findings> {
    let length = Duration::from_millis(if lab.is_quick { 100 } else { 2000 });
    let mut rows = header(&[
        "R",
        "W",
        "put p50 ms",
        "put p99 ms",
        "get p50 ms",
        "get p99 ms",
        "reads",
        "stale",
        "stale %",
    ]);
    let mut lines = Vec::new();
    lab.progress.set_length(9);
    for r in 1..=3 {
        let mut line = Vec::new();
        for w in 1..=3 {
            let cluster = three_nodes(1, "mode=ring").await?;
            let quorums = Quorums {
                r: Some(Quorum::Count(r)),
                w: Some(Quorum::Count(w)),
                ..Quorums::default()
            };
            let mut all = Sample::default();
            for sample in try_join_all(
                (0..CLIENTS).map(|client| write_and_read(&cluster, client, quorums, length)),
            )
            .await?
            {
                all.puts.add(sample.puts);
                all.gets.add(sample.gets);
                all.stale += sample.stale;
            }
            let (reads, mut row) =
                (all.gets.requests() as usize, vec![r.to_string(), w.to_string()]);
            row.extend([&all.puts, &all.gets].iter().flat_map(|calls| {
                [50.0, 99.0].map(|part| format!("{:.2}", calls.milliseconds(part)))
            }));
            row.extend([
                reads.to_string(),
                all.stale.to_string(),
                format!("{:.3}", percent(all.stale, reads)),
            ]);
            rows.push(row);
            line.push((w as usize, percent(all.stale, reads)));
            lab.progress.inc(1);
        }
        lines.push((format!("R = {r}"), line));
    }
    Ok(Findings {
        rows,
        plot: Plot {
            title: "A read right after a write, at N = 3",
            x: "W",
            y: "stale reads, %",
            lines,
        },
    })
}
