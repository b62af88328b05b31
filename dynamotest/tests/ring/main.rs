//! Ring mode: faults that other stores have shipped, membership, and the client.

mod client;
mod ids;
mod membership;
mod reaping;
mod shipped_faults;

use dynamotest::{TestCluster, eventually, internal};

/// Plays a script in the simulator, with all its checks, and returns the trace.
#[track_caller]
fn simulate(script: &str) -> String {
    let script = script.parse().unwrap();
    let outcome = internal::simulate(&script, true).unwrap();
    if let Some(objection) = outcome.objection {
        panic!("{}\n{objection}", outcome.trace);
    }
    outcome.trace.to_string()
}

async fn ring(size: usize) -> TestCluster {
    TestCluster::with(
        size,
        2,
        2,
        &[("mode", "ring"), ("partitions", "32"), ("gossip_interval", "100ms")],
    )
    .await
}

/// Waits until every key is on exactly its owners.
async fn settled(test: &TestCluster, witness: usize, keys: &[String]) {
    eventually("every key is on its owners alone", async || {
        let placement = test.node(witness).placement().await.unwrap();
        for key in keys {
            let mut owners: Vec<usize> =
                placement.owners(key).iter().map(|owner| owner.id().parse().unwrap()).collect();
            owners.sort_unstable();
            if test.holders(key).await != owners {
                return false;
            }
        }
        true
    })
    .await;
}
