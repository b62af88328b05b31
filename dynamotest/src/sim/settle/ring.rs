//! A ring must settle by itself, with no client's help.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use mydynamo::{MemberStatus, Placement, RingStatus, unstable::Node};
use tokio::time::sleep;

use crate::{
    script::{Action, Fault, NodeFault, Step},
    sim::{
        cluster::{Simulation, is_spreading},
        history::{History, ids},
        tally::Event,
    },
};

const LOOKS: u32 = 400;

/// Nodes that joined know of each other only through the founders.
pub fn has_a_founder(sim: &Simulation) -> bool {
    members(sim).iter().any(|(node, _)| *node < sim.script.setup.nodes)
}

/// The nodes that have missed the move of a member which does not know of them. Only a node that
/// knows both can bring them together.
pub fn strangers(sim: &Simulation) -> Vec<usize> {
    if sim.state().moves.is_empty() {
        return Vec::new();
    }
    let ring_of = |(index, node): (usize, Arc<Node>)| {
        (index.to_string(), (index, node.status().ring.unwrap_or_default()))
    };
    let rings: BTreeMap<String, (usize, RingStatus)> =
        sim.running().into_iter().map(ring_of).collect();
    let is_stranger_to = |id: &String, member: &MemberStatus| {
        rings.get(&member.id).is_some_and(|(mover, theirs)| {
            sim.has_moved_from(*mover, &member.address)
                && theirs.members.iter().all(|known| known.id != *id)
        })
    };
    let strangers = rings
        .iter()
        .filter(|(id, (_, ring))| ring.members.iter().any(|member| is_stranger_to(id, member)));
    strangers.map(|(_, (index, _))| *index).collect()
}

/// The nodes that have moved, been removed and lost their stores. Nobody can find them to say so.
pub fn outcasts(sim: &Simulation) -> Vec<usize> {
    let (all, moves) = (members(sim), sim.state().moves.clone());
    let lists = |node: &Node, other: usize| {
        node.status()
            .ring
            .unwrap_or_default()
            .members
            .iter()
            .any(|member| member.id == other.to_string())
    };
    let is_outcast = |(index, node): &&(usize, Arc<Node>)| {
        moves.get(index) > Some(&0)
            && sim.machines()[*index].was_wiped
            && all.iter().any(|(other, theirs)| !lists(theirs, *index) && !lists(node, *other))
    };
    all.iter().filter(is_outcast).map(|(index, _)| *index).collect()
}

pub async fn converge_without_dead(sim: &Arc<Simulation>) -> Result<(), String> {
    wait_for_rest(sim, unrest_without_dead).await
}

