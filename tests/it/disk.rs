//! Nodes with a `data_dir`: kills, restarts, backups, full disks and wrong folders.

use std::{collections::BTreeMap, fs, path::Path, process::Command};

use dynamotest::{Processes, TestCluster, eventually, internal::Process};
use mydynamo::{Client, Cluster, Config, Error, Quorum, Quorums, unstable::Ports};
use parking_lot::Mutex;

use crate::{
    DYNAMO, clock,
    shell::{Shell, copy_folder},
};

const ENGINES: [&str; 2] = ["fjall", "redb"];

/// Every file below a folder, with its bytes.
fn files(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let entry = |entry: fs::DirEntry| {
        let name = entry.file_name().into_string().unwrap();
        match entry.path().is_dir() {
            true => files(&entry.path())
                .into_iter()
                .map(|(inner, bytes)| (format!("{name}/{inner}"), bytes))
                .collect(),
            false => vec![(name, fs::read(entry.path()).unwrap())],
        }
    };
    fs::read_dir(folder).unwrap().flatten().flat_map(entry).collect()
}

/// `KILL_ROUNDS=200 cargo test --release kill_9` is the long form.
#[tokio::test(flavor = "multi_thread")]
async fn kill_9_under_load_loses_no_acknowledged_write() {
    let rounds: usize = std::env::var("KILL_ROUNDS").map_or(4, |rounds| rounds.parse().unwrap());
    for engine in ENGINES {
        for mode in ["course", "ring"] {
            let keys = [("data_dir", "data"), ("storage", engine), ("mode", mode)];
            let acknowledged =
                kill_under_load(Processes::start(DYNAMO, (3, 2, 2), &keys).await, rounds / 2).await;
            println!(
                "{engine}, {mode} mode: {} rounds, and all {acknowledged} acknowledged writes are there",
                rounds / 2
            );
        }
    }
}

async fn kill_under_load(mut cluster: Processes, rounds: usize) -> usize {
    let acknowledged = Mutex::new(Vec::new());
    let write = async |(writer, client): (usize, Client)| {
        for key in (0..).map(|number| format!("{writer}/{number}")) {
            match client.put(&key, &clock(""), &key).await {
                Ok(_) => acknowledged.lock().push(key),
                Err(_) => tokio::time::sleep(std::time::Duration::from_millis(20)).await,
            }
        }
    };
    let writers = futures::future::join_all(
        (0..6).map(|writer| write((writer, cluster.node(writer % 3).clone()))),
    );
    let kills = async {
        for round in 0..rounds {
            let target = acknowledged.lock().len() + 20;
            eventually("writes are flowing", async || acknowledged.lock().len() > target).await;
            let victims = if round % 2 == 0 { vec![round % 3] } else { vec![0, 1, 2] };
            victims
                .iter()
                .for_each(|node| cluster.process(*node).signal(nix::sys::signal::Signal::SIGKILL));
            for node in victims {
                cluster.restart(node).await;
            }
        }
    };
    tokio::select! { _ = writers => unreachable!(), () = kills => {} }
    let (everywhere, keys) = (
        cluster.node(0).with_quorums(Quorums { r: Some(Quorum::All), ..Quorums::default() }),
        acknowledged.into_inner(),
    );
    for key in &keys {
        let is_there = async || {
            everywhere
                .get(key)
                .await
                .is_ok_and(|read| read.entries.iter().any(|entry| entry.value == key))
        };
        eventually(&format!("{key} is read back"), is_there).await;
    }
    keys.len()
}

#[tokio::test]
async fn pending_lists_survive_a_restart_and_a_restored_peer_is_owed_everything() {
    for engine in ENGINES {
        let folder = tempfile::tempdir().unwrap();
        let (node, backup) = (folder.path().join("node-1"), folder.path().join("backup"));
        let mut test = TestCluster::with(
            3,
            1,
            2,
            &[("data_dir", folder.path().to_str().unwrap()), ("storage", engine)],
        )
        .await;
        let sent = async |test: &TestCluster| {
            test.gossip(0).await.peers.iter().map(|peer| peer.sent).collect::<Vec<_>>()
        };
        test.put(0, "old", "v").await;
        test.cluster.stop_node(1);
        copy_folder(&node, &backup);
        test.cluster.restart_node(1).await.unwrap();
        test.put(0, "new", "v").await;
        for node in 0..3 {
            test.cluster.restart_node(node).await.unwrap();
        }
        assert_eq!(sent(&test).await, [0, 2]);

        test.cluster.stop_node(1);
        copy_folder(&backup, &node);
        test.cluster.restart_node(1).await.unwrap();
        assert_eq!(sent(&test).await, [2, 0]);
        test.assert_holds(1, "new", &["v"]).await;
    }
}

