//! `dynamo load` and `dynamo dump` of many small keys, beside puts of the same.

use std::{
    fs,
    io::{BufWriter, Write},
    path::Path,
    process::Command,
    time::{Duration, Instant},
};

use dynamotest::{Processes, internal::Process};
use mydynamo::unstable::measure;

use crate::{DYNAMO, TURN, costs::key_count, sharing_workers};

pub async fn dump_and_load() {
    let (folder, count) = (tempfile::tempdir().unwrap(), key_count());
    let [own, dump] = ["own", "dump"].map(|name| folder.path().join(name));
    let mut lines = BufWriter::new(fs::File::create(&own).unwrap());
    for key in 0..count {
        let value: String = (0..100).map(|_| rand::random_range('a'..='z')).collect();
        writeln!(lines, r#"{{"key":"k{key:08}","value":"{value}"}}"#).unwrap();
    }
    lines.flush().unwrap();

    let on_disks = [("mode", "ring"), ("data_dir", "data")];
    for (name, keys) in [("course mode in memory", &[][..]), ("a ring on fjall", &on_disks)] {
        let cluster = Processes::start(DYNAMO, (3, 2, 2), keys).await;
        let (loading, load_mb) = run(&cluster, "load", &own).await;
        let (dumping, dump_mb) = run(&cluster, "dump", &dump).await;
        assert_eq!(fs::read_to_string(&dump).unwrap().lines().count(), count + 2);
        let puts = measure(&mut sharing_workers(cluster.config(), 32, 10_000), 3 * TURN).await;
        let against_puts = count as f64 / loading.as_secs_f64() / puts.per_second();
        println!(
            "{name}, {count} keys: a load takes {loading:.0?} and {load_mb} MB, at {against_puts:.2}x the rate of puts; a dump {dumping:.0?} and {dump_mb} MB"
        );
    }
}

/// Returns the command's time, and the most memory that it was seen to have, in MB.
async fn run(cluster: &Processes, verb: &str, file: &Path) -> (Duration, u64) {
    let mut command = Command::new(DYNAMO);
    command.arg(verb).arg(file).arg("--config").arg(cluster.config_file());
    let (began, mut running, mut most) = (Instant::now(), Process::spawn(command).unwrap(), 0);
    while !running.is_over() {
        most = most.max(running.memory());
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    assert!(running.exit_status().unwrap().success(), "{}", running.output());
    (began.elapsed(), most / 1_000_000)
}
