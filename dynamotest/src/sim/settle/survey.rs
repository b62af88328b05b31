//! The last reads of a run: what a client can see once the cluster has settled.

use std::collections::BTreeSet;

use futures::future::join_all;
use mydynamo::{Quorums, Result, unstable::Node};

use super::ring::members;
use crate::sim::{
    cluster::Simulation,
    history::{LastReads, Survey},
};

/// "Not found" needs more certainty than a value does, so some keys are asked for that nobody wrote.
const UNWRITTEN_KEYS: usize = 6;

pub async fn take(sim: &Simulation) {
    // What a store has taken last shows in reads only once it is committed.
    tokio::time::sleep(std::time::Duration::from_millis(10)).await;

    let serving = if sim.script.setup.is_ring() { members(sim) } else { sim.running() };
    let Some((first, node)) = serving.first() else { return };
    let (mut dead, all_dead) = (sim.dead(), sim.dead());
    if let Some(ring) = node.status().ring {
        dead.retain(|dead| ring.members.iter().any(|member| member.id == dead.to_string()));
    }

    let mut keys: BTreeSet<String> =
        sim.script.calls().filter_map(|call| call.action.key().map(Into::into)).collect();
    keys.extend((0..UNWRITTEN_KEYS).filter(|_| !dead.is_empty()).map(|n| format!("unwritten{n}")));
    let asked = keys.into_iter().zip(serving.iter().cycle());
    let reads = join_all(asked.map(|(key, (node, _))| read(sim, key, *node))).await;

    let listing = match sim.script.setup.is_ring() {
        true => Some(sim.at_node(*first, None, async |node| all_keys(&node).await).await),
        false => None,
    };
    let fewest_full_owners = fewest_full_owners(sim, node);
    let floor = serving.iter().map(|(_, node)| node.epochs().floor).max().unwrap_or(0);
    let history = &mut sim.state().history;
    let fenced = history.fenced.range(..=floor).map(|(_, store)| store);
    let running = history.stores.iter().enumerate().filter(|(node, _)| !all_dead.contains(node));
    let stores = running.map(|(_, store)| store).chain(fenced).cloned().collect();
    history.surveys.push(Survey { dead, stores, reads, listing, fewest_full_owners });
}

async fn read(sim: &Simulation, key: String, asked: usize) -> LastReads {
    let (mut owners, dead) = (sim.list_at(asked, &key).unwrap_or_default().0, sim.dead());
    owners.retain(|owner| !dead.contains(owner));
    let full_owners = owners.iter().filter(|owner| is_full(sim, **owner)).count();
    let mut at_owners = Vec::new();
    for owner in owners {
        let local = sim.at_node(owner, None, async |node| node.local(&key).await);
        at_owners.push((owner, local.await));
    }
    let get =
        sim.at_node(asked, None, async |node| node.get(key.clone(), Quorums::default()).await);
    let get = (asked, get.await);
    LastReads { key, at_owners, full_owners, get }
}

async fn all_keys(node: &Node) -> Result<Vec<String>> {
    let (mut keys, mut after) = (Vec::new(), Some(String::new()));
    while let Some(last) = after {
        let page = node.keys("", &last, 16).await?;
        keys.extend(page.keys);
        after = page.next;
    }
    Ok(keys)
}

fn fewest_full_owners(sim: &Simulation, node: &Node) -> usize {
    let Ok(placement) = node.placement() else { return 0 };
    let id = |index: &usize| placement.nodes()[*index].id().parse().ok();
    let full =
        |owners: &Vec<usize>| owners.iter().filter_map(id).filter(|n| is_full(sim, *n)).count();
    // Only its JSON form shows the owners of every partition.
    let table = serde_json::json!(placement)["owners"].take();
    let table: Vec<Vec<usize>> = serde_json::from_value(table).expect("a placement has its owners");
    table.iter().map(full).min().unwrap_or(0)
}

fn is_full(sim: &Simulation, node: usize) -> bool {
    let machine = &sim.machines()[node];
    machine.running.is_some() && !machine.was_wiped
}
