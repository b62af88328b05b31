//! The second half of a run: all faults end, and the cluster gets its chance to converge.

mod ring;

use std::{sync::Arc, time::Duration};

use tokio::time::{sleep, timeout};

use super::{Objection, cluster::Simulation, history::Fact};
use crate::{
    picture::Mark,
    play::Request,
    script::{Fault, Mishap, NodeFault, Step},
};

const UNSETTLED: &str = "the cluster does not settle once the faults have stopped";

pub async fn settle(sim: &Arc<Simulation>) -> Result<(), Objection> {
    sim.mark(|| Mark::Remark("all faults end".into()));
    let settled = async {
        end_faults(sim).await.map_err(|error| error.to_string())?;
        if sim.script.setup.is_ring() {
            ring::converge(sim).await
        } else {
            gossip_everywhere(sim).await
        }
    };
    let settled = timeout(Duration::from_secs(4 * 3600), settled).await;
    settled
        .unwrap_or(Err("a call never returned".into()))
        .map_err(|detail| Objection::new(UNSETTLED, detail))
}

async fn end_faults(sim: &Arc<Simulation>) -> mydynamo::Result<()> {
    sim.inflict(&Fault::Heal).await?;
    sim.state().quicken_disks();
    for node in 0..sim.node_count {
        sim.inflict(&Fault::Node(NodeFault::Thaw, node)).await?;
        if sim.perform(node, None, Request::Recover).await.is_err() {
            sim.boot(node, Default::default()).await?;
        }
        if sim.machines()[node].disk.as_ref().is_some_and(|disk| disk.is_broken()) {
            sim.inflict(&Fault::Node(NodeFault::PowerCut, node)).await?;
        }
    }
    sim.state().history.faults_have_ended();
    // Until the last delayed message and duplicate has arrived.
    let delays = sim.script.steps.iter().filter_map(|step| match step {
        Step::Fault(Fault::Next { mishap: Mishap::Delay(delay), .. }) => Some(*delay),
        _ => None,
    });
    sleep(delays.max().unwrap_or_default() + Duration::from_millis(300)).await;
    Ok(())
}

/// One round must bring everything everywhere. A second clears the lists of what the first
/// brought, and so a third has nothing to send. Pruned clocks can bring an old value back on the
/// way, which takes further rounds to spread.
async fn gossip_everywhere(sim: &Simulation) -> Result<(), String> {
    let most_entries =
        sim.script.setup.key("max_clock_entries").and_then(|n| n.parse().ok()).unwrap_or(10);
    let is_full = |fact: &Fact| fact.dot.is_some() && fact.clock.0.len() >= most_entries;
    let agreed_after = if sim.state().history.facts.iter().any(is_full) { 4 } else { 1 };
    for round in 1..=agreed_after + 2 {
        for node in 0..sim.script.setup.nodes {
            let reply = sim.at_node(node, None, async |node| node.gossip().await).await;
            let reply = reply.map_err(|error| format!("gossip at node {node} failed: {error}"))?;
            if round == agreed_after + 2
                && reply.peers.iter().any(|peer| peer.sent + peer.pending > 0)
            {
                return Err(format!(
                    "gossip number {round} at node {node} still reports {:?}",
                    reply.peers
                ));
            }
        }
        if round == agreed_after {
            sim.state().history.should_agree_now();
        }
    }
    Ok(())
}
