//! Folders of every format, as nodes have left them. They are never made again.
//!
//! Up to format 3, each is node 0 of four, with a value, siblings, a tombstone, and a version that
//! node 2 is owed. In the rings, node 3 was removed.
//!
//! | format | also holds |
//! |---|---|
//! | 2 | ten more tombstones, some with the time at which reaping first saw them |
//! | 3 | the zones a, b and c, and the epochs from reaping a tombstone |
//!
//! Format 4 is a ring of one. Its key `hot` was given the values 1 to 20, each with itself as its id.

use std::{fs, process::Command};

use mydynamo::{Client, VectorClock, WriteId, unstable::Ports};

use crate::{address, shell::Shell};

#[tokio::test]
async fn folders_of_every_format_open_whole() {
    for engine in ["fjall", "redb"] {
        for (format, mode) in [(1, "course"), (1, "ring"), (2, "ring"), (3, "ring")] {
            opens_whole(format, engine, mode).await;
        }
    }
}

#[tokio::test]
async fn a_folder_of_format_4_still_knows_the_ids_of_its_writes() {
    for engine in ["fjall", "redb"] {
        let ports = Ports::reserve(1).unwrap();
        let shell = unpack(4, engine, "ring", &ports, 1);
        let _running = shell.serve("--node 0").await;

        let client = Client::new(&address(ports.first())).unwrap();
        client.put_once("hot", &VectorClock::new(), "1", &WriteId::new("1")).await.unwrap();
        let entries = client.get("hot").await.unwrap().entries;
        let values: Vec<_> = entries.iter().map(|entry| &entry.value[..]).collect();
        assert_eq!(values, [b"20"], "{engine}");
    }
}

fn unpack(format: u64, engine: &str, mode: &str, ports: &Ports, nodes: usize) -> Shell {
    let shell = Shell::with(&format!(
        "starting_port={}\ncluster_size={nodes}\nr=1\nw=1\nmode={mode}\nstorage={engine}\ndata_dir=.",
        ports.first()
    ));
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");
    let archive = format!("{fixtures}/format-{format}-{engine}-{mode}.tar.gz");
    let tar = Command::new("tar").args(["-xzf", &archive, "-C"]).arg(shell.path("")).status();
    assert!(tar.unwrap().success());
    shell
}

async fn opens_whole(format: u64, engine: &str, mode: &str) {
    let (name, ports) = (format!("format-{format}-{engine}-{mode}"), Ports::reserve(4).unwrap());
    let shell = unpack(format, engine, mode, &ports, 4);
    let _running = shell.serve("--node 0").await;

    let client = Client::new(&address(ports.first())).unwrap();
    let values = async |key| -> Vec<_> {
        client.inspect(key).await.unwrap().into_iter().map(|held| held.value).collect()
    };
    assert_eq!(values("plain").await, [Some("\u{e9}\n".into())], "{name}");
    assert_eq!(values("deleted").await, [None], "{name}");
    assert_eq!(values("siblings").await.len(), 2, "{name}");
    assert_eq!(client.inspect("owed").await.unwrap()[0].pending, ["2"], "{name}");
    let status = client.status().await.unwrap();
    assert_eq!(
        (status.keys, status.tombstones, status.pending, status.corrupt_records),
        (3, if format == 2 { 11 } else { 1 }, 1, 0),
        "{name}"
    );
    if let Some(ring) = status.ring {
        let zones: Vec<_> = ring.members.iter().map(|member| member.zone.as_deref()).collect();
        assert_eq!(zones, ["a", "b", "c"].map(|zone| (format == 3).then_some(zone)), "{name}");
    }
    let label = fs::read_to_string(shell.path("node-0/node.json")).unwrap();
    assert!(label.contains(&format!("\"format\": {format}")), "{name}: {label}");
}
