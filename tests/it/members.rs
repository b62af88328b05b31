//! Who belongs to a cluster, whatever has been done to its files: copies, moves and edits.

use std::net::TcpListener;

use dynamotest::{eventually, internal::Process};
use futures::future::join_all;
use mydynamo::{Quorum, Quorums, unstable::Ports};

use crate::{
    address, client, clock,
    http::send,
    shell::{Shell, copy_folder, stop},
};

pub const KEYS: usize = 20;

pub fn ring(ports: &[u16], more: &str) -> String {
    let nodes: Vec<String> = ports.iter().copied().map(address).collect();
    format!(
        "mode=ring\nnodes={}\nr=2\nw=2\npartitions=8\ngossip_interval=100ms\ndata_dir=data\n{more}",
        nodes.join(",")
    )
}

fn ports<const N: usize>() -> (Ports, [u16; N]) {
    let ports = Ports::reserve(N).unwrap();
    let numbers = std::array::from_fn(|index| ports.first() + index as u16);
    (ports, numbers)
}

fn joining(id: &str, port: u16, seed: u16) -> String {
    format!("--id {id} --listen {} --join {}", address(port), address(seed))
}

async fn founders(shell: &Shell) -> Vec<Process> {
    join_all(["--node 0", "--node 1", "--node 2"].map(|node| shell.serve(node))).await
}

/// Waits until each of these nodes is up, and has exactly these as its members, all alive.
async fn wait_for_ring(ports: &[u16]) {
    let mut expected: Vec<String> =
        ports.iter().map(|port| format!("{} alive", address(*port))).collect();
    expected.sort();
    for port in ports {
        let agrees = async || {
            let ring = client(*port).status().await.unwrap().ring.unwrap();
            let mut seen: Vec<String> =
                ring.members.iter().map(|m| format!("{} {}", m.address, m.health)).collect();
            seen.sort();
            ring.state == "up" && ring.keys_to_hand_over == 0 && seen == expected
        };
        eventually(&format!("the node at {port} knows {expected:?}"), agrees).await;
    }
}

pub async fn put_strictly(port: u16, prefix: &str) {
    let strict = client(port).with_quorums(Quorums { pw: Some(Quorum::All), ..Quorums::default() });
    for number in 0..KEYS {
        strict.put(&format!("{prefix}{number}"), &clock(""), "v").await.unwrap();
    }
}

pub async fn count(port: u16, prefix: &str) -> usize {
    client(port).keys(prefix, "", 1000).await.unwrap().keys.len()
}

#[tokio::test]
#[ignore = "slow"]
async fn a_copy_never_reaches_its_original_and_restore_makes_it_a_ring_of_its_own() {
    for name in ["", "cluster_name=shop"] {
        let (_reserved, [a, b, c, joined, copies @ ..]) = ports::<8>();
        let (live, staging) =
            (Shell::with(&ring(&[a, b, c], name)), Shell::with(&ring(&copies[..3], name)));
        let (running, extra) = (live.serve("").await, live.serve(&joining("x", joined, a)).await);
        wait_for_ring(&[a, b, c, joined]).await;
        put_strictly(a, "k").await;
        tokio::join!(stop(running), stop(extra));
        copy_folder(&live.path("data"), &staging.path("data"));

        let originals = [a, b, c, joined].map(|port| TcpListener::bind(address(port)).unwrap());
        staging.refuses("", "run `dynamo restore`").await;
        staging.refuses(&joining("x", copies[3], copies[0]), "run `dynamo restore`").await;
        staging.expect("restore", 3, "cluster_name");
        staging.configure(&ring(&[copies[0], copies[1], c], name));
        staging.refuses("--node 0", "run `dynamo restore`").await;

        staging.configure(&ring(&copies, "cluster_name=staging"));
        staging
            .run("cp -R data/node-0 data/node-3 && dynamo restore", 3, "backups of the same node")
            .await;
        staging
            .run("rm -r data/node-3 && dynamo restore", 0, "no folder here for the nodes 3")
            .await;
        staging
            .run("mv data/node-x data/node-3 && dynamo restore", 0, "was node x, and is now node 3")
            .await;
        let _copy = staging.serve("").await;
        wait_for_ring(&copies).await;
        assert_eq!(count(copies[0], "k").await, KEYS);
        staging.expect("delete k0", 0, "ok");
        for original in originals {
            original.set_nonblocking(true).unwrap();
            assert!(original.accept().is_err(), "the copy has called {original:?}");
        }
    }
}

