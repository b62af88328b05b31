//! This code beside the programs of each past release.

use std::{cell::RefCell, collections::BTreeMap, process::Command, sync::LazyLock};

use dynamotest::{Processes, TestCluster, eventually};
use futures::future::join_all;
use mydynamo::{Client, Quorum, Quorums};
use nix::sys::signal::Signal;

use crate::{
    DYNAMO,
    features::{feature, wait_until_begun},
    shell::Shell,
};

/// `tools/build-past-releases` builds them from git history, unless it has done so before.
static RELEASES: LazyLock<Vec<Release>> = LazyLock::new(|| {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tools/build-past-releases");
    let output = Command::new(script).output().unwrap();
    let listed = String::from_utf8(output.stdout).unwrap();
    let is_built = output.status.success() && !listed.is_empty();
    assert!(is_built, "{}", String::from_utf8_lossy(&output.stderr));
    listed.lines().map(|prefix| Release { prefix: prefix.into() }).collect()
});

struct Release {
    /// What the paths of its programs begin with. It ends in the commit.
    prefix: String,
}

impl Release {
    fn program(&self, name: &str) -> String {
        format!("{}-{name}", self.prefix)
    }

    /// Only the first release lacks the feature that the nodes are asked about.
    fn is_the_first(&self) -> bool {
        self.prefix.ends_with("3f50c0e")
    }
}

/// Writers that count upwards on keys of their own, each time over what they have just read.
#[derive(Default)]
struct Load {
    /// For each key, the highest number that was acknowledged.
    acknowledged: RefCell<BTreeMap<String, u64>>,
    /// How many writes each node has acknowledged.
    by_node: RefCell<[u64; 3]>,
}

impl Load {
    async fn write(&self, writer: usize, client: Client) {
        for number in 0.. {
            // Each key gets three writes and is then left alone, so no later write hides a loss.
            let key = format!("{writer}/{}", number / 3);
            let put = async {
                let read = client.get(&key).await?;
                client.put(&key, &read.context, number.to_string()).await
            };
            if put.await.is_ok_and(|reply| reply.acks >= 2) {
                self.acknowledged.borrow_mut().insert(key, number);
                self.by_node.borrow_mut()[writer % 3] += 1;
            } else {
                eventually("the node is back", async || client.local(&key).await.is_ok()).await;
            }
        }
    }

    async fn wait_for_writes_at_every_node(&self) {
        let before = *self.by_node.borrow();
        let has_grown = async || (0..3).all(|node| self.by_node.borrow()[node] > before[node] + 20);
        eventually("every node takes writes", has_grown).await;
    }

    /// A higher number is a later write whose reply was lost.
    async fn assert_nothing_lost(&self, client: &Client) {
        let client = client.with_quorums(Quorums { r: Some(Quorum::All), ..Quorums::default() });
        let acknowledged = self.acknowledged.borrow().clone();
        for (key, number) in acknowledged {
            let read = client.get(&key).await.unwrap();
            let numbers =
                read.entries.iter().map(|e| str::from_utf8(&e.value).unwrap().parse().ok());
            assert!(numbers.max().flatten() >= Some(number), "{key} lost {number}: {read:?}");
        }
        let listed = client.keys("", "", 10_000).await.unwrap();
        let is_listed = |key: &String| {
            listed.keys.binary_search(key).is_ok()
                || listed.next.as_ref().is_some_and(|last| key > last)
        };
        assert!(
            client.placement().await.is_err() || self.acknowledged.borrow().keys().all(is_listed)
        );
    }
}

async fn wait_until_up(cluster: &Processes) {
    for node in 0..3 {
        let is_up = async || {
            let status = cluster.node(node).status().await;
            status.is_ok_and(|status| status.ring.is_none_or(|ring| ring.state == "up"))
        };
        eventually("every node is up", is_up).await;
    }
}

async fn replace(cluster: &mut Processes, node: usize, binary: &str, signal: Signal, load: &Load) {
    cluster.process(node).signal(signal);
    cluster.wait_until_ended(node).await;
    cluster.use_binary(binary);
    cluster.restart(node).await;
    wait_until_up(cluster).await;
    load.wait_for_writes_at_every_node().await;
}

async fn assert_waits_for(release: &Release, cluster: &Processes, node: usize, old: &[&str]) {
    if !release.is_the_first() {
        return wait_until_begun(cluster).await;
    }
    let knows = async || {
        let feature = feature(cluster.node(node)).await;
        assert!(!feature.has_begun, "{feature:?}");
        feature.lacking == old && feature.waiting_for == old
    };
    eventually("the node knows who is old", knows).await;
}

/// In a ring, a gossip sends whatever has another digest on the peer.
async fn assert_converges(cluster: &Processes) {
    let nothing_moves = async || {
        let replies = join_all((0..3).map(|node| cluster.gossip(node))).await;
        replies.iter().flat_map(|reply| &reply.peers).all(|peer| peer.sent + peer.pending == 0)
    };
    eventually("the nodes agree", nothing_moves).await;
}

async fn upgrade_from_each_release(mode: &str, engine: &str) {
    for release in RELEASES.iter() {
        upgrade_under_load(release, mode, engine).await;
    }
}

