//! The second half of a run: all faults end, and the cluster gets its chance to converge.

use std::{sync::Arc, time::Duration};

use tokio::time::{sleep, timeout};

use super::{Objection, world::Simulation};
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
        gossip_everywhere(sim).await
    };
    let settled = timeout(Duration::from_secs(4 * 3600), settled).await;
    settled
        .unwrap_or(Err("a call never returned".into()))
        .map_err(|detail| Objection::new(UNSETTLED, detail))
}

async fn end_faults(sim: &Arc<Simulation>) -> mydynamo::Result<()> {
    sim.inflict(&Fault::Heal).await?;
    for node in 0..sim.script.setup.nodes {
        sim.inflict(&Fault::Node(NodeFault::Thaw, node)).await?;
        sim.perform(node, None, Request::Recover).await?;
    }
    // Until the last delayed message and duplicate has arrived.
    let delays = sim.script.steps.iter().filter_map(|step| match step {
        Step::Fault(Fault::Next { mishap: Mishap::Delay(delay), .. }) => Some(*delay),
        _ => None,
    });
    sleep(delays.max().unwrap_or_default() + Duration::from_millis(200)).await;
    Ok(())
}

/// One round must bring everything everywhere. A second clears the lists of what the first
/// brought, and so a third has nothing to send.
async fn gossip_everywhere(sim: &Simulation) -> Result<(), String> {
    for round in 1..=3 {
        for node in 0..sim.script.setup.nodes {
            let reply = sim.at_node(node, None, async |node| node.gossip().await).await;
            let reply = reply.map_err(|error| format!("gossip at node {node} failed: {error}"))?;
            if round == 3 && reply.peers.iter().any(|peer| peer.sent + peer.pending > 0) {
                return Err(format!(
                    "a third gossip at node {node} still reports {:?}",
                    reply.peers
                ));
            }
        }
        if round == 1 {
            sim.state().history.should_agree_now();
        }
    }
    Ok(())
}