#[tokio::test]
async fn a_ring_whose_members_all_have_new_addresses_calls_none_of_the_old() {
    let (_reserved, [a, b, c, new @ ..]) = ports::<6>();
    let shell = Shell::with(&ring(&[a, b, c], ""));
    let running = shell.serve("").await;
    put_strictly(a, "k").await;
    stop(running).await;
    let old = [a, b, c].map(|port| TcpListener::bind(address(port)).unwrap());
    shell.configure(&ring(&new, ""));
    let mut running = founders(&shell).await;
    wait_for_ring(&new).await;
    assert_eq!(count(new[1], "k").await, KEYS);
    assert!(stop(running.remove(1)).await.contains("takes its whole ring to have moved"));
    shell.configure(&ring(&[a, new[1], c], ""));
    let _again = shell.serve("--node 1").await;
    wait_for_ring(&new).await;
    assert!(old.iter().all(|old| old.set_nonblocking(true).is_ok() && old.accept().is_err()));
}

#[tokio::test]
async fn any_node_can_move() {
    for name in ["", "cluster_name=shop"] {
        let (_reserved, [a, b, c, joined, new_c, new_joined]) = ports();
        let shell = Shell::with(&ring(&[a, b, c], name));
        let (mut running, extra) =
            (founders(&shell).await, shell.serve(&joining("x", joined, a)).await);
        wait_for_ring(&[a, b, c, joined]).await;
        put_strictly(a, "k").await;

        stop(running.remove(2)).await;
        shell.configure(&ring(&[a, b, new_c], name));
        let moved = shell.serve("--node 2").await;
        wait_for_ring(&[a, b, new_c, joined]).await;
        put_strictly(joined, "after a founder").await;

        stop(extra).await;
        let _extra = shell.serve(&joining("x", new_joined, a)).await;
        wait_for_ring(&[a, b, new_c, new_joined]).await;
        put_strictly(b, "after a newcomer").await;

        // The ring is still the same one to a node that starts without its folder.
        stop(moved).await;
        std::fs::remove_dir_all(shell.path("data/node-2")).unwrap();
        let _empty = shell.serve("--node 2").await;
        wait_for_ring(&[a, b, new_c, new_joined]).await;
        assert_eq!(count(new_c, "").await, 3 * KEYS);
    }
}

#[tokio::test]
async fn a_node_cannot_be_at_two_addresses() {
    let (_reserved, [a, b, c, other]) = ports();
    let shell = Shell::with(&ring(&[a, b, c], "cluster_name=shop"));
    stop(shell.serve("").await).await;
    let twin = Shell::with(&ring(&[a, b, other], "cluster_name=shop"));
    copy_folder(&shell.path("data"), &twin.path("data"));
    let _running = shell.serve("").await;
    twin.refuses("--node 2", &format!("node 2 is running at {}", address(c))).await;
    std::fs::remove_dir_all(twin.path("data")).unwrap();
    twin.refuses("--node 2", &format!("node 2 is running at {}", address(c))).await;
    wait_for_ring(&[a, b, c]).await;
}

