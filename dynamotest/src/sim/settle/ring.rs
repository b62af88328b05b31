//! A ring must settle by itself, with no client's help.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use mydynamo::unstable::Node;
use tokio::time::sleep;

use crate::sim::{cluster::Simulation, history::ids};

const LOOKS: u32 = 400;

pub async fn converge(sim: &Simulation) -> Result<(), String> {
    let setup = &sim.script.setup;
    let has_background = ["gossip_interval", "anti_entropy_interval"]
        .iter()
        .all(|key| setup.key(key) != Some("off"));
    let pause = Duration::from_millis(if setup.key("anti_entropy_interval").is_some() {
        200
    } else {
        1000
    });
    let mut unrest = unrest_of(sim);
    for _ in 0..LOOKS {
        let Err(_) = unrest else { break };
        if !has_background {
            gossip_at_members(sim).await?;
        }
        sleep(pause).await;
        unrest = unrest_of(sim);
    }
    unrest?;
    sim.state().history.should_agree_now();
    let changes = sim.state().history.changes.len();
    let sent = gossip_at_members(sim).await?;
    let history = &sim.state().history;
    let is_news = history.changes[changes..]
        .iter()
        .any(|change| !change.after.is_empty() && !ids(&change.before).eq(ids(&change.after)));
    if sent > 0 || is_news {
        Err(format!("repair still sends {sent} values after all agree"))
    } else {
        Ok(())
    }
}

/// Returns the versions that were sent.
async fn gossip_at_members(sim: &Simulation) -> Result<u64, String> {
    let mut sent = 0;
    for (index, _) in members(sim) {
        let reply = sim.at_node(index, None, async |node| node.gossip().await).await;
        let reply = reply.map_err(|error| format!("gossip at node {index} failed: {error}"))?;
        sent += reply.peers.iter().map(|peer| peer.sent).sum::<u64>();
    }
    Ok(sent)
}

fn members(sim: &Simulation) -> Vec<(usize, Arc<Node>)> {
    let mut running = sim.running();
    running.retain(|(_, node)| {
        node.status().ring.is_some_and(|ring| ring.state == "up" || ring.state == "filling")
    });
    running
}

/// What is not yet as it should be in the end. It also notes each key's owners.
fn unrest_of(sim: &Simulation) -> Result<(), String> {
    for (index, node) in sim.running() {
        let status = node.status();
        let ring = status.ring.unwrap_or_default();
        let is_doubtful = ring.state == "up"
            && ring.members.iter().any(|member| member.health != "alive" || member.leaving);
        if !["up", "left"].contains(&&*ring.state)
            || status.pending + ring.keys_to_hand_over > 0
            || is_doubtful
        {
            return Err(format!("node {index} has {} hints, and {ring:?}", status.pending));
        }
    }
    let placements: Vec<_> =
        members(sim).iter().filter_map(|(_, node)| node.placement().ok()).collect();
    let Some(placement) =
        placements.first().filter(|first| placements.iter().all(|other| other == *first))
    else {
        return Err("the members disagree on who they are".into());
    };
    let history = &mut sim.state().history;
    for key in history.facts.iter().map(|fact| fact.key.clone()).collect::<BTreeSet<_>>() {
        let owners: Vec<usize> =
            placement.owners(&key).iter().filter_map(|owner| owner.id().parse().ok()).collect();
        let held: BTreeSet<Vec<_>> = owners
            .iter()
            .map(|owner| history.stores[*owner].get(&key).into_iter().flat_map(ids).collect())
            .collect();
        if held.len() > 1 {
            return Err(format!("the owners {owners:?} of {key} hold different versions"));
        }
        history.owners.insert(key, owners);
    }
    Ok(())
}
