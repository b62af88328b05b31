//! What a node reads from its disk. Only Linux tells.
#![cfg(target_os = "linux")]

use dynamotest::{Processes, eventually};
use nix::sys::signal::Signal;
use rand::RngExt;

use crate::{DYNAMO, MIB, clock};

const KEYS: usize = 300;
const VALUE_BYTES: usize = 64 << 10;

fn bytes_read(cluster: &Processes, node: usize) -> usize {
    let counts =
        std::fs::read_to_string(format!("/proc/{}/io", cluster.process(node).id())).unwrap();
    counts.lines().find_map(|line| line.strip_prefix("rchar: ")).unwrap().parse().unwrap()
}

async fn stop(cluster: &mut Processes, node: usize) {
    cluster.process(node).signal(Signal::SIGTERM);
    cluster.wait_until_ended(node).await;
}

#[tokio::test]
#[ignore = "slow"]
async fn a_clean_restart_catching_up_and_a_listing_read_no_values() {
    for engine in ["fjall", "redb"] {
        let keys =
            [("mode", "ring"), ("partitions", "1"), ("data_dir", "data"), ("storage", engine)];
        let mut cluster = Processes::start(DYNAMO, (2, 1, 2), &keys).await;
        let mut value = vec![0; VALUE_BYTES];
        rand::rng().fill(&mut value[..]);
        for key in 0..KEYS {
            cluster.node(0).put(&format!("large{key}"), &clock(""), &value).await.unwrap();
        }
        stop(&mut cluster, 1).await;
        let alone = cluster
            .node(0)
            .with_quorums(mydynamo::Quorums { w: "1".parse().ok(), ..Default::default() });
        for key in 0..200 {
            alone.put(&format!("small{key}"), &clock(""), "v").await.unwrap();
        }
        stop(&mut cluster, 0).await;
        for node in 0..2 {
            cluster.restart(node).await;
        }
        let has_caught_up = async || {
            let status = cluster.node(1).status().await.unwrap();
            status.keys == KEYS as u64 + 200 && status.ring.unwrap().state == "up"
        };
        eventually("it has caught up", has_caught_up).await;
        assert_eq!(cluster.node(1).keys("", "", 1000).await.unwrap().keys.len(), KEYS + 200);
        for node in 0..2 {
            assert!(
                bytes_read(&cluster, node) < 2 * MIB,
                "{engine}: {}",
                bytes_read(&cluster, node)
            );
        }

        // An engine that has lost count of its writes would let the old value win.
        let read = cluster.get(0, "small0").await;
        cluster.put_over(0, "small0", read.context, "new").await;
        cluster.restart(1).await;
        cluster.assert_holds(1, "small0", &["new"]).await;
        assert_eq!(cluster.node(1).status().await.unwrap().keys, KEYS as u64 + 200);
    }
}
