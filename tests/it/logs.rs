//! What a node's log says of an incident, at its default level.

use std::{io::Write, net::TcpStream, time::Duration};

use dynamotest::{Processes, eventually, internal::Process};
use mydynamo::{Error, unstable::Ports};

use crate::{DYNAMO, MIB, address, client, clock, shell::Shell, slow_disks::SlowDisks};

const RING: [(&str, &str); 3] =
    [("mode", "ring"), ("partitions", "4"), ("gossip_interval", "50ms")];

fn lines_with(node: &Process, text: &str) -> Vec<String> {
    node.output().lines().filter(|line| line.contains(text)).map(String::from).collect()
}

/// Waits for a line with this text, and asserts its level.
async fn expect_line(node: &Process, level: &str, text: &str) {
    eventually(&format!("the log has `{text}`"), async || node.output().contains(text)).await;
    assert!(lines_with(node, text)[0].contains(level), "{}", node.output());
}

#[tokio::test]
async fn a_members_death_return_and_removal_are_logged() {
    let mut cluster = Processes::start(DYNAMO, (4, 2, 2), &RING).await;
    let member = format!("node 3 at {}", cluster.node(3).address());
    expect_line(cluster.process(0), "INFO", "node 0 has started, with 0 keys").await;
    cluster.kill(3);
    expect_line(cluster.process(0), "WARN", &format!("node 0 takes {member} for dead")).await;
    // While node 2 dies too, node 0 goes on calling node 3.
    cluster.kill(2);
    expect_line(cluster.process(0), "WARN", "node 0 takes node 2").await;
    assert_eq!(lines_with(cluster.process(0), "node 0 cannot call node 3").len(), 1);
    cluster.restart(2).await;
    cluster.restart(3).await;
    expect_line(cluster.process(0), "INFO", "node 0 sees that node 3 is back").await;
    expect_line(cluster.process(3), "WARN", "node 3 has run before, but its store is empty").await;
    assert_eq!(lines_with(cluster.process(0), &format!("{member} for dead")).len(), 1);

    cluster.kill(3);
    Shell::at(cluster.config()).expect("remove 3 --no-wait", 0, "");
    expect_line(cluster.process(0), "WARN", "node 0 removes node 3, as an operator has").await;
    expect_line(cluster.process(1), "INFO", &format!("no longer has {member} as a member")).await;
}

#[tokio::test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
async fn a_disk_that_hangs_is_logged_once_and_so_is_its_end() {
    let disks = SlowDisks::new(DYNAMO);
    let keys = [&RING[..], &[("data_dir", "data")]].concat();
    let cluster = Processes::start(disks.binary(), (3, 2, 2), &keys).await;
    disks.set_delay(0, Duration::MAX);
    cluster.put(0, "k", "v").await;
    expect_line(cluster.process(0), "WARN", "node 0 has a disk that hangs").await;
    expect_line(cluster.process(1), "INFO", "node 1 suspects node 0").await;
    assert_eq!(lines_with(cluster.process(0), "a disk that hangs").len(), 1);
    disks.set_delay(0, Duration::ZERO);
    expect_line(cluster.process(0), "INFO", "node 0 has a disk that no longer hangs").await;
}

#[tokio::test]
async fn a_key_at_its_limit_is_logged_once_as_text_and_without_its_values() {
    let cluster = Processes::start(DYNAMO, (1, 1, 1), &RING).await;
    let (key, mut refusals) = ("cart\n\u{1b}[2J", 0);
    for _ in 0..130 {
        let reply = cluster.node(0).put(key, &clock(""), "secret").await;
        refusals += usize::from(matches!(reply, Err(Error::TooLarge(_))));
    }
    assert_eq!(refusals, 30);
    expect_line(cluster.process(0), "WARN", r"node 0 refuses a put of `cart\n").await;
    assert_eq!(lines_with(cluster.process(0), "refuses a put").len(), 1);
    let log = cluster.process(0).output();
    assert!(!log.contains("secret") && !log.contains("\u{1b}[2J"), "{log}");
}

#[tokio::test]
async fn full_memory_is_logged_and_so_are_the_requests_that_fail() {
    let cluster = Processes::start(DYNAMO, (1, 1, 1), &[("memory_limit", "64MiB")]).await;
    let mut key = 0;
    while cluster.node(0).put(&key.to_string(), &clock(""), vec![7; MIB]).await.is_ok() {
        key += 1;
    }
    expect_line(cluster.process(0), "WARN", "node 0 refuses writes, since its memory is full")
        .await;
    expect_line(cluster.process(0), "WARN", "node 0 fails requests with `io`").await;
    assert!(!cluster.process(0).output().contains("INFO"));
}

#[tokio::test]
async fn refused_callers_are_logged_but_do_not_flood_the_log() {
    let ports = Ports::reserve(1).unwrap();
    let ini = format!("nodes={}\nr=1\nw=1\ntls_dir=certs", address(ports.first()));
    let (ours, theirs) = (Shell::with(&ini), Shell::with(&ini));
    ours.expect("certs", 0, "made");
    theirs.expect("certs", 0, "made");
    let running = ours.serve("").await;
    for _ in 0..50 {
        TcpStream::connect(address(ports.first())).unwrap().write_all(&[0; 8]).unwrap();
    }
    expect_line(&running, "WARN", "refuses a caller at 127.0.0.1: it does not use TLS").await;

    std::fs::copy(ours.path("certs/ca.pem"), theirs.path("certs/ca.pem")).unwrap();
    let stranger = client(ports.first()).with_tls(theirs.path("certs"), "client").unwrap();
    assert!(stranger.get("k").await.is_err());
    expect_line(&running, "WARN", "a certificate is not accepted").await;
    assert_eq!(lines_with(&running, "does not use TLS").len(), 1);
}