#[tokio::test]
#[ignore = "slow"]
async fn a_folder_outranks_every_edit_of_what_describes_its_cluster() {
    let (_reserved, [first, ..]) = ports::<7>();
    let of_both: &[(&str, &str)] = &[("storage=redb", "storage = fjall")];
    let of_course = [
        ("cluster_size=3", "from a cluster of 6 nodes"),
        ("mode=ring", "mode = course"),
        ("versioning=dotted", "versioning = vector"),
    ];
    let of_ring = [
        ("cluster_size=3", "was founded with 6 nodes"),
        ("cluster_size=7", "was founded with 6 nodes"),
        ("weights=1,1,1,1,1,2", "with the weights 1, 1, 1, 1, 1, 1"),
        ("n_value=2", "placed with n_value = 3"),
        ("partitions=8", "partitions = 1024"),
        ("cluster_name=new", "cluster_name = (none)"),
        ("mode=course", "mode = ring"),
    ];
    for (mode, edits) in [("course", &of_course[..]), ("ring", &of_ring)] {
        let ini =
            format!("starting_port={first}\ncluster_size=6\nr=1\nw=1\nmode={mode}\ndata_dir=data");
        let shell = Shell::with(&ini);
        let running = shell.serve("").await;
        put_strictly(first, "k").await;
        stop(running).await;
        for (edit, cause) in edits.iter().chain(of_both) {
            let key = edit.split('=').next().unwrap();
            let others: Vec<&str> = ini.lines().filter(|line| !line.starts_with(key)).collect();
            shell.configure(&format!("{}\n{edit}", others.join("\n")));
            shell.refuses("", cause).await;
        }
        shell.configure(&ini);
        let _running = shell.serve("").await;
        assert_eq!(count(first, "k").await, KEYS);
    }
}

#[tokio::test]
async fn health_means_that_calls_to_a_node_work() {
    let (_reserved, [a, b, c, joined, nobody]) = ports();
    let shell = Shell::with(&ring(&[a, b, c], ""));
    let mut running = founders(&shell).await;
    let misled = format!("{} --advertise {}", joining("x", joined, a), address(nobody));
    shell.refuses(&misled, &format!("cannot call node x at {}", address(nobody))).await;
    wait_for_ring(&[a, b, c]).await;

    // It can call the others, and they cannot call it.
    stop(running.remove(2)).await;
    let _hidden = shell.serve(&format!("--node 2 --listen {}", address(nobody))).await;
    let health = async || client(a).status().await.unwrap().ring.unwrap().members.remove(2).health;
    eventually("it is taken for dead", async || health().await == "dead").await;
    assert!(running[0].output().contains(&format!("cannot call node 2 at {}", address(c))));
}

#[tokio::test]
async fn leaves_at_once_stop_at_n_and_the_rest_start_again() {
    let (_reserved, all) = ports::<5>();
    let shell = Shell::with(&ring(&all, ""));
    let running = shell.serve("").await;
    put_strictly(all[0], "k").await;
    let replies = join_all(all.map(async |port| client(port).leave().await)).await;
    let (left, stayed): (Vec<_>, Vec<_>) =
        all.into_iter().zip(replies).partition(|(_, reply)| reply.is_ok());
    let stayed: Vec<u16> = stayed.into_iter().map(|(port, _)| port).collect();
    assert_eq!(stayed.len(), 3);
    wait_for_ring(&stayed).await;
    assert_eq!(send(&address(left[0].0), "GET /ready", b"").status, 503);
    stop(running).await;

    let running = shell.serve("").await;
    assert_eq!(running.output().matches("has left the ring, and is not started").count(), 2);
    assert_eq!(count(stayed[0], "k").await, KEYS);
}

#[tokio::test]
async fn the_commands_say_when_members_are_missing() {
    let (_reserved, all) = ports::<4>();
    let shell = Shell::with(&ring(&all, "n=2"));
    let mut running = founders(&shell).await;
    running.push(shell.serve("--node 3").await);
    wait_for_ring(&all).await;
    running.truncate(1);
    let warns = async || shell.expect("gossip", 0, "").contains("warning: node 2 is");
    eventually("gossip names the dead node", warns).await;
    shell.expect("remove 3 --no-wait", 0, "partitions is up; their keys are missing");
}
