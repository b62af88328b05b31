//! The Dynamo paper's conflict: `cargo run --example conflict`.

use mydynamo::{Cluster, Config, Result, VectorClock};

#[tokio::main]
async fn main() -> Result<()> {
    let cluster = Cluster::start(Config::new(3, 1, 1)?).await?;
    let (a, b, c) = (cluster.node(0), cluster.node(1), cluster.node(2));

    let first = a.put("key", &VectorClock::new(), "v1").await?;
    let second = a.put("key", &first.context, "v2").await?;
    a.gossip().await?;

    // Two writers have both seen v2, and neither sees the other.
    b.put("key", &second.context, "v3").await?;
    c.put("key", &second.context, "v4").await?;
    b.gossip().await?;
    c.gossip().await?;

    let conflict = a.get("key").await?;
    for entry in &conflict.entries {
        println!("sibling {:?} {:?}", entry.value, entry.context);
    }
    let resolved = a.put("key", &conflict.context, "v5").await?;
    println!("resolved as v5 {:?}", resolved.context);
    Ok(())
}
