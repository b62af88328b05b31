//! Features between real nodes, and requests from a release that is newer than this one.

use std::{
    io::{Read, Write},
    net::TcpStream,
    time::Duration,
};

use dynamotest::{Processes, TestCluster, eventually};
use mydynamo::{
    Client, Error, FeatureStatus, Result,
    unstable::{PeerResponse, decode_message},
};

use crate::{DYNAMO, shell::Shell};

pub async fn feature(node: &Client) -> FeatureStatus {
    node.status().await.unwrap().features.remove(0)
}

pub async fn wait_until_begun(cluster: &Processes) {
    for node in 0..3 {
        eventually("it has begun", async || feature(cluster.node(node)).await.has_begun).await;
    }
}

/// Sends one bundle of course mode's requests, from node 1 to node 0.
fn call_as_a_peer(address: &str, requests: &[&[u8]]) -> Vec<Result<PeerResponse>> {
    // A request with a deadline of 60 s, an empty trace context and the id 7, for the method `peer`.
    let mut message = [&[0, 60, 0][..], &[0; 16], &[0, 1, 7, 13, requests.len() as u8]].concat();
    for request in requests {
        message.extend([b"\x011\x09\x00\x010\x00", *request].concat());
    }
    let mut socket = TcpStream::connect(address).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    socket.write_all(&[&(message.len() as u32).to_be_bytes()[..], &message].concat()).unwrap();
    let mut length = [0; 4];
    socket.read_exact(&mut length).unwrap();
    let mut reply = vec![0; u32::from_be_bytes(length) as usize];
    socket.read_exact(&mut reply).unwrap();
    decode_message(reply.strip_prefix(&[7, 0, 13, 0]).expect("the bundle is taken")).unwrap()
}

#[tokio::test]
async fn an_unknown_field_is_ignored_and_an_unknown_request_fails_alone() {
    let cluster = TestCluster::start(2, 1, 1).await;
    let wrapped = |inner: &[u8]| [&[13, inner.len() as u8], inner].concat();
    let copy = b"\x01\x01k\x01\x01\x011\x01\x00\x01\x01v\x00";
    let replies = call_as_a_peer(
        cluster.node(0).address(),
        &[
            &wrapped(b"\x63 of a later release"),
            &wrapped(&[&copy[..], b"\x01\x05later\x02hi"].concat()),
            &wrapped(&[&wrapped(b"\x00\x00")[..], b"\x00"].concat()),
            b"\x03\x01k",
        ],
    );
    assert!(
        matches!(replies[..], [Err(Error::Invalid(_)), Ok(_), Err(Error::Invalid(_)), Ok(_)]),
        "{replies:?}"
    );
    cluster.assert_holds(0, "k", &["v {1:1}"]).await;
}

#[tokio::test]
async fn status_says_whom_a_feature_waits_for() {
    for mode in ["course", "ring"] {
        let keys = [("mode", mode), ("gossip_interval", "off")];
        let mut cluster = Processes::start(DYNAMO, (3, 1, 1), &keys).await;
        wait_until_begun(&cluster).await;
        cluster.crash(2).await;
        // Without a disk, node 0 forgets that the feature has begun.
        cluster.restart(0).await;
        let waits_for_2 = async || feature(cluster.node(0)).await.waiting_for == ["2"];
        eventually("it waits for node 2", waits_for_2).await;
        let shell = Shell::at(cluster.config());
        shell.expect("status", 0, "feature growable_messages is waiting for node 2 (no answer)");

        cluster.recover(2).await;
        wait_until_begun(&cluster).await;
        assert!(!shell.expect("status", 0, "").contains("feature"));
    }
}

#[tokio::test]
async fn status_does_not_blame_the_others_for_a_crashed_node() {
    let mut cluster = Processes::start(DYNAMO, (2, 1, 1), &[]).await;
    cluster.restart(1).await;
    cluster.crash(1).await;
    let printed = Shell::at(cluster.config()).expect("status", 0, "crashed");
    assert!(!printed.contains("node 0 (no answer)"), "{printed}");
}

#[tokio::test]
async fn a_ring_begins_a_feature_with_nobody_asking_for_its_status() {
    let keys = [("mode", "ring"), ("gossip_interval", "50ms")];
    let mut cluster = Processes::start(DYNAMO, (2, 1, 1), &keys).await;
    cluster.kill(0);
    let mut command = std::process::Command::new(DYNAMO);
    command.arg("serve").arg(cluster.config_file()).args(["--node", "0"]);
    command.env("RUST_LOG", "mydynamo=debug");
    let node = dynamotest::internal::Process::spawn(command).unwrap();
    eventually("it has begun", async || node.output().contains("growable_messages")).await;
}
