//! A ring across zones.

use std::{cell::RefCell, collections::BTreeSet};

use dynamotest::{Processes, TestCluster, eventually};
use mydynamo::{Client, Error, Quorum, Quorums, unstable::Ports};

use crate::{
    DYNAMO, address, clock,
    shell::{Shell, stop},
};

const RING: [(&str, &str); 3] =
    [("mode", "ring"), ("partitions", "12"), ("gossip_interval", "100ms")];

/// For a ring whose node `i` is in the zone `i / 2`.
async fn is_spread(node: &Client) -> bool {
    let placement = node.placement().await.unwrap();
    (0..200).all(|key| {
        let owners = placement.owners(&key.to_string());
        owners
            .iter()
            .map(|owner| owner.id().parse::<usize>().unwrap() / 2)
            .collect::<BTreeSet<_>>()
            .len()
            == 3
    })
}

#[tokio::test]
async fn losing_a_whole_zone_fails_no_request_and_loses_no_write() {
    let keys = [&RING[..], &[("zones", "a, a, b, b, c, c")]].concat();
    let mut cluster = Processes::start(DYNAMO, (6, 2, 2), &keys).await;
    assert!(is_spread(cluster.node(0)).await);
    for key in 0..30 {
        cluster.put(key % 6, &format!("before{key}"), "v").await;
    }
    cluster.kill(0);
    cluster.freeze(1);
    for key in 0..30 {
        cluster.assert_get(2 + key % 4, &format!("before{key}"), &["v"]).await;
        cluster.put(2 + key % 4, &format!("after{key}"), "v").await;
    }
    cluster.assert_get(2, "missing", &[]).await;
}

#[tokio::test]
async fn a_stand_in_is_in_the_zone_of_the_owner_that_is_down() {
    let cluster =
        TestCluster::with(6, 2, 3, &[&RING[..], &[("zones", "a a b b c c")]].concat()).await;
    let placement = cluster.node(0).placement().await.unwrap();
    cluster.crash(4).await;
    for key in (0..40)
        .map(|key| key.to_string())
        .filter(|key| placement.owners(key).iter().any(|owner| owner.id() == "4"))
    {
        cluster.put(0, &key, "v").await;
        eventually("node 5 has the hint", async || cluster.holders(&key).await.contains(&5)).await;
    }
}

#[tokio::test]
#[ignore = "slow"]
async fn a_running_ring_is_given_zones_under_load() {
    let mut cluster =
        Processes::start(DYNAMO, (6, 2, 2), &[&RING[..], &[("data_dir", "data")]].concat()).await;
    let (ring, written) = (cluster.node(0).whole_ring().await.unwrap(), RefCell::new(Vec::new()));
    let shell = Shell::at(cluster.config());
    assert!(!is_spread(&ring).await);
    let load = async {
        for key in (0..).map(|key| key.to_string()) {
            ring.put(&key, &clock(""), "v").await.unwrap();
            written.borrow_mut().push(key);
        }
    };
    let change = async {
        let ini = cluster.config().to_string();
        std::fs::write(cluster.config_file(), format!("{ini}zones=a,a,b,b,c,c")).unwrap();
        cluster.freeze(5);
        cluster.restart(0).await;
        let status = shell.feed("status --node 0", b"").stdout;
        assert!(
            String::from_utf8(status).unwrap().contains("copies of partitions are still to move")
        );
        assert!(!is_spread(cluster.node(0)).await, "it has not waited for node 5");
        cluster.thaw(5);
        for node in 0..6 {
            let is_done = async || {
                let ring = cluster.node(node).status().await.unwrap().ring.unwrap();
                ring.state == "up" && ring.zones.is_some_and(|zones| zones.copies_to_move == 0)
            };
            eventually("the copies have moved", is_done).await;
        }
    };
    tokio::select! { () = load => unreachable!(), () = change => {} }
    assert!(is_spread(cluster.node(3)).await);
    for key in written.take() {
        cluster.assert_get(3, &key, &["v"]).await;
    }
    let label =
        std::fs::read_to_string(cluster.config_file().with_file_name("data/node-3/node.json"));
    assert!(label.unwrap().contains("\"format\": 3"));
}

