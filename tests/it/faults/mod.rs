//! A ring of real processes under load and faults, judged only by what its clients did and saw.
//!
//! A run has each fault once, and with `FAULT_ROUNDS=10` ten times.

mod clients;
mod history;
mod load;
mod ring;

use std::time::{Duration, Instant};

use dynamotest::{Processes, eventually};
use futures::future::join_all;
use mydynamo::{Quorum, Quorums};
use rand::seq::SliceRandom;

use crate::{DYNAMO, slow_disks::SlowDisks};
use clients::AnyClient;
use history::Violation;
use load::Load;
use ring::{FAULTS, NODES, Ring};

#[tokio::test]
#[ignore = "takes half a minute"]
async fn a_write_happens_once_on_fjall() {
    a_write_happens_once("fjall").await;
}

#[tokio::test]
#[ignore = "takes half a minute"]
async fn a_write_happens_once_on_redb() {
    a_write_happens_once("redb").await;
}

async fn a_write_happens_once(engine: &str) {
    let rounds = std::env::var("FAULT_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap());
    // A new ring for each round, since a larger store would only make each restart slower.
    for _ in 0..rounds {
        let disks = SlowDisks::new(DYNAMO);
        let (mut ring, load) = (Ring::start(disks, engine).await, Load::default());
        let clients = clients(&ring.cluster).await;
        let work = join_all(clients.into_iter().map(|(name, client)| load.run(name, client)));
        tokio::join!(work, suffer_every_fault(&mut ring, &load, engine));
        ring.settle().await;
        judge(&ring.cluster, load, engine).await;
    }
}

/// A plain client for each node, and three of either other kind.
async fn clients(cluster: &Processes) -> Vec<(&'static str, AnyClient)> {
    let addresses: Vec<String> = (0..NODES).map(|n| cluster.node(n).address().into()).collect();
    let mut clients = Vec::new();
    for node in (0..NODES).map(|node| cluster.node(node)) {
        clients.push(("plain", AnyClient::Rpc(node.with_timeout(Duration::from_secs(1)))));
    }
    for _ in 0..3 {
        clients.push(("ring", AnyClient::Rpc(cluster.node(0).whole_ring().await.unwrap())));
        clients.push(("http", AnyClient::Http(addresses.clone())));
    }
    clients
}

async fn suffer_every_fault(ring: &mut Ring, load: &Load, engine: &str) {
    let mut faults = FAULTS;
    faults.shuffle(&mut rand::rng());
    for fault in faults {
        let (node, began) = (rand::random_range(0..NODES), Instant::now());
        ring.suffer(fault, node, load).await;
        let (took, last) = (began.elapsed(), load.last_number());
        println!("{engine}: {fault:?} at node {node} took {took:.1?}, up to value number {last}");
    }
    load.stop();
}

async fn judge(cluster: &Processes, load: Load, engine: &str) {
    let all = Some(Quorum::All);
    let owners = cluster.node(0).with_quorums(Quorums { r: all, pr: all, ..Quorums::default() });
    let (owners, histories) = (AnyClient::Rpc(owners), load.histories.into_inner());
    let mut found = Vec::new();
    for (key, history) in &histories {
        let mut last = None;
        eventually("all owners answer", async || {
            last = owners.get(key).await;
            last.is_some()
        })
        .await;
        let (values, _) = last.unwrap();
        found.extend(history.violations(&values).into_iter().map(|violation| (key, violation)));
    }
    let count = |is_such: fn(&Violation) -> bool| found.iter().filter(|(_, v)| is_such(v)).count();
    println!(
        "{engine}: {} acknowledged writes to {} keys; {} values twice, {} came back, {} lost",
        load.acknowledged.get(),
        histories.len(),
        count(|violation| matches!(violation, Violation::Twice(_))),
        count(|violation| matches!(violation, Violation::CameBack(_))),
        count(|violation| matches!(violation, Violation::Lost(_))),
    );
    assert!(found.is_empty(), "{found:?}");
}