async fn upgrade_under_load(release: &Release, mode: &str, engine: &str) {
    let old = release.program("dynamo");
    println!("from {old}");
    let mut keys =
        vec![("data_dir", "data"), ("storage", engine), ("mode", mode), ("request_timeout", "20s")];
    if mode == "ring" {
        // A fill gives way to the load after each call, and many partitions take many calls.
        keys.push(("partitions", "4"));
    }
    let mut cluster = Processes::start(&old, (3, 2, 2), &keys).await;
    let (load, shell) = (Load::default(), Shell::at(cluster.config()));
    let writers =
        join_all((0..6).map(|writer| load.write(writer, cluster.node(writer % 3).clone())));
    let upgrade = async {
        load.wait_for_writes_at_every_node().await;
        let features = cluster.node(0).status().await.unwrap().features;
        assert_eq!(features.is_empty(), release.is_the_first());
        replace(&mut cluster, 0, DYNAMO, Signal::SIGTERM, &load).await;
        assert_waits_for(release, &cluster, 0, &["1", "2"]).await;
        replace(&mut cluster, 0, &old, Signal::SIGTERM, &load).await;

        replace(&mut cluster, 0, DYNAMO, Signal::SIGKILL, &load).await;
        replace(&mut cluster, 1, DYNAMO, Signal::SIGKILL, &load).await;
        assert_waits_for(release, &cluster, 0, &["2"]).await;
        assert_waits_for(release, &cluster, 1, &["2"]).await;
        let waiting = "growable_messages is waiting for node 2 (older release)";
        assert_eq!(shell.expect("status", 0, "").contains(waiting), release.is_the_first());
        shell.expect("dump all", 1, "it runs an older release");

        replace(&mut cluster, 2, DYNAMO, Signal::SIGTERM, &load).await;
        wait_until_begun(&cluster).await;
        load.wait_for_writes_at_every_node().await;
        // Nothing that this code sends or stores keeps a node from going back, even now.
        replace(&mut cluster, 1, &old, Signal::SIGTERM, &load).await;
    };
    tokio::select! { _ = writers => unreachable!(), () = upgrade => {} }
    load.assert_nothing_lost(cluster.node(0)).await;
    assert_converges(&cluster).await;

    cluster.use_binary(DYNAMO);
    cluster.restart(1).await;
    assert!(feature(cluster.node(1)).await.has_begun);
    wait_until_up(&cluster).await;
    load.assert_nothing_lost(cluster.node(1)).await;
    shell.expect("dump all", 0, "dumped");
    for node in 0..3 {
        assert_eq!(cluster.node(node).status().await.unwrap().corrupt_records, 0);
        // The release has written to node 1's folder, and knows nothing of its outlines.
        let keys = cluster.node(node).status().await.unwrap().keys;
        assert_eq!(
            cluster.node(node).keys("", "", 10_000).await.unwrap().keys.len() as u64,
            keys.min(10_000)
        );
    }
    let writes: u64 = load.by_node.borrow().iter().sum();
    println!("{engine}, {mode} mode: none of {writes} acknowledged writes is lost");
}

#[tokio::test]
#[ignore = "builds the past releases"]
async fn course_mode_on_fjall() {
    upgrade_from_each_release("course", "fjall").await;
}

#[tokio::test]
#[ignore = "builds the past releases"]
async fn course_mode_on_redb() {
    upgrade_from_each_release("course", "redb").await;
}

#[tokio::test]
#[ignore = "builds the past releases"]
async fn a_ring_on_fjall() {
    upgrade_from_each_release("ring", "fjall").await;
}

#[tokio::test]
#[ignore = "builds the past releases"]
async fn a_ring_on_redb() {
    upgrade_from_each_release("ring", "redb").await;
}

#[track_caller]
fn expect_output(command: &mut Command, text: &str) {
    let output = command.output().unwrap();
    let is_expected = String::from_utf8_lossy(&output.stdout).contains(text);
    assert!(output.status.success() && is_expected, "{command:?}: {output:?}");
}

#[tokio::test]
#[ignore = "builds the past releases"]
async fn the_released_command_and_stock_client_work_on_new_nodes() {
    let cases = RELEASES.iter().flat_map(|release| [(release, "course"), (release, "ring")]);
    for (release, mode) in cases {
        let cluster = TestCluster::with(4, 2, 3, &[("mode", mode)]).await;
        let shell = Shell::at(cluster.cluster.config());
        let mut lines = vec![
            ("put cart milk", "ok"),
            ("put list eggs --blind --node 1 --json", "context"),
            ("gossip", "still pending"),
            ("get cart --node 2 -r all", "milk"),
            ("keys", "cart"),
            ("delete cart", "ok"),
            ("crash 600 --node 3", "is crashed"),
            ("status", "crashed ("),
            ("recover --node 3", "is up"),
            ("status --json", "preference_list"),
        ];
        lines.extend((mode == "ring").then_some(("leave --node 3", "")));
        for (line, text) in lines {
            let mut command = Command::new(release.program("dynamo"));
            expect_output(command.args(line.split(' ')).current_dir(shell.0.path()), text);
        }
        let mut stock_client = Command::new(release.program("stock-client"));
        expect_output(stock_client.arg(cluster.node(0).address()), "hello");
    }
}
