//! What a load balancer and a service manager need of a node.

use std::{
    cell::Cell,
    io::{Read, Write},
    net::TcpStream,
};

use dynamotest::{Processes, TestCluster, eventually};
use futures::future::join_all;
use mydynamo::{Error, Quorum, Quorums, unstable::Ports};
use nix::sys::signal::Signal;

use crate::{
    DYNAMO, clock,
    http::send,
    shell::{Shell, stop},
};

#[tokio::test]
async fn a_request_that_is_under_way_outlives_sigterm() {
    a_request_outlives(Signal::SIGTERM).await;
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn a_request_that_is_under_way_outlives_sighup() {
    a_request_outlives(Signal::SIGHUP).await;
}

#[tokio::test]
async fn a_node_under_nohup_goes_on_after_a_hang_up() {
    let ports = Ports::reserve(1).unwrap();
    let ini = format!("starting_port={}\ncluster_size=1\nr=1\nw=1\nmode=ring", ports.first());
    let shell = Shell::with(&ini);
    let running = shell.try_to_start("exec nohup dynamo serve").await.unwrap();
    running.signal(Signal::SIGHUP);
    shell.expect("put k v", 0, "ok");
    assert!(stop(running).await.contains("at SIGTERM"));
}

async fn a_request_outlives(signal: Signal) {
    let mut cluster = Processes::start(DYNAMO, (2, 1, 2), &[("request_timeout", "1m")]).await;
    let node = cluster.node(0).clone();
    assert_eq!(send(node.address(), "GET /ready", b"").status, 200);
    let mut balancer = TcpStream::connect(node.address()).unwrap();
    let mut is_ready = || {
        let mut reply = [0; 4096];
        balancer.write_all(b"GET /ready HTTP/1.1\r\n\r\n").unwrap();
        let length = balancer.read(&mut reply).unwrap();
        let reply = String::from_utf8_lossy(&reply[..length]);
        assert!(
            reply.contains("200 OK")
                || reply.contains("503") && reply.contains("Connection: close"),
            "{reply}"
        );
        reply.contains("200 OK")
    };
    assert!(is_ready());
    cluster.freeze(1);
    let stop = async {
        eventually("the put waits", async || !node.inspect("k").await.unwrap().is_empty()).await;
        cluster.process(0).signal(signal);
        eventually("it is not ready", async || !is_ready()).await;
        eventually("its port is closed", async || TcpStream::connect(node.address()).is_err())
            .await;
        cluster.thaw(1);
    };
    let nothing = clock("");
    assert_eq!(tokio::join!(node.put("k", &nothing, "v"), stop).0.unwrap().acks, 2);
    cluster.wait_until_ended(0).await;
}

#[tokio::test]
#[ignore = "slow"]
async fn a_request_that_never_ends_does_not_keep_a_node_from_stopping() {
    let mut cluster = Processes::start(DYNAMO, (2, 1, 2), &[("request_timeout", "1h")]).await;
    let node = cluster.node(0).with_timeout(std::time::Duration::from_secs(3600));
    cluster.freeze(1);
    let stop = async {
        eventually("the put waits", async || !node.inspect("k").await.unwrap().is_empty()).await;
        cluster.process(0).signal(Signal::SIGTERM);
        cluster.wait_until_ended(0).await;
    };
    let nothing = clock("");
    assert!(matches!(
        tokio::join!(node.put("k", &nothing, "v"), stop).0,
        Err(Error::Unreachable(_))
    ));
}

#[tokio::test]
async fn a_rolling_restart_gives_a_client_that_fails_over_no_error() {
    let keys = [("mode", "ring"), ("partitions", "4"), ("data_dir", "data")];
    let mut cluster = Processes::start(DYNAMO, (3, 2, 2), &keys).await;
    let (client, done) = (cluster.node(0).whole_ring().await.unwrap(), Cell::new(0));
    let work = async |writer: usize| {
        for key in (0..).map(|number| format!("{writer}/{number}")) {
            client.put(&key, &clock(""), "v").await.unwrap();
            assert_eq!(client.get(&key).await.unwrap().entries.len(), 1);
            done.set(done.get() + 1);
        }
    };
    let restarts = async {
        for node in 0..3 {
            cluster.process(node).signal(Signal::SIGTERM);
            cluster.wait_until_ended(node).await;
            cluster.restart(node).await;
            let target = done.get() + 40;
            eventually("the load goes on", async || done.get() > target).await;
        }
    };
    tokio::select! { _ = join_all((0..4).map(work)) => unreachable!(), () = restarts => {} }
    let strict = client.with_quorums(Quorums { r: Some(Quorum::All), ..Quorums::default() });
    assert_eq!(strict.get("0/0").await.unwrap().entries.len(), 1);
}

#[tokio::test]
async fn a_crashed_node_is_not_ready_and_extra_names_are_its_own() {
    let cluster = TestCluster::with(1, 1, 1, &[("extra_names", "Dynamo.svc, proxy")]).await;
    let status = |request: &str| send(cluster.node(0).address(), request, b"").status;
    for (host, expected) in [("dynamo.SVC:80", 200), ("proxy.", 200), ("other", 403)] {
        assert_eq!(status(&format!("GET /metrics\nHost: {host}")), expected, "{host}");
    }
    cluster.crash(0).await;
    assert_eq!(status("GET /ready"), 503);
}

#[tokio::test]
async fn a_write_with_a_header_that_would_be_ignored_is_refused() {
    let cluster = TestCluster::start(1, 1, 1).await;
    for header in [
        "Content-Range: bytes 0-0/9",
        "If-Match: \"a\"",
        "If-None-Match: *",
        "If-Unmodified-Since: x",
    ] {
        assert_eq!(
            send(cluster.node(0).address(), &format!("PUT /kv/k\n{header}"), b"v").status,
            400,
            "{header}"
        );
    }
    cluster.assert_copies("k", &[]).await;
}
