//! What a node reads from its disk, and writes there. Only Linux tells.
#![cfg(target_os = "linux")]

use dynamotest::{Processes, eventually};
use mydynamo::WriteId;
use nix::sys::signal::Signal;
use rand::RngExt;

use crate::{DYNAMO, MIB, clock, shell::Shell};

const KEYS: usize = 300;
const VALUE_BYTES: usize = 64 << 10;

fn io_count(cluster: &Processes, node: usize, name: &str) -> usize {
    let counts =
        std::fs::read_to_string(format!("/proc/{}/io", cluster.process(node).id())).unwrap();
    counts.lines().find_map(|line| line.strip_prefix(name)).unwrap().parse().unwrap()
}

fn bytes_read(cluster: &Processes, node: usize) -> usize {
    io_count(cluster, node, "rchar: ")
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

#[tokio::test]
#[ignore = "slow"]
async fn a_put_with_an_id_costs_little_more_after_a_thousand_and_they_survive_a_salvage() {
    let keys = [("mode", "ring"), ("partitions", "1"), ("data_dir", "data")];
    let mut cluster = Processes::start(DYNAMO, (2, 2, 2), &keys).await;
    // The bytes that the replica writes for each of the last puts.
    let cost = async |key: &str, puts: usize, has_ids: bool| {
        let mut context = clock("");
        let mut before = 0;
        for turn in 0..puts {
            if turn == puts - 100 {
                before = io_count(&cluster, 1, "wchar: ");
            }
            let id = WriteId::new(turn.to_string());
            let reply = match has_ids {
                true => cluster.node(0).put_once(key, &context, "ten bytes!", &id).await,
                false => cluster.node(0).put(key, &context, "ten bytes!").await,
            };
            context = reply.unwrap().context;
        }
        (io_count(&cluster, 1, "wchar: ") - before) / 100
    };
    let plain = cost("plain", 200, false).await;
    let with_ids = cost("again", 1100, true).await;
    println!("a replica writes {plain} bytes for a put without an id, and {with_ids} with one");
    assert!((1..=4 * plain).contains(&with_ids));

    let held = cluster.node(1).inspect("again").await.unwrap();
    assert_eq!(held.iter().map(|it| it.clock.iter().len()).collect::<Vec<_>>(), [2, 1000]);
    stop(&mut cluster, 0).await;
    stop(&mut cluster, 1).await;
    let salvage = format!("salvage --config {} --node 1", cluster.config_file().display());
    Shell::at(cluster.config()).expect(&salvage, 0, "saved 2 records");
    cluster.restart(1).await;
    assert_eq!(cluster.node(1).inspect("again").await.unwrap()[1].clock, held[1].clock);
}
