//! Clients add items to shared carts. Each reads at one node and writes at the next, as behind a
//! load balancer. An acknowledged item that is in no sibling at the end is a lost write.

use futures::future::try_join_all;
use mydynamo::{Cluster, Error, Resolver, Result, SetUnion};

use super::{
    Plot,
    common::{Findings, Lab, header, percent, three_nodes},
};

const ITEMS_PER_CART: usize = 10;

#[derive(Default)]
struct Shopping {
    /// Each with its cart.
    acknowledged: Vec<(usize, String)>,
    refused: usize,
    siblings_read: Vec<usize>,
}

async fn shop(cluster: &Cluster, client: usize, carts: usize) -> Result<Shopping> {
    let mut shopping = Shopping::default();
    for turn in 0..carts * ITEMS_PER_CART {
        let (cart, item) = (turn / ITEMS_PER_CART, format!("{client}/{turn}"));
        let read = cluster.node((client + turn) % 3).get(&cart.to_string()).await?;
        shopping.siblings_read.push(read.entries.len());
        let mut items = SetUnion.resolve(&read.entries)?;
        items.insert(item.clone());
        match cluster
            .node((client + turn + 1) % 3)
            .put(&cart.to_string(), &read.context, SetUnion.encode(&items))
            .await
        {
            Ok(_) => shopping.acknowledged.push((cart, item)),
            Err(Error::Stale) => shopping.refused += 1,
            Err(error) => return Err(error),
        }
    }
    Ok(shopping)
}

pub async fn run(lab: &Lab) -> Result<Findings> {
    let (carts, crowds) =
        if lab.is_quick { (5, &[2, 6][..]) } else { (100, &[1, 2, 4, 8, 16][..]) };
    let mut rows = header(&[
        "versioning",
        "clients",
        "acknowledged",
        "refused as stale",
        "lost",
        "lost %",
        "mean siblings",
        "most siblings",
    ]);
    let mut lines = Vec::new();
    lab.progress.set_length(2 * crowds.len() as u64);
    for versioning in ["vector", "dotted"] {
        let mut line = Vec::new();
        for &clients in crowds {
            let cluster =
                three_nodes(1, &format!("versioning={versioning}\ngossip_interval=5ms")).await?;
            let all =
                try_join_all((0..clients).map(|client| shop(&cluster, client, carts))).await?;
            try_join_all((0..3).map(|node| cluster.node(node).gossip())).await?;
            let read = async |cart: usize| {
                SetUnion.resolve(&cluster.node(0).get(&cart.to_string()).await?.entries)
            };
            let ends = try_join_all((0..carts).map(read)).await?;

            let added = || all.iter().flat_map(|shopping| &shopping.acknowledged);
            let siblings =
                || all.iter().flat_map(|shopping| shopping.siblings_read.iter().copied());
            let lost = added().filter(|(cart, item)| !ends[*cart].contains(item)).count();
            let mut row = vec![versioning.to_owned()];
            row.extend(
                [clients, added().count(), all.iter().map(|shopping| shopping.refused).sum(), lost]
                    .map(|count| count.to_string()),
            );
            row.extend(
                [
                    percent(lost, added().count()),
                    siblings().sum::<usize>() as f64 / siblings().count() as f64,
                ]
                .map(|figure| format!("{figure:.2}")),
            );
            row.push(siblings().max().unwrap_or(0).to_string());
            rows.push(row);
            line.push((clients, percent(lost, added().count())));
            lab.progress.inc(1);
        }
        lines.push((versioning.into(), line));
    }
    Ok(Findings {
        rows,
        plot: Plot {
            title: "Concurrent clients add to one cart",
            x: "clients",
            y: "acknowledged writes lost, %",
            lines,
        },
    })
}