/// The fixtures are node 0 of a ring from which node 3 was removed, and node 0 in course mode.
/// Each holds a value, siblings, a tombstone, and a version that node 2 is owed.
#[tokio::test]
async fn folders_of_format_1_open_whole() {
    for (engine, mode) in
        [("fjall", "ring"), ("redb", "ring"), ("fjall", "course"), ("redb", "course")]
    {
        let (folder, ports) = (tempfile::tempdir().unwrap(), Ports::reserve(4).unwrap());
        let archive = format!(
            "{}/tests/fixtures/format-1-{engine}-{mode}.tar.gz",
            env!("CARGO_MANIFEST_DIR")
        );
        assert!(
            Command::new("tar")
                .args(["-xzf", &archive, "-C"])
                .arg(folder.path())
                .status()
                .unwrap()
                .success()
        );
        let ini = format!(
            "starting_port={}\ncluster_size=4\nr=1\nw=1\nmode={mode}\nstorage={engine}\ndata_dir=.",
            ports.first()
        );
        fs::write(folder.path().join("config.ini"), ini).unwrap();
        let process = serve(folder.path(), "exec \"$0\" serve --node 0");
        eventually("it is ready", async || process.output().contains("ready")).await;

        let client = Client::new(&format!("127.0.0.1:{}", ports.first())).unwrap();
        let values = async |key| {
            client
                .inspect(key)
                .await
                .unwrap()
                .into_iter()
                .map(|held| held.value)
                .collect::<Vec<_>>()
        };
        assert_eq!(values("plain").await, [Some("\u{e9}\n".into())]);
        assert_eq!(values("deleted").await, [None]);
        assert_eq!(values("siblings").await.len(), 2);
        let status = client.status().await.unwrap();
        assert_eq!(
            (status.keys, status.pending, status.corrupt_records),
            (3, 1, 0),
            "{engine} {mode}"
        );
        assert_eq!(client.inspect("owed").await.unwrap()[0].pending, ["2"]);
        assert_eq!(status.ring.map_or(3, |ring| ring.members.len()), 3);
    }
}

/// Runs a shell line in a folder, with the binary as `$0`.
fn serve(folder: &Path, line: &str) -> Process {
    let mut command = Command::new("sh");
    command.args(["-c", line, DYNAMO]).current_dir(folder);
    Process::spawn(command).unwrap()
}

#[tokio::test]
async fn a_folder_that_does_not_fit_is_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let (node, label) = (folder.path().join("node-0"), folder.path().join("node-0/node.json"));
    let config = |keys: &str| {
        format!("{}data_dir={}\n{keys}", Config::new(1, 1, 1).unwrap(), folder.path().display())
            .parse()
            .unwrap()
    };
    let refused = async |keys: &str, cause: &str| {
        let before = files(&node);
        let error = Cluster::start(config(keys)).await.unwrap_err();
        assert!(matches!(&error, Error::Config(message) if message.contains(cause)), "{error}");
        assert!(before == files(&node), "{cause}");
    };
    let fitting = "mode=ring\nstorage=redb";
    fs::create_dir_all(node.join("lost+found")).unwrap();
    let running = Cluster::start(config(fitting)).await.unwrap();
    running.node(0).inspect("to flush").await.unwrap();
    refused(fitting, "is in use").await;
    drop(running);
    refused("mode=ring", "storage = redb, not fjall").await;
    refused("storage=redb", "mode = ring, not course").await;
    refused("mode=ring\nstorage=redb\npartitions=8", "partitions = 1024, not 8").await;
    let text = fs::read_to_string(&label).unwrap();
    for (changed, cause) in [
        (text.replace("\"0\"", "\"7\""), "belongs to node 7"),
        (text.replace("\"format\": 1", "\"format\": 99"), "has format 99, and this release"),
        ("junk".into(), "damaged"),
    ] {
        fs::write(&label, changed).unwrap();
        refused(fitting, cause).await;
    }
    fs::remove_file(&label).unwrap();
    refused(fitting, "not a node's folder").await;
}

#[tokio::test]
async fn a_full_disk_gives_errors_is_reported_and_loses_nothing() {
    let mut cluster =
        Processes::start(DYNAMO, (3, 1, 2), &[("data_dir", "data"), ("storage", "redb")]).await;
    cluster.kill(0);
    // No file of this process can grow past 4,096 blocks.
    let limited = serve(
        cluster.config_file().parent().unwrap(),
        "ulimit -f 4096; exec \"$0\" serve --node 0",
    );
    eventually("it is ready", async || {
        limited.output().contains("ready") && cluster.node(0).status().await.is_ok()
    })
    .await;
    let (mut stored, value) = (0, vec![7; 100_000]);
    let error = loop {
        match cluster.node(0).put(&stored.to_string(), &clock(""), &value).await {
            Ok(_) => stored += 1,
            Err(error) => break error,
        }
    };
    assert!(stored > 0 && matches!(error, Error::Io(_)), "{error}");
    Shell::at(&cluster.config().clone()).expect("status", 0, "disk failed");
    cluster.put(2, "elsewhere", "v").await;
    assert_eq!(cluster.node(2).inspect("elsewhere").await.unwrap()[0].pending, ["0"]);

    drop(limited);
    cluster.restart(0).await;
    for key in 0..stored {
        assert!(cluster.node(0).local(&key.to_string()).await.unwrap().entries[0].value == value);
    }
}

#[tokio::test]
async fn a_corrupt_record_is_never_returned_and_gossip_heals_it() {
    let folder = tempfile::tempdir().unwrap();
    let mut test = TestCluster::with(
        2,
        1,
        2,
        &[("data_dir", folder.path().to_str().unwrap()), ("storage", "redb")],
    )
    .await;
    test.put(0, "k", "the precious value").await;
    test.put(0, "other", "v").await;
    test.cluster.stop_node(1);
    let file = folder.path().join("node-1/data.redb");
    let mut bytes = fs::read(&file).unwrap();
    while let Some(at) = bytes.windows(8).position(|eight| eight == b"precious") {
        bytes[at] = b'P';
    }
    fs::write(file, bytes).unwrap();
    test.cluster.restart_node(1).await.unwrap();

    assert!(test.node(1).local("k").await.unwrap_err().to_string().contains("corrupt"));
    test.assert_get(1, "k", &["the precious value"]).await;
    assert!(matches!(test.node(1).put("k", &clock(""), "x").await, Err(Error::Io(_))));
    assert_eq!(test.node(1).status().await.unwrap().corrupt_records, 1);
    test.assert_get(1, "other", &["v"]).await;
    test.gossip(0).await;
    test.assert_holds(1, "k", &["the precious value"]).await;
}
