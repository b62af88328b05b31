//! Two experiments on one workload: a steady stream of puts, while one of three nodes is killed and
//! comes back empty.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures::future::try_join_all;
use mydynamo::{Client, Error, Quorum, Quorums, Result, VectorClock};
use tokio::{
    task::JoinSet,
    time::{Instant, sleep, sleep_until},
};

use super::{
    Plot,
    common::{Findings, Lab, header, percent, three_nodes},
};

// All in the workload's seconds, which the quick form shortens.
const KILL: f64 = 5.0;
const RETURN: f64 = 22.0;
const END: f64 = 48.0;
const READ_AFTER: f64 = 10.0;
const RETRIES: [f64; 4] = [0.1, 1.0, 2.0, 6.0];

/// What became of one key.
#[derive(Default)]
struct Fate {
    put_at: f64,
    is_refused: bool,
    /// `None` if it was not read.
    stale_reads: Option<usize>,
    failed_reads: usize,
}

#[derive(Clone)]
struct Workload {
    nodes: Arc<[Client]>,
    second: Duration,
    reads: bool,
}

impl Workload {
    /// Like a load balancer, it takes the nodes in turn and passes over one that is not there.
    async fn balanced<T>(&self, turn: usize, call: impl AsyncFn(Client) -> Result<T>) -> Result<T> {
        match call(self.nodes[turn % 3].clone()).await {
            Err(Error::Unreachable(_)) => call(self.nodes[(turn + 1) % 3].clone()).await,
            result => result,
        }
    }

    async fn follow(self, number: usize, put_at: f64) -> Fate {
        let put = async move |node: Client| {
            node.put(&number.to_string(), &VectorClock::new(), [7; 100]).await
        };
        let mut fate = Fate {
            put_at,
            is_refused: self.balanced(number, put).await.is_err(),
            ..Fate::default()
        };
        if self.reads && !fate.is_refused && put_at + READ_AFTER < END {
            let stale = fate.stale_reads.insert(0);
            for wait in [READ_AFTER].into_iter().chain(RETRIES) {
                sleep(self.second.mul_f64(wait)).await;
                match self
                    .balanced(number / 3, async move |node: Client| {
                        node.get(&number.to_string()).await
                    })
                    .await
                {
                    Ok(read) if read.entries.is_empty() => *stale += 1,
                    Ok(_) => break,
                    Err(_) => fate.failed_reads += 1,
                }
            }
        }
        fate
    }
}

async fn play(lab: &Lab, keys: &str, quorums: Quorums, reads: bool) -> Result<Vec<Fate>> {
    let (second, per_second) =
        if lab.is_quick { (Duration::from_millis(50), 10) } else { (Duration::from_secs(1), 1000) };
    let mut cluster = three_nodes(2, keys).await?;
    let workload = Workload {
        nodes: (0..3).map(|node| cluster.node(node).with_quorums(quorums)).collect(),
        second,
        reads,
    };
    let started = Instant::now();
    let outage = async {
        sleep_until(started + second.mul_f64(KILL)).await;
        cluster.stop_node(2);
        sleep_until(started + second.mul_f64(RETURN)).await;
        cluster.restart_node(2).await
    };
    let load = async {
        let mut fates = JoinSet::new();
        lab.progress.set_length(END as u64);
        for number in 0..END as usize * per_second {
            let put_at = number as f64 / per_second as f64;
            sleep_until(started + second.mul_f64(put_at)).await;
            fates.spawn(workload.clone().follow(number, put_at));
            lab.progress.set_position(put_at as u64);
        }
        Ok(fates.join_all().await)
    };
    Ok(tokio::try_join!(outage, load)?.1)
}

/// For each second, the share of its events that were bad.
fn by_second(events: impl Iterator<Item = (f64, bool)>) -> Vec<(usize, f64)> {
    let mut seconds: BTreeMap<usize, (usize, usize)> = BTreeMap::new();
    for (time, is_bad) in events {
        let (bad, all) = seconds.entry(time as usize).or_default();
        (*bad, *all) = (*bad + usize::from(is_bad), *all + 1);
    }
    seconds.into_iter().map(|(second, (bad, all))| (second, percent(bad, all))).collect()
}

pub async fn stale_reads(lab: &Lab) -> Result<Findings> {
    let all = Quorums { w: Some(Quorum::All), ..Quorums::default() };
    let (ring, control) = tokio::try_join!(
        play(lab, "mode=ring", Quorums::default(), true),
        play(lab, "", all, true)
    )?;
    let mut rows = header(&[
        "cluster",
        "keys read",
        "stale",
        "stale %",
        "still stale after 4 retries",
        "failed reads",
    ]);
    let mut lines = Vec::new();
    for (name, fates) in [("ring", ring), ("course mode without gossip", control)] {
        let read =
            || fates.iter().filter_map(|fate| Some((fate.put_at + READ_AFTER, fate.stale_reads?)));
        let stale = |times| read().filter(|(_, stale)| *stale >= times).count();
        let (share, failed) = (
            percent(stale(1), stale(0)),
            fates.iter().map(|fate| fate.failed_reads).sum::<usize>(),
        );
        rows.push(vec![
            name.into(),
            stale(0).to_string(),
            stale(1).to_string(),
            format!("{share:.2}"),
            stale(5).to_string(),
            failed.to_string(),
        ]);
        lines.push((name.into(), by_second(read().map(|(time, stale)| (time, stale > 0)))));
    }
    Ok(Findings {
        rows,
        plot: Plot {
            title: "A node is killed at 5 s, and returns empty at 22 s",
            x: "seconds",
            y: "stale reads, %",
            lines,
        },
    })
}

pub async fn write_modes(lab: &Lab) -> Result<Findings> {
    let (one, all) = (Some(Quorum::Count(1)), Some(Quorum::All));
    let modes = [
        ("strict (w=all pw=all)", all, all),
        ("best effort (w=1 pw=1)", one, one),
        ("sloppy (w=2)", None, None),
    ];
    let runs =
        try_join_all(modes.map(|(_, w, pw)| {
            play(lab, "mode=ring", Quorums { w, pw, ..Quorums::default() }, false)
        }))
        .await?;
    let mut rows =
        header(&["mode", "puts", "errors", "% while the node is dead", "% of the whole run"]);
    let mut lines = Vec::new();
    for ((name, ..), fates) in modes.iter().zip(runs) {
        let share = |from, to| {
            let puts = fates.iter().filter(|fate| (from..to).contains(&fate.put_at));
            format!(
                "{:.2}",
                percent(puts.clone().filter(|fate| fate.is_refused).count(), puts.count())
            )
        };
        let errors = fates.iter().filter(|fate| fate.is_refused).count();
        rows.push(vec![
            name.to_string(),
            fates.len().to_string(),
            errors.to_string(),
            share(KILL, RETURN),
            share(0.0, END),
        ]);
        lines.push((
            name.to_string(),
            by_second(fates.iter().map(|fate| (fate.put_at, fate.is_refused))),
        ));
    }
    Ok(Findings {
        rows,
        plot: Plot {
            title: "One of three owners is dead from 5 s to 22 s",
            x: "seconds",
            y: "failed puts, %",
            lines,
        },
    })
}
