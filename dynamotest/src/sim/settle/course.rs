//! In course mode nothing moves by itself, so the simulator calls gossip.

use mydynamo::GossipReply;

use crate::sim::cluster::Simulation;

/// One round must bring everything everywhere. A second clears the lists of what the first
/// brought, and so a third has nothing to send.
pub async fn converge(sim: &Simulation) -> Result<(), String> {
    gossip_round(sim).await?;
    sim.state().history.should_agree_now();
    gossip_round(sim).await?;
    for (node, reply) in gossip_round(sim).await? {
        if reply.peers.iter().any(|peer| peer.sent + peer.pending > 0) {
            return Err(format!("the third gossip at node {node} still reports {:?}", reply.peers));
        }
    }
    Ok(())
}

/// One gossip at each node that is running.
pub async fn gossip_round(sim: &Simulation) -> Result<Vec<(usize, GossipReply)>, String> {
    let mut replies = Vec::new();
    for (node, _) in sim.running() {
        let reply = sim.at_node(node, None, async |node| node.gossip().await).await;
        let reply = reply.map_err(|error| format!("gossip at node {node} failed: {error}"))?;
        replies.push((node, reply));
    }
    Ok(replies)
}
