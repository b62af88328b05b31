//! Compactions of hundreds of MiB, also on a disk that is too small for them.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use dynamotest::{Processes, eventually, internal::Process};
use mydynamo::{Client, unstable::Ports};
use nix::sys::signal::Signal;
use rand::RngExt;

use crate::{DYNAMO, MIB, client, clock, shell::Shell};

/// What the files take, without their holes.
fn mib_in(path: &Path) -> u64 {
    fn bytes_in(path: &Path) -> u64 {
        let below =
            fs::read_dir(path).into_iter().flatten().flatten().map(|file| bytes_in(&file.path()));
        below.sum::<u64>() + fs::metadata(path).map_or(0, |about| about.blocks() * 512)
    }
    bytes_in(path) >> 20
}

#[tokio::test]
#[ignore = "writes 400 MiB"]
async fn space_comes_back_at_once_or_in_the_background() {
    for (engine, constant) in [("fjall", 80), ("redb", 8)] {
        let node =
            Processes::start(DYNAMO, (1, 1, 1), &[("data_dir", "data"), ("storage", engine)]).await;
        let (shell, data) = (Shell::at(node.config()), node.config_file().with_file_name("data"));
        let mut value = vec![0; MIB];
        rand::rng().fill(&mut value[..]);
        node.put(0, "kept", "v").await;
        for is_asked in [true, false] {
            let mut contexts = Vec::new();
            for key in (0..200).map(|key| format!("{is_asked}{key}")) {
                contexts
                    .push((node.node(0).put(&key, &clock(""), &value).await.unwrap().context, key));
            }
            assert!(mib_in(&data) >= 200);
            for (context, key) in contexts {
                node.node(0).delete(&key, &context).await.unwrap();
            }
            if is_asked {
                shell.expect("compact", 0, "is compacted");
                assert!(mib_in(&data) <= constant, "{engine}: {} MiB", mib_in(&data));
            }
            eventually("the space is back", async || mib_in(&data) <= constant + 32).await;
            println!("{engine}, asked: {is_asked}: {} MiB are left", mib_in(&data));
        }
        node.assert_get(0, "kept", &["v"]).await;
    }
}

/// A node whose folder is a file system of its own, which only that node has mounted.
struct SmallDisk {
    shell: Shell,
    running: Process,
    node: Client,
    _ports: Ports,
}

impl SmallDisk {
    const MIB: u64 = 450;

    async fn with(mib_of_values: usize) -> SmallDisk {
        let ports = Ports::reserve(1).unwrap();
        let ini =
            format!("starting_port={}\ncluster_size=1\nr=1\nw=1\ndata_dir=data", ports.first());
        let (shell, mount) =
            (Shell::with(&ini), format!("mount -t tmpfs -o size={}m x data", Self::MIB));
        let line = format!("mkdir data && exec unshare -rm sh -c '{mount} && exec dynamo serve'");
        let running = shell.try_to_start(&line).await.unwrap();
        let disk = SmallDisk { shell, running, node: client(ports.first()), _ports: ports };
        for key in 0..mib_of_values {
            disk.put(&key.to_string()).await;
        }
        disk
    }

    async fn put(&self, key: &str) {
        let mut value = vec![0; MIB];
        rand::rng().fill(&mut value[..]);
        self.node.put(key, &clock(""), value).await.unwrap();
    }

    fn root(&self) -> PathBuf {
        format!("/proc/{}/cwd/data", self.running.id()).into()
    }

    /// Another program takes all but so many MiB.
    fn leave_free(&self, mib: u64) {
        let more = Self::MIB.saturating_sub(mib_in(&self.root()) + mib);
        fs::write(self.root().join("other"), vec![7; more as usize * MIB]).unwrap();
    }
}

#[tokio::test]
#[ignore = "writes 400 MiB"]
async fn a_disk_without_room_for_a_compaction_goes_on_taking_writes() {
    let disk = SmallDisk::with(260).await;
    disk.shell.expect("compact", 1, "MiB of free space for a while");
    disk.put("after").await;
    let status = disk.node.status().await.unwrap();
    assert_eq!((status.disk_failure, status.disk_size), (None, Some(SmallDisk::MIB << 20)));
    disk.leave_free(20);
    eventually("it warns", async || disk.running.output().contains("of 450 MiB free")).await;
}

#[tokio::test]
#[ignore = "writes 400 MiB"]
async fn a_compaction_that_runs_out_of_space_gives_it_back() {
    let disk = SmallDisk::with(120).await;
    disk.shell.expect("compact", 0, "is compacted");
    let tables = || mib_in(&disk.root().join("node-0/fjall/keyspaces"));
    let before = tables();
    let mut compacting = disk.shell.spawn("exec dynamo compact");
    while tables() < before + 10 {
        assert!(!compacting.is_over(), "{}", compacting.output());
    }
    disk.running.signal(Signal::SIGSTOP);
    disk.leave_free(5);
    disk.running.signal(Signal::SIGCONT);

    eventually("it has failed", async || compacting.is_over()).await;
    assert!(compacting.output().contains("No further node"), "{}", compacting.output());
    assert_eq!(tables(), before);
    disk.put("after").await;
    assert_eq!(disk.node.get("0").await.unwrap().entries.len(), 1);
}
