//! A ring with data grows one node at a time.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt, future::try_join_all, stream};
use mydynamo::{Cluster, Result, Status, VectorClock};

use super::{
    Plot,
    common::{Findings, Lab, header, three_nodes},
};

/// Waits until the data has moved.
async fn settled(cluster: &Cluster, size: usize) -> Result<Vec<Status>> {
    let is_settled = |status: &Status| {
        status.ring.as_ref().is_some_and(|ring| {
            ring.state == "up" && ring.members.len() == size && ring.keys_to_hand_over == 0
        })
    };
    loop {
        let statuses = try_join_all((0..size).map(|node| cluster.node(node).status())).await?;
        if statuses.iter().all(is_settled) {
            return Ok(statuses);
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

pub async fn run(lab: &Lab) -> Result<Findings> {
    let (keys, partitions) = if lab.is_quick { (300, 32) } else { (30_000, 1024) };
    let mut cluster =
        three_nodes(3, &format!("mode=ring\ngossip_interval=100ms\npartitions={partitions}"))
            .await?;
    let put = async |key: usize| {
        cluster.node(key % 3).put(&key.to_string(), &VectorClock::new(), [7; 100]).await.map(drop)
    };
    stream::iter(0..keys).map(put).buffer_unordered(32).try_collect::<()>().await?;

    let mut rows = header(&[
        "nodes",
        "keys on each",
        "fullest / mean",
        "keys moved",
        "moved / newcomer's share",
    ]);
    let mut lines = ["fullest node", "emptiest node", "moved by the join"]
        .map(|name| (name.to_owned(), Vec::new()));
    let mut moved_before = 0;
    lab.progress.set_length(8);
    for size in 3..=10 {
        if size > 3 {
            cluster.join_node().await?;
        }
        let statuses = settled(&cluster, size).await?;
        let shares: Vec<u64> = statuses.iter().map(|status| status.keys).collect();
        let moved_ever: u64 = statuses
            .iter()
            .flat_map(|status| &status.ring)
            .map(|ring| ring.keys_filled + ring.keys_handed_over)
            .sum();
        let moved = moved_ever - std::mem::replace(&mut moved_before, moved_ever);
        let (most, least) =
            (shares.iter().copied().max().unwrap_or(0), shares.iter().copied().min().unwrap_or(0));
        let (mean, own) =
            (shares.iter().sum::<u64>() as f64 / size as f64, shares[size - 1].max(1) as f64);
        let each = shares.iter().map(ToString::to_string).collect::<Vec<_>>().join(" ");
        rows.push(vec![
            size.to_string(),
            each,
            format!("{:.3}", most as f64 / mean),
            moved.to_string(),
            format!("{:.2}", moved as f64 / own),
        ]);
        lines
            .iter_mut()
            .zip([most, least, moved])
            .for_each(|((_, line), keys)| line.push((size, keys as f64)));
        lab.progress.inc(1);
    }
    Ok(Findings {
        rows,
        plot: Plot {
            title: "A ring grows, with 3 copies of each key",
            x: "nodes",
            y: "keys",
            lines: lines.into(),
        },
    })
}
