//! Disk space that comes back.

use std::{fs, os::unix::fs::MetadataExt, path::Path};

use dynamotest::{Processes, eventually};
use rand::RngExt;

use crate::{DYNAMO, MIB, clock, shell::Shell};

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

#[tokio::test]
async fn compact_goes_on_past_a_node_that_is_down_and_then_fails() {
    let mut cluster = Processes::start(DYNAMO, (2, 1, 1), &[("data_dir", "data")]).await;
    cluster.kill(0);
    let second = format!("{} is compacted", cluster.node(1).address());
    let printed = Shell::at(cluster.config()).expect("compact", 1, &second);
    let first = cluster.node(0).address();
    assert_eq!(printed.lines().filter(|line| line.contains(first)).count(), 1, "{printed}");
}
