//! Floods. Each takes the whole machine, so `.ci/run` runs no other test beside it.

use std::{collections::BTreeMap, fs, time::Duration};

use dynamotest::{Processes, eventually, internal::Process};
use futures::future::join_all;
use mydynamo::{Client, Error, unstable::Ports};
use tokio::{io::AsyncWriteExt, net::TcpStream};

use super::{LARGE, call, encoded, put_large, read_frame};
use crate::{DYNAMO, client, clock, http::send, shell::Shell, slow_disks::SlowDisks};

/// The system refuses a node more memory than this. Its bounds are still those of any larger machine.
const CAP: &str = "ulimit -d 2097152";
const MOST_MIB: usize = 512;

/// A ring of three, each of whose nodes runs under the cap.
struct Capped {
    nodes: Vec<Process>,
    ports: Ports,
    _shell: Shell,
}

impl Capped {
    async fn start(binary: &str) -> Capped {
        rlimit::increase_nofile_limit(1 << 14).unwrap();
        let ports = Ports::reserve(3).unwrap();
        let shell = Shell::with(&format!(
            "starting_port={}\ncluster_size=3\nr=2\nw=2\nmode=ring\ndata_dir=data",
            ports.first()
        ));
        let start = async |node| {
            let line = format!("{CAP}; exec {binary} serve config.ini --node {node}");
            shell.try_to_start(&line).await.unwrap()
        };
        let ring = Capped { nodes: join_all((0..3).map(start)).await, ports, _shell: shell };
        for node in 0..3 {
            let is_up =
                async || ring.node(node).status().await.unwrap().ring.unwrap().state == "up";
            eventually("the ring has formed", is_up).await;
        }
        ring
    }

    fn node(&self, index: u16) -> Client {
        client(self.ports.first() + index)
    }

    /// Small requests must succeed for as long as `flood` lasts.
    async fn serve_through<T>(&self, what: &str, flood: impl Future<Output = T>) -> T {
        let (node, mut served) = (self.node(0), 0);
        let small = async {
            loop {
                let key = format!("small {what} {served}");
                node.put(&key, &clock(""), "v").await.unwrap();
                assert_eq!(node.get(&key).await.unwrap().entries.len(), 1);
                served += 1;
            }
        };
        let outcome = tokio::select! { outcome = flood => outcome, () = small => unreachable!() };
        let peaks: Vec<usize> = self.nodes.iter().map(peak_mib).collect();
        println!("{what}: peaks of {peaks:?} MiB, and {served} small puts and gets");
        assert!(served > 0 && peaks.iter().all(|peak| *peak < MOST_MIB), "{what}");
        outcome
    }
}

fn peak_mib(node: &Process) -> usize {
    let status = fs::read_to_string(format!("/proc/{}/status", node.id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim().trim_end_matches(" kB").parse::<usize>().unwrap() >> 10
}

async fn put_many_large(node: &Client, numbers: std::ops::Range<usize>) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    for outcome in join_all(numbers.map(|number| put_large(node, number))).await {
        *counts.entry(outcome).or_default() += 1;
    }
    println!("{counts:?}");
    counts
}

#[tokio::test]
#[ignore = "takes the whole machine"]
async fn large_puts_wait_their_turn_or_are_refused_as_overloaded() {
    for clients in [150, 1500] {
        let ring = Capped::start(DYNAMO).await;
        let counts = ring
            .serve_through(&format!("{clients} puts"), put_many_large(&ring.node(0), 0..clients))
            .await;
        assert!(
            counts.contains_key("ok")
                && counts.keys().all(|code| code == "ok" || code == "overloaded")
        );
        assert!(ring.nodes.iter().all(|node| !node.output().contains("cannot call")));
    }
}

#[tokio::test]
#[ignore = "takes the whole machine"]
async fn gets_of_a_large_value_hold_little_however_they_are_read() {
    let ring = Capped::start(DYNAMO).await;
    let (node, get) = (ring.node(0), |id| call(id, b"\x01\x01k", 0));
    node.put("k", &clock(""), LARGE).await.unwrap();
    for times in [1, 10] {
        let pipeline = async || {
            let mut socket = TcpStream::connect(node.address()).await.unwrap();
            socket.write_all(&(0..300).flat_map(get).collect::<Vec<u8>>()).await.unwrap();
            for _ in 0..300 {
                let reply = read_frame(&mut socket).await;
                let overloaded = encoded(&Err::<(), _>(Error::Overloaded));
                assert!(reply.len() > LARGE.len() || reply.ends_with(&overloaded), "{reply:?}");
            }
        };
        ring.serve_through(
            &format!("{times} x 300 gets"),
            join_all((0..times).map(|_| pipeline())),
        )
        .await;

        let never_read = async {
            let gets_done = async || node.status().await.unwrap().traffic.gets;
            let (mut sockets, before) = (Vec::new(), gets_done().await);
            for caller in 0..200 * times {
                let mut socket = TcpStream::connect(node.address()).await.unwrap();
                let http = b"GET /kv/k HTTP/1.1\r\n\r\n".to_vec();
                socket.write_all(&if caller % 2 == 0 { get(0) } else { http }).await.unwrap();
                sockets.push(socket);
            }
            // Each has had the start of a reply or has been closed, and none has read.
            join_all(sockets.iter().map(TcpStream::readable)).await;
            assert!(gets_done().await > before);
            sockets
        };
        let _sockets =
            ring.serve_through(&format!("{} that never read", 200 * times), never_read).await;
        eventually("a large get is served", async || node.get("k").await.is_ok()).await;
    }
}

#[tokio::test]
#[ignore = "takes the whole machine"]
async fn a_stalled_disk_queues_little() {
    let disks = SlowDisks::new(DYNAMO);
    let ring = Capped::start(disks.binary().to_str().unwrap()).await;
    disks.set_delay(1, Duration::MAX);
    for numbers in [0..150, 150..1650] {
        let what = format!("{} puts beside a stalled disk", numbers.len());
        assert!(
            ring.serve_through(&what, put_many_large(&ring.node(1), numbers))
                .await
                .contains_key("ok")
        );
    }
    disks.set_delay(1, Duration::ZERO);
}

#[tokio::test]
#[ignore = "takes the whole machine"]
async fn idle_connections_lock_nobody_out() {
    rlimit::increase_nofile_limit(1 << 14).unwrap();
    let cluster = Processes::start(DYNAMO, (2, 2, 2), &[]).await;
    let mut idle = Vec::new();
    for _ in 0..5000 {
        idle.push(TcpStream::connect(cluster.node(0).address()).await.unwrap());
    }
    assert_eq!(send(cluster.node(0).address(), "GET /status", b"").status, 200);
    assert_eq!(cluster.node(1).put("k", &clock(""), "v").await.unwrap().acks, 2);
    assert!(cluster.process(0).output().contains("is at the limit of 4096 connections"));
    let metrics =
        String::from_utf8(send(cluster.node(0).address(), "GET /metrics", b"").body).unwrap();
    assert!(!metrics.contains("dynamo_connections_shed_total 0"));
}