#[tokio::test]
async fn a_zone_cannot_change_a_newcomer_needs_one_and_status_warns_of_uneven_ones() {
    let ports = Ports::reserve(5).unwrap();
    let ini = format!(
        "starting_port={}\ncluster_size=4\nr=1\nw=1\nmode=ring\npartitions=12\ndata_dir=data\n",
        ports.first()
    );
    let shell = Shell::with(&format!("{ini}zones=a,a,a,b"));
    let running = shell.serve("").await;
    shell.expect(
        "status",
        0,
        "shares cannot be even, since these zones have too much or too little weight: a, b",
    );
    let join =
        format!("--id x --listen {} --join {}", address(ports.first() + 4), address(ports.first()));
    shell.refuses(&join, "say with --zone").await;
    let _newcomer = shell.serve(&format!("{join} --zone B")).await;
    assert!(!shell.expect("status", 0, "zone").contains("warning"));
    drop(running);
    shell.configure(&format!("{ini}zones=a,a,b,b"));
    shell.refuses("", "node 2 is in the zone a, not b").await;
}

#[tokio::test]
async fn zones_are_checked_even_before_the_first_copy_has_moved() {
    let keys = [&RING[..], &[("data_dir", "data")]].concat();
    let mut cluster = Processes::start(DYNAMO, (3, 1, 1), &keys).await;
    let (shell, port) = (Shell::at(cluster.config()), Ports::reserve(1).unwrap());
    let (file, ini) = (cluster.config_file(), cluster.config().to_string());
    let join =
        format!("--id x --listen {} --join {}", address(port.first()), cluster.node(0).address());
    cluster.kill(1);
    cluster.kill(2);
    std::fs::write(&file, format!("{ini}zones=b,b,b")).unwrap();
    cluster.restart(0).await;
    shell.refuses(&join, "say with --zone").await;
    shell.configure(&format!("{ini}zones=b,a,b"));
    shell.refuses("--node 1", "node 1 is in the zone b, not a").await;
}

#[tokio::test]
async fn zones_stay_without_their_line_and_only_restore_changes_them() {
    let ports = Ports::reserve(2).unwrap();
    let ini = format!(
        "starting_port={}\ncluster_size=2\nr=1\nw=1\nmode=ring\npartitions=4\ndata_dir=data\n",
        ports.first()
    );
    let shell = Shell::with("");
    for (lines, is_restored, expected) in [
        ("zones=a,b", false, [Some("a"), Some("b")]),
        ("", false, [Some("a"), Some("b")]),
        ("zones=c,a\ncluster_name=second", true, [Some("c"), Some("a")]),
        ("cluster_name=third", true, [None, None]),
    ] {
        shell.configure(&format!("{ini}{lines}"));
        if is_restored {
            shell.expect("restore", 0, "");
        }
        let running = shell.serve("").await;
        let ring = crate::client(ports.first()).status().await.unwrap().ring.unwrap();
        let zones: Vec<_> = ring.members.iter().map(|member| member.zone.as_deref()).collect();
        assert_eq!(zones, expected, "{lines}");
        stop(running).await;
    }
}

#[tokio::test]
async fn a_zone_that_is_cut_off_acknowledges_puts_unless_they_demand_two_owners() {
    let keys = [&RING[..], &[("zones", "a a b b c c")]].concat();
    let cluster = TestCluster::with(6, 2, 2, &keys).await;
    for node in 2..6 {
        cluster.crash(node).await;
    }
    let two_owners = Quorums { pw: Some(Quorum::Count(2)), ..Quorums::default() };
    let strict = cluster.node(0).with_quorums(two_owners);
    for key in (0..20).map(|key| key.to_string()) {
        assert_eq!(cluster.node(0).put(&key, &clock(""), "v").await.unwrap().acks, 2);
        assert!(matches!(strict.put(&key, &clock(""), "v").await, Err(Error::Quorum { .. })));
    }
}
