//! Nodes as processes that are killed, frozen and restarted.

use std::{process::Command, time::Duration};

use dynamotest::{Processes, eventually, internal::Process};
use futures::{StreamExt, stream::FuturesUnordered};
use mydynamo::{Client, Config, Error, unstable::Ports};
use nix::sys::signal::Signal;

use crate::{DYNAMO, clock};

#[tokio::test]
async fn a_killed_node_is_skipped_and_refilled_after_its_restart() {
    let mut cluster = Processes::start(DYNAMO, (3, 1, 2), &[]).await;
    cluster.put(0, "before", "v").await;
    cluster.kill(1);
    cluster.put(0, "during", "v").await;
    cluster.assert_copies("during", &[0, 2]).await;
    cluster.restart(1).await;
    cluster.gossip(0).await;
    cluster.assert_holds(1, "before", &["v"]).await;
    cluster.assert_holds(1, "during", &["v"]).await;
}

#[tokio::test]
async fn the_next_node_takes_the_place_of_a_frozen_one() {
    let cluster = Processes::start(DYNAMO, (4, 2, 2), &[("request_timeout", "1s")]).await;
    cluster.freeze(1);
    assert_eq!(cluster.node(0).put("k", &clock(""), "v").await.unwrap().acks, 2);
    assert_eq!(cluster.node(0).inspect("k").await.unwrap()[0].pending, ["1", "3"]);
    assert_eq!(cluster.assert_get(0, "k", &["v"]).await.acks, 2);
    cluster.thaw(1);
    cluster.gossip(0).await;
    cluster.assert_copies("k", &[0, 1, 2, 3]).await;
}

#[tokio::test]
async fn a_client_that_vanishes_during_a_put_leaves_the_version_with_its_list() {
    let mut cluster = Processes::start(DYNAMO, (3, 1, 3), &[("request_timeout", "1m")]).await;
    cluster.freeze(1);
    let (client, empty) = (Client::new(cluster.node(0).address()).unwrap(), clock(""));
    let waits_for_node_1 = async || {
        cluster.node(0).inspect("k").await.unwrap().iter().any(|held| held.pending == ["1"])
    };
    tokio::select! {
        reply = client.put("k", &empty, "v") => panic!("it cannot have ended: {reply:?}"),
        () = eventually("the put waits for node 1", waits_for_node_1) => drop(client),
    }
    let impatient = cluster.node(1).with_timeout(Duration::from_millis(50));
    assert!(matches!(impatient.get("k").await, Err(Error::Timeout(_))));
    cluster.restart(1).await;
    assert_eq!(cluster.gossip(0).await.peers[0].sent, 1);
    cluster.assert_copies("k", &[0, 1, 2]).await;
}

fn serve(ports: &Ports, folder: &tempfile::TempDir) -> Process {
    let config = Config::new(3, 1, 1).unwrap().with("starting_port", ports.first()).unwrap();
    std::fs::write(folder.path().join("config.ini"), config.to_string()).unwrap();
    let mut command = Command::new(DYNAMO);
    command.current_dir(folder.path());
    Process::spawn(command).unwrap()
}

#[tokio::test]
async fn a_bare_dynamo_serves_its_config_and_stops_cleanly_at_a_signal() {
    let (ports, folder) = (Ports::reserve(3).unwrap(), tempfile::tempdir().unwrap());
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let mut process = serve(&ports, &folder);
        eventually("it is ready", async || process.output().contains("ready")).await;
        let last = Client::new(&format!("127.0.0.1:{}", ports.first() + 2)).unwrap();
        assert_eq!(last.status().await.unwrap().id, "2");
        process.signal(signal);
        eventually("it has stopped", async || process.is_over()).await;
        assert!(process.exit_status().unwrap().success(), "{}", process.output());
    }
}

#[tokio::test]
async fn a_taken_port_is_named_and_nothing_starts() {
    let (ports, folder) = (Ports::reserve(3).unwrap(), tempfile::tempdir().unwrap());
    let taken = ports.first() + 2;
    let _squatter = std::net::TcpListener::bind(("127.0.0.1", taken)).unwrap();
    let mut process = serve(&ports, &folder);
    eventually("it has given up", async || process.is_over()).await;
    assert_eq!(process.exit_status().unwrap().code(), Some(1));
    assert!(
        process.output().starts_with(&format!("error: port {taken} is taken")),
        "{}",
        process.output()
    );
}

#[tokio::test]
#[ignore = "slow"]
async fn an_overloaded_node_refuses_at_once() {
    let cluster = Processes::start(DYNAMO, (2, 2, 1), &[("request_timeout", "5m")]).await;
    cluster.freeze(1);
    let clients = [(); 2].map(|()| {
        Client::new(cluster.node(0).address()).unwrap().with_timeout(Duration::from_secs(300))
    });
    let mut gets: FuturesUnordered<_> = (0..4097).map(|n| clients[n % 2].get("k")).collect();
    assert_eq!(gets.next().await, Some(Err(Error::Overloaded)));
    cluster.thaw(1);
    assert!(gets.all(async |reply| reply.is_ok()).await);
}
