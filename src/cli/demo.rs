//! `dynamo demo`: the example of section 4.4 of the Dynamo paper, and a tour of a ring, on real clusters.

use super::output;
use crate::{Cluster, Config, Quorum, Quorums, Result, VectorClock, text};

const KEY: &str = "cart";

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Part {
    /// The conflict, on three nodes
    Paper,
    /// Partitions, hints, repair and a join, on ten nodes
    Ring,
}

pub async fn run(part: Part) -> Result<()> {
    match part {
        Part::Paper => paper()
            .await
            .map(|()| output::note("\n`dynamo demo ring` tours the rest of the paper.")),
        Part::Ring => ring().await,
    }
}

async fn paper() -> Result<()> {
    let cluster = Cluster::start(Config::new(3, 1, 1)?).await?;
    let node = |index| cluster.node(index);
    output::line(
        "Three nodes, R = W = 1. `pending` lists the nodes that a version is still owed to.",
    );

    node(0).put(KEY, &VectorClock::new(), "v1").await?;
    show(&cluster, "Put v1 at node 0, with the empty context.").await?;

    let seen = node(0).get(KEY).await?.context;
    let seen = node(0).put(KEY, &seen, "v2").await?.context;
    show(&cluster, "Get, and put v2 at node 0 with that context. It replaces v1.").await?;

    node(0).gossip().await?;
    show(&cluster, "Gossip at node 0 drains the pending list.").await?;

    node(1).put(KEY, &seen, "v3").await?;
    node(2).put(KEY, &seen, "v4").await?;
    show(&cluster, "Two clients have read v2. One puts v3 at node 1, the other v4 at node 2.")
        .await?;

    node(1).gossip().await?;
    node(2).gossip().await?;
    show(&cluster, "Gossip at nodes 1 and 2. Neither clock is less, so both versions stay.")
        .await?;

    let read = node(0).get(KEY).await?;
    node(0).put(KEY, &read.context, "v5").await?;
    let siblings: Vec<String> =
        read.entries.iter().map(|entry| text::preview(&entry.value)).collect();
    let (siblings, context) = (siblings.join(" and "), read.context);
    let step = format!(
        "Get at node 0 returns {siblings}. Put v5 with their clocks combined, {context:?}."
    );
    show(&cluster, &step).await?;

    node(0).gossip().await?;
    show(&cluster, "Gossip at node 0. The conflict is resolved everywhere.").await
}

async fn ring() -> Result<()> {
    let config = Config::new(10, 2, 2)?.with("mode", "ring")?.with("gossip_interval", "off")?;
    let mut cluster = Cluster::start(config).await?;
    output::line("Ten nodes, N = 3, R = W = 2, and no background work. `@` marks a write's dot.");
    for key in 0..1000 {
        cluster.node(key % 10).put(&format!("key{key}"), &VectorClock::new(), "x").await?;
    }
    show_shares(
        &cluster,
        10,
        "Put 1,000 keys. Each is hashed to one of 1,024 partitions with 3 owners.",
    )
    .await?;

    let placement = cluster.node(0).placement().await?;
    let owners: Vec<usize> =
        placement.owners(KEY).iter().filter_map(|owner| owner.id.parse().ok()).collect();
    let [first, second, third] = owners[..] else { return Ok(()) };
    let all = Quorums { w: Some(Quorum::All), ..Quorums::default() };
    let writer = cluster.node(first).with_quorums(all);
    let seen = writer.put(KEY, &VectorClock::new(), "milk").await?.context;
    show(
        &cluster,
        &format!("Put milk under `{KEY}`, which nodes {first}, {second} and {third} own."),
    )
    .await?;

    cluster.node(third).crash(3600).await?;
    writer.put(KEY, &seen, "milk+eggs").await?;
    show(
        &cluster,
        &format!("Crash node {third}, and put again. A stand-in takes its copy, as a hint."),
    )
    .await?;

    cluster.node(third).recover().await?;
    gossip_everywhere(&cluster, 10).await?;
    show(&cluster, "Recover it, and gossip. The stand-in delivers the hint, and drops its copy.")
        .await?;

    writer.put(KEY, &VectorClock::new(), "tea").await?;
    show(&cluster, "Put tea without reading. It replaces nothing, and becomes a sibling.").await?;

    cluster.restart_node(second).await?;
    gossip_everywhere(&cluster, 10).await?;
    show(
        &cluster,
        &format!("Restart node {second} empty. It compares Merkle trees, and fills itself."),
    )
    .await?;

    let newcomer = cluster.join_node().await?;
    cluster.node(newcomer).gossip().await?;
    show_shares(&cluster, 11, "Join an eleventh node. Only its own share moves.").await
}

async fn gossip_everywhere(cluster: &Cluster, nodes: usize) -> Result<()> {
    for node in 0..nodes {
        cluster.node(node).gossip().await?;
    }
    Ok(())
}

async fn show_shares(cluster: &Cluster, nodes: usize, step: &str) -> Result<()> {
    gossip_everywhere(cluster, nodes).await?;
    output::line(format_args!("\n{step}"));
    for node in 0..nodes {
        let keys = cluster.node(node).status().await?.keys;
        output::line(format_args!(
            "  node {node:2}: {keys} keys {}",
            "#".repeat(keys as usize / 10)
        ));
    }
    Ok(())
}

/// Prints a step, and what each node holds after it. In a ring, most hold nothing and are left out.
async fn show(cluster: &Cluster, step: &str) -> Result<()> {
    output::line(format_args!("\n{step}"));
    for index in 0..cluster.config().nodes().len() {
        let held: Vec<String> =
            cluster.node(index).inspect(KEY).await?.iter().map(ToString::to_string).collect();
        match held.join("  |  ").as_str() {
            "" if cluster.config().ring.is_some() => {}
            "" => output::line(format_args!("  node {index}: -")),
            held => output::line(format_args!("  node {index}: {held}")),
        }
    }
    Ok(())
}