pub async fn converge(sim: &Arc<Simulation>) -> Result<(), String> {
    wait_for_rest(sim, unrest_of).await?;
    check_has_n_nodes(sim)?;
    check_spread(sim)?;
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

/// Once all members have zones, each key is in as many as it can be.
fn check_spread(sim: &Simulation) -> Result<(), String> {
    let ring = members(sim).pop().and_then(|(_, node)| node.status().ring).unwrap_or_default();
    let zones = ring.members.iter().map(|member| Some((member.id.clone(), member.zone.clone()?)));
    let Some(zones) = zones.collect::<Option<BTreeMap<String, String>>>() else { return Ok(()) };
    let wanted = zones.values().collect::<BTreeSet<_>>().len().min(ring.n_value as usize);
    let state = &mut *sim.state();
    state.tally.count(Event::Spread);
    for (key, owners) in &state.history.owners {
        if owners.iter().map(|owner| zones.get(&owner.to_string())).collect::<BTreeSet<_>>().len()
            < wanted
        {
            return Err(format!("the owners {owners:?} of {key} are in fewer than {wanted} zones"));
        }
    }
    Ok(())
}

/// Nodes that leave together agree on who may go, as long as they can reach each other.
fn check_has_n_nodes(sim: &Simulation) -> Result<(), String> {
    let is_fault = |step: &Step| match step {
        Step::Call(call) => matches!(call.action, Action::Crash { .. }),
        step => matches!(step, Step::Fault(_)),
    };
    let Some((_, node)) = members(sim).pop().filter(|_| !sim.script.steps.iter().any(is_fault))
    else {
        return Ok(());
    };
    let leaves = sim.script.calls().filter(|call| call.action == Action::Leave).count();
    sim.state().tally.count_if(leaves == sim.node_count, Event::LeftTogether);
    let ring = node.status().ring.unwrap_or_default();
    match ring.members.len() as u64 {
        count if count < ring.n_value => {
            Err(format!("leaves have taken the ring to {count} nodes"))
        }
        _ => Ok(()),
    }
}

async fn wait_for_rest(
    sim: &Arc<Simulation>,
    unrest_of: fn(&Simulation) -> Result<(), String>,
) -> Result<(), String> {
    let setup = &sim.script.setup;
    let has_background = ["gossip_interval", "anti_entropy_interval"]
        .iter()
        .all(|key| setup.key(key) != Some("off"));
    let is_brisk = setup.key("anti_entropy_interval").is_some();
    let pause = Duration::from_millis(if is_brisk { 200 } else { 1000 });
    for _ in 0..LOOKS {
        restart_the_outdated(sim).await?;
        if unrest_of(sim).is_ok() {
            break;
        }
        if !has_background {
            gossip_at_members(sim).await?;
        }
        sleep(pause).await;
    }
    unrest_of(sim)
}

/// The operator does as they say, and starts them empty. So too a member that was refused just now.
async fn restart_the_outdated(sim: &Arc<Simulation>) -> Result<(), String> {
    if sim.script.setup.key("tombstone_lifetime").is_none() {
        return Ok(());
    }
    let is_outdated = |node: &Node| node.status().ring.is_some_and(|ring| ring.state == "outdated");
    let mut nodes: Vec<usize> = sim
        .running()
        .iter()
        .filter(|(_, node)| is_outdated(node))
        .map(|(index, _)| *index)
        .collect();
    nodes.iter().try_for_each(|node| check_may_be_outdated(sim, *node))?;
    nodes.extend(
        sim.dead()
            .into_iter()
            .filter(|node| std::mem::take(&mut sim.machines()[*node].was_outdated)),
    );
    for node in nodes {
        sim.state().history.given_up(node);
        sim.inflict(&Fault::Node(NodeFault::Restart, node))
            .await
            .map_err(|error| error.to_string())?;
    }
    Ok(())
}

/// A store is outdated only if it may hold what a reaping has missed.
fn check_may_be_outdated(sim: &Simulation, node: usize) -> Result<(), String> {
    let has_call =
        |is_such: fn(&Action) -> bool| sim.script.calls().any(|call| is_such(&call.action));
    if has_call(|action| matches!(action, Action::Remove { .. })) {
        return Ok(());
    }
    let (began_empty, was_wiped) = {
        let machine = &sim.machines()[node];
        (machine.began_empty, machine.was_wiped)
    };
    let has_fixed_members =
        sim.node_count == sim.script.setup.nodes && !has_call(|action| *action == Action::Leave);
    if has_fixed_members && began_empty && !sim.state().has_booted_an_old_store {
        return Err(format!("node {node} is outdated, though it began empty and met no old store"));
    }
    let ring = sim.machines()[node].running.as_ref().and_then(|(_, node)| node.status().ring);
    let is_member = ring.unwrap_or_default().members.iter().any(|it| it.id == node.to_string());
    if !is_member && !was_wiped {
        return Err(format!("node {node} is outdated, though it has handed all over and left"));
    }
    Ok(())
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

pub fn members(sim: &Simulation) -> Vec<(usize, Arc<Node>)> {
    let mut running = sim.running();
    running.retain(|(_, node)| {
        node.status().ring.is_some_and(|ring| ring.state == "up" || ring.state == "filling")
    });
    running
}

/// What is not yet as it should be in the end. It also notes each key's owners.
fn unrest_of(sim: &Simulation) -> Result<(), String> {
    let lifetime = sim
        .script
        .setup
        .key("tombstone_lifetime")
        .and_then(|text| humantime::parse_duration(text).ok());
    let reaps_soon = lifetime.is_some_and(|lifetime| lifetime <= Duration::from_secs(10));
    for (index, node) in sim.running() {
        let status = node.status();
        let ring = status.ring.unwrap_or_default();
        let is_doubtful = ring.state == "up"
            && ring.members.iter().any(|member| member.health != "alive" || member.leaving);
        if !["up", "left"].contains(&&*ring.state)
            || status.pending + ring.keys_to_hand_over > 0
            || is_doubtful
            || reaps_soon && status.tombstones > 0
            || ring.state == "up" && is_spreading(&ring)
        {
            return Err(format!("node {index} has {} hints, and {ring:?}", status.pending));
        }
    }
    let placement = agreed_placement(sim)?;
    let history = &mut sim.state().history;
    for key in history.keys() {
        let owners = owners_of(&placement, &key);
        check_same_at(history, &key, &owners)?;
        history.owners.insert(key, owners);
    }
    Ok(())
}

/// The same while some nodes are dead. A node may then have to go on filling or leaving, and a
/// stand-in keeps what it holds until every owner can vouch for it.
fn unrest_without_dead(sim: &Simulation) -> Result<(), String> {
    let (dead, mut full) = (sim.dead(), Vec::new());
    for (index, node) in sim.running() {
        let ring = node.status().ring.unwrap_or_default();
        let is_dead = |member: &MemberStatus| member.id.parse().is_ok_and(|id| dead.contains(&id));
        let is_doubted = |member: &MemberStatus| member.health != "alive" && !is_dead(member);
        let is_at_rest = match ring.state.as_str() {
            "starting" => false,
            "left" => true,
            state => {
                (state == "up" && !is_spreading(&ring) || ring.members.iter().any(is_dead))
                    && !ring.members.iter().any(is_doubted)
            }
        };
        if !is_at_rest {
            return Err(format!("node {index} has {ring:?}"));
        }
        full.extend((ring.state == "up").then_some(index));
    }
    let placement = agreed_placement(sim)?;
    let history = &sim.state().history;
    for key in history.keys() {
        let mut owners = owners_of(&placement, &key);
        let can_vouch = owners.iter().all(|owner| full.contains(owner));
        owners.retain(|owner| !dead.contains(owner));
        check_same_at(history, &key, &owners)?;
        let Some(owner) = owners.first() else { continue };
        let held = |node: usize| history.held(node, &key).map(|id| &history.facts[id]);
        for other in (0..sim.node_count).filter(|n| !dead.contains(n) && !owners.contains(n)) {
            for fact in held(other) {
                let is_shared = held(*owner)
                    .any(|theirs| theirs.dot == fact.dot || fact.is_covered_by(&theirs.clock));
                // The owner may have its heir, and yet lack what its clock says.
                let would_replace = held(*owner).any(|theirs| {
                    theirs.value.is_some()
                        && theirs.dot != fact.dot
                        && theirs.is_covered_by(&fact.clock)
                });
                if can_vouch || !is_shared || would_replace {
                    return Err(format!("node {other} keeps {fact} of {key}, owned by {owners:?}"));
                }
            }
        }
    }
    Ok(())
}

fn agreed_placement(sim: &Simulation) -> Result<Placement, String> {
    let mut placements = members(sim).into_iter().filter_map(|(_, node)| node.placement().ok());
    // Only a node itself says that it has moved, so a dead one's address may be in doubt.
    let dead = sim.dead();
    let settled_part = |placement: &Placement| {
        let mut json = serde_json::json!(placement);
        for (index, node) in placement.nodes().iter().enumerate() {
            if node.id().parse().is_ok_and(|id| dead.contains(&id)) {
                json["nodes"][index]["address"].take();
            }
        }
        json
    };
    let agrees = |one: &Placement, other: &Placement| {
        one == other || settled_part(one) == settled_part(other)
    };
    let first = placements.next().filter(|first| placements.all(|other| agrees(first, &other)));
    first.ok_or("the members disagree on who they are".into())
}

pub fn owners_of(placement: &Placement, key: &str) -> Vec<usize> {
    placement.owners(key).iter().filter_map(|owner| owner.id().parse().ok()).collect()
}

fn check_same_at(history: &History, key: &str, owners: &[usize]) -> Result<(), String> {
    if owners.windows(2).all(|two| history.held(two[0], key).eq(history.held(two[1], key))) {
        Ok(())
    } else {
        Err(format!("the owners {owners:?} of {key} hold different versions"))
    }
}
