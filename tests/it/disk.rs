//! Nodes with a `data_dir`: restarts, backups, full disks and wrong folders.

use std::{collections::BTreeMap, fs, path::Path, process::Command};

use dynamotest::{Processes, TestCluster, eventually, internal::Process};
use mydynamo::{Cluster, Config, Error};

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
