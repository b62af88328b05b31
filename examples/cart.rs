//! A shopping cart that loses no item in a conflict: `cargo run --example cart`.

use std::collections::BTreeSet;

use mydynamo::{Client, Cluster, Config, Result};

/// Reads the cart, unites its siblings, adds an item, and writes the result over all that was read.
async fn add(client: &Client, item: &str) -> Result<()> {
    let read = client.get("cart").await?;
    let carts: Vec<_> =
        read.entries.iter().map(|entry| String::from_utf8_lossy(&entry.value)).collect();
    let items: BTreeSet<&str> = carts.iter().flat_map(|cart| cart.lines()).chain([item]).collect();
    println!("{} version(s) + {item} = {items:?}", carts.len());
    client.put("cart", &read.context, Vec::from_iter(items).join("\n")).await?;
    Ok(())
}

#[tokio::main]
async fn main() -> Result<()> {
    let cluster = Cluster::start(Config::new(3, 1, 1)?).await?;
    add(cluster.node(0), "milk").await?;
    // Node 1 has not heard of the milk.
    add(cluster.node(1), "eggs").await?;
    cluster.node(1).gossip().await?;
    add(cluster.node(0), "bread").await
}
