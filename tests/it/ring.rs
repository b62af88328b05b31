//! A ring of processes: faults under load, the commands, and nodes that do not belong.

use std::{collections::BTreeSet, process::Command, time::Duration};

use dynamotest::{Processes, eventually, internal::Process};
use mydynamo::{Client, Quorum, Quorums, Resolver, SetUnion, unstable::Ports};
use parking_lot::Mutex;

use crate::{DYNAMO, shell::Shell};

const RING: &[(&str, &str)] = &[
    ("mode", "ring"),
    ("partitions", "32"),
    ("gossip_interval", "100ms"),
    ("anti_entropy_interval", "1s"),
];
const CARTS: usize = 16;

/// Adds items to shared carts for ever, and notes those that were acknowledged.
async fn shop(client: &Client, name: &str, added: &Mutex<Vec<(String, String)>>) {
    for number in 0.. {
        let (cart, item) = (format!("cart{}", number % CARTS), format!("{name}{number}"));
        if client.update(&cart, &SetUnion, |items| items.extend([item.clone()])).await.is_ok() {
            added.lock().push((cart, item));
        }
    }
}

#[tokio::test]
#[ignore = "slow"]
async fn no_acknowledged_item_is_lost_whatever_happens_to_the_nodes() {
    let mut cluster = Processes::start(DYNAMO, (5, 2, 2), RING).await;
    let client = cluster.node(0).whole_ring().await.unwrap().with_timeout(Duration::from_secs(2));
    let added = Mutex::new(Vec::new());
    let shoppers =
        futures::future::join_all(["a", "b", "c"].map(|name| shop(&client, name, &added)));
    let more_items = async || {
        let target = added.lock().len() + 60;
        eventually("more items are added", async || added.lock().len() > target).await;
    };
    let faults = async {
        more_items().await;
        cluster.freeze(1);
        more_items().await;
        cluster.thaw(1);
        cluster.kill(2);
        more_items().await;
        cluster.restart(2).await;
        let newcomer = cluster.join().await;
        more_items().await;
        // Two lost stores could be both copies of a write, so the next waits for the first to fill.
        for node in [2, newcomer] {
            eventually("it has filled", async || {
                cluster.node(node).status().await.unwrap().ring.unwrap().state == "up"
            })
            .await;
        }
        cluster.kill(0);
        more_items().await;
        cluster.node(3).remove("0").await.unwrap();
        more_items().await;
    };
    tokio::select! { _ = shoppers => unreachable!(), () = faults => {} }

    let strict =
        cluster.node(3).with_quorums(Quorums { pr: Some(Quorum::All), ..Quorums::default() });
    for cart in (0..CARTS).map(|cart| format!("cart{cart}")) {
        let expected: BTreeSet<String> = added
            .lock()
            .iter()
            .filter(|(key, _)| *key == cart)
            .map(|(_, item)| item.clone())
            .collect();
        eventually("the cart is whole, on exactly three nodes", async || {
            let items = strict.get(&cart).await.and_then(|read| SetUnion.resolve(&read.entries));
            cluster.holders(&cart).await.len() == 3
                && items.is_ok_and(|items| items.is_superset(&expected))
        })
        .await;
    }
}

#[tokio::test]
async fn the_commands_show_and_change_the_members() {
    let mut cluster = Processes::start(DYNAMO, (5, 2, 2), RING).await;
    let shell = Shell::at(cluster.config());
    shell.expect("put k v -w all --pw all", 0, "copies: 3 of 3");
    shell.expect("put k v -w 4", 1, "w=4 is impossible: a key has 3 replicas");
    shell.expect("leave --node 4", 0, "has left");
    cluster.kill(0);
    shell.expect("remove 0", 0, "node 0 is removed");
    assert_eq!(shell.expect("status", 0, "share").matches("33.3%").count(), 3);
    shell.expect("leave --node 1", 1, "fewer than n_value");
    assert_eq!(shell.expect("get k --node 2 --pr all", 0, ""), "v");
}

#[tokio::test]
async fn a_node_that_does_not_belong_is_refused_with_the_cause() {
    let mut cluster = Processes::start(DYNAMO, (3, 2, 2), RING).await;
    cluster.put(0, "k", "v").await;
    cluster.kill(2);
    let (ini, ports) = (cluster.config().to_string(), Ports::reserve(2).unwrap());
    let refused = async |ini: String, flags: &str, cause: &str| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, ini).unwrap();
        let mut command = Command::new(DYNAMO);
        command.arg("serve").arg(file.path()).args(flags.split(' '));
        let mut process = Process::spawn(command).unwrap();
        eventually("it has ended", async || process.is_over()).await;
        assert!(
            !process.exit_status().unwrap().success() && process.output().contains(cause),
            "{}",
            process.output()
        );
    };
    let joining = |id: &str, seed: &str| {
        format!("--id {id} --listen 127.0.0.1:{} --join {seed}", ports.first())
    };
    let seed = cluster.node(0).address();
    refused(format!("{ini}n_value=2"), &joining("x", seed), "has n_value = 3, not 2").await;
    refused(ini.replace("partitions=32", "partitions=8"), "--node 2", "has partitions = 32, not 8")
        .await;
    refused(format!("{ini}cluster_name=other"), &joining("x", seed), "belongs to another cluster")
        .await;
    refused(format!("{ini}weights=1,1,5"), "--node 2", "belongs to another cluster").await;
    refused(ini.clone(), &joining("1", seed), "the id 1 is taken").await;
    refused(
        ini.clone(),
        &joining("x", &format!("127.0.0.1:{}", ports.first() + 1)),
        "does not answer",
    )
    .await;
    let course = Processes::start(DYNAMO, (1, 1, 1), &[]).await;
    refused(ini.clone(), &joining("x", course.node(0).address()), "has mode = course, not ring")
        .await;

    assert_eq!(cluster.node(0).placement().await.unwrap().nodes().len(), 3);
    cluster.assert_get(1, "k", &["v"]).await;
}
