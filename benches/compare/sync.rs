//! How many syncs a put waits for, seen by making each one slow.

use std::time::Duration;

use dynamotest::Processes;
use mydynamo::unstable::{Measurement, measure};

use crate::{DYNAMO, TURN, TURNS, sharing_workers, slow_disks::SlowDisks};

const DELAY: Duration = Duration::from_millis(20);
const NODES: usize = 3;

pub async fn with_slow_syncs() {
    if !cfg!(target_os = "linux") {
        return println!("skipped: syncs can be slowed only on Linux");
    }
    let mut binaries = vec![("ours", DYNAMO.to_owned())];
    binaries.extend(std::env::var("BASELINE").map(|path| ("baseline", path)));
    let mut sides = Vec::new();
    for (name, binary) in binaries {
        let disks = SlowDisks::new(&binary);
        let keys = [("mode", "ring"), ("data_dir", "data")];
        let cluster = Processes::start(disks.binary(), (NODES, 2, 2), &keys).await;
        (0..NODES).for_each(|node| disks.set_delay(node, DELAY));
        sides.push((name, cluster, disks));
    }
    for clients in [1, 32] {
        let mut loads = Vec::new();
        for (name, cluster, _) in &sides {
            let workers = sharing_workers(cluster.config(), clients, 10_000);
            loads.push((name, workers, Measurement::default()));
        }
        for _ in 0..TURNS {
            for (_, workers, puts) in &mut loads {
                puts.add(measure(workers, TURN).await);
            }
        }
        println!("{DELAY:?} added to each sync, clients: {clients}");
        for (name, _, puts) in loads {
            assert_eq!(puts.first_error, None);
            println!("  {name:8} {puts}");
        }
    }
}
