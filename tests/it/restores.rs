//! `dynamo restore` with backups that do not fit together.

use std::fs;

use dynamotest::eventually;
use mydynamo::unstable::Ports;

use crate::{
    address, client,
    members::{KEYS, count, put_strictly, ring},
    shell::{Shell, copy_folder, stop},
};

fn three(ports: &Ports) -> [u16; 3] {
    [0, 1, 2].map(|index| ports.first() + index)
}

/// A ring of three that has been stopped. Its ports stay taken, so that no other ring has them.
async fn backed_up(more: &str) -> (Shell, Ports) {
    let ports = Ports::reserve(3).unwrap();
    let shell = Shell::with(&ring(&three(&ports), &format!("n=2\ncluster_name=shop\n{more}")));
    let running = shell.serve("").await;
    put_strictly(ports.first(), "k").await;
    stop(running).await;
    (shell, ports)
}

/// A host of the new ring, with these backups as the folders of these nodes.
fn host(ports: &Ports, more: &str, folders: &[(usize, &Shell, usize)]) -> Shell {
    let host = Shell::with(&ring(&three(ports), &format!("n=2\ncluster_name=staging\n{more}")));
    fs::create_dir(host.path("data")).unwrap();
    for (node, source, was) in folders {
        let [from, to] = [was, node].map(|id| format!("data/node-{id}"));
        copy_folder(&source.path(&from), &host.path(&to));
    }
    host
}

#[tokio::test]
async fn hosts_whose_backups_do_not_fit_refuse_each_other() {
    let ((shop, _ports), (other, _others)) = tokio::join!(backed_up(""), backed_up(""));
    let ports = Ports::reserve(3).unwrap();
    let restored = |node, source, was| {
        let host = host(&ports, "", &[(node, source, was)]);
        host.expect("restore", 0, "each other node needs another node's backup");
        host
    };
    let first = restored(0, &shop, 0);
    let _first = first.serve("--node 0").await;
    restored(1, &shop, 0).refuses("--node 1", "backups of the same node, 0").await;
    restored(1, &other, 1).refuses("--node 1", "backups of different rings").await;

    let (second, third) = (restored(1, &shop, 2), restored(2, &shop, 1));
    let _rest = tokio::join!(second.serve("--node 1"), third.serve("--node 2"));
    first.run("dynamo status --wait", 0, &address(ports.first())).await;
    assert_eq!(count(ports.first(), "k").await, KEYS);
}

#[tokio::test]
async fn folders_of_two_rings_or_without_a_store_are_refused_and_none_is_changed() {
    for (engine, store) in [("storage=fjall", "fjall"), ("storage=redb", "data.redb")] {
        let ((shop, _ports), (other, _others)) = tokio::join!(backed_up(engine), backed_up(engine));
        let ports = Ports::reserve(3).unwrap();
        let mixed = host(&ports, engine, &[(0, &shop, 0), (1, &shop, 1), (2, &other, 2)]);
        mixed.expect("restore", 3, "node-0 and node-2 are backups of different rings");

        copy_folder(&shop.path("data/node-2"), &mixed.path("data/node-2"));
        for lacking in [store, "watermark"] {
            mixed
                .run(&format!("rm -r data/node-2/{lacking} && ! dynamo restore"), 0, "node-2")
                .await;
        }
        let label = fs::read_to_string(mixed.path("data/node-0/node.json")).unwrap();
        assert!(label.contains("shop"), "{label}");
    }
}

#[tokio::test]
async fn a_node_whose_backup_is_left_out_is_named() {
    let ((shop, _ports), ports) = (backed_up("").await, Ports::reserve(3).unwrap());
    let host = host(&ports, "", &[(0, &shop, 0), (1, &shop, 1)]);
    host.expect("restore", 0, "no folder here for the nodes 2");
    let running = host.serve("").await;
    let is_named = async || running.output().contains("the backup of the old ring's node 2");
    eventually("the log names it", is_named).await;
    assert!(client(ports.first()).status().await.is_ok());
}

#[tokio::test]
async fn a_damaged_backup_is_salvaged_under_its_old_name_and_then_restored() {
    let ((shop, _ports), ports) = (backed_up("").await, Ports::reserve(3).unwrap());
    fs::remove_dir_all(shop.path("data/node-1/fjall/keyspaces/1")).unwrap();
    let folders = [0, 1, 2].map(|node| (node, &shop, node));
    host(&ports, "", &folders).expect("restore", 1, "node-1");
    shop.expect("salvage --node 1", 0, "not all could be read");
    let host = host(&ports, "", &folders);
    host.expect("restore", 0, "was node 1");
    let _running = host.serve("").await;
    host.run("dynamo status --wait", 0, "").await;
    assert_eq!(count(ports.first(), "k").await, KEYS);
}
