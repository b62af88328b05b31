//! The second half of a run: all faults end, and the cluster gets its chance to converge.

mod course;
mod ring;
mod survey;

use std::{sync::Arc, time::Duration};

use mydynamo::unstable::Attempt;
use tokio::time::{sleep, timeout};

use super::{Objection, cluster::Simulation, tally::Event};
use crate::{
    picture::Mark,
    play::Request,
    script::{Fault, Mishap, NodeFault, Step},
};

const UNSETTLED: &str = "the cluster does not settle once the faults have stopped";
const UNSETTLED_WITHOUT_DEAD: &str = "the nodes that are up do not settle while others stay dead";

pub async fn settle(sim: &Arc<Simulation>) -> Result<(), Objection> {
    sim.mark(|| Mark::Remark("all faults end".into()));
    let unsettled = |detail| Objection::new(UNSETTLED, detail);
    let settled = async {
        end_faults(sim).await.map_err(|error| unsettled(error.to_string()))?;
        let without_dead = settle_without_dead(sim).await;
        without_dead.map_err(|detail| Objection::new(UNSETTLED_WITHOUT_DEAD, detail))?;
        settle_with_all(sim).await.map_err(unsettled)
    };
    let settled = timeout(Duration::from_secs(4 * 3600), settled).await;
    settled.unwrap_or_else(|_| Err(unsettled("a call never returned".into())))
}

/// Nobody can count on a dead node's return, so the others must do without it first.
async fn settle_without_dead(sim: &Arc<Simulation>) -> Result<(), String> {
    let is_ring = sim.script.setup.is_ring();
    if sim.dead().is_empty()
        || is_ring
            && (!ring::has_a_founder(sim)
                || !ring::strangers(sim).is_empty()
                || !ring::outcasts(sim).is_empty())
    {
        return Ok(());
    }
    sim.state().tally.count(Event::StayedDead);
    if is_ring {
        ring::converge_without_dead(sim).await?;
    } else {
        course::gossip_round(sim).await?;
    }
    survey::take(sim).await;
    Ok(())
}

async fn settle_with_all(sim: &Arc<Simulation>) -> Result<(), String> {
    let dead = sim.dead();
    for node in &dead {
        sim.mark(|| Mark::Remark(format!("node {node} starts again")));
        sim.revive(*node).await.map_err(|error| error.to_string())?;
    }
    // For them to start, and for the read repair of the last look to end.
    if !sim.state().history.surveys.is_empty() || !dead.is_empty() {
        sleep(Duration::from_millis(300)).await;
    }
    if sim.script.setup.is_ring() {
        if let Err(unrest) = ring::converge(sim).await {
            let has_acted = deal_with_strangers(sim).await.map_err(|error| error.to_string())?;
            if has_acted { ring::converge(sim).await? } else { return Err(unrest) }
        }
    } else {
        course::converge(sim).await?;
    }
    survey::take(sim).await;
    Ok(())
}

/// What an operator must do about a move that some node has no way to learn of.
async fn deal_with_strangers(sim: &Arc<Simulation>) -> mydynamo::Result<bool> {
    let (strangers, outcasts) = (ring::strangers(sim), ring::outcasts(sim));
    for node in &strangers {
        sim.state().moves.entry(*node).or_default();
        sim.inflict(&Fault::Node(NodeFault::Reboot, *node)).await?;
    }
    for node in &outcasts {
        sim.inflict(&Fault::Node(NodeFault::Kill, *node)).await?;
    }
    let has_acted = strangers.len() + outcasts.len() > 0;
    sim.state().tally.count_if(has_acted, Event::Strangers);
    Ok(has_acted)
}

async fn end_faults(sim: &Arc<Simulation>) -> mydynamo::Result<()> {
    sim.inflict(&Fault::Heal).await?;
    sim.state().quicken_disks();
    for (node, _) in sim.running() {
        sim.inflict(&Fault::Node(NodeFault::Thaw, node)).await?;
        // It only fails if the node has just been refused by its ring.
        let _ = sim.perform(node, None, Request::Recover, Attempt::First).await;
        let Some(disk) = sim.machines()[node].disk.clone() else { continue };
        disk.mend();
        if disk.is_broken() {
            sim.inflict(&Fault::Node(NodeFault::PowerCut, node)).await?;
        }
    }
    sim.state().history.faults_have_ended();
    // Until the last delayed message and duplicate has arrived, and the last slow sync has ended.
    let delays = sim.script.steps.iter().filter_map(|step| match step {
        Step::Fault(Fault::Next { mishap: Mishap::Delay(delay), .. }) => Some(*delay),
        Step::Fault(Fault::SlowSync { time, .. }) => Some(*time),
        _ => None,
    });
    sleep(delays.max().unwrap_or_default() + Duration::from_millis(300)).await;
    sim.state().history.echoes_have_ended();
    Ok(())
}
