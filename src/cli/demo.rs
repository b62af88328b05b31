//! `dynamo demo`: the example of section 4.4 of the Dynamo paper, on a real cluster.

use super::output;
use crate::{Cluster, Config, Result, VectorClock, text};

const KEY: &str = "cart";

pub async fn paper() -> Result<()> {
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

/// Prints a step, and what each node holds after it.
async fn show(cluster: &Cluster, step: &str) -> Result<()> {
    output::line(format_args!("\n{step}"));
    for index in 0..cluster.config().nodes().len() {
        let held = cluster.node(index).inspect(KEY).await?;
        let held: Vec<String> = held.iter().map(ToString::to_string).collect();
        let held = if held.is_empty() { "-".into() } else { held.join("  |  ") };
        output::line(format_args!("  node {index}: {held}"));
    }
    Ok(())
}
