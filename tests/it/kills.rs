//! `kill -9` at the worst moments. `KILL_ROUNDS=500 cargo test --release kill_9` is the long form.

use std::{
    fs,
    time::{Duration, Instant},
};

use dynamotest::{Processes, eventually};
use futures::future::join_all;
use mydynamo::{Client, Quorum, Quorums};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use parking_lot::Mutex;

use crate::{DYNAMO, clock};

const ENGINES: [&str; 2] = ["fjall", "redb"];

fn rounds() -> usize {
    std::env::var("KILL_ROUNDS").map_or(12, |rounds| rounds.parse().unwrap())
}

/// The keys whose puts were acknowledged. Each is its own value.
#[derive(Default)]
struct Written(Mutex<Vec<String>>);

impl Written {
    async fn twenty_more(&self) {
        let target = self.0.lock().len() + 20;
        eventually("writes are flowing", async || self.0.lock().len() > target).await;
    }
}

/// Writes while `kills` runs, and then reads it all back. Returns the number of acknowledged writes.
async fn loses_nothing(
    mut cluster: Processes,
    kills: impl AsyncFnOnce(&mut Processes, &Written),
) -> usize {
    let written = Written::default();
    let write = async |(writer, client): (usize, Client)| {
        for key in (0..).map(|number| format!("{writer}/{number}")) {
            match client.put(&key, &clock(""), &key).await {
                Ok(_) => written.0.lock().push(key),
                Err(_) => tokio::time::sleep(Duration::from_millis(20)).await,
            }
        }
    };
    let writers = join_all((0..6).map(|writer| write((writer, cluster.node(writer % 3).clone()))));
    tokio::select! { _ = writers => unreachable!(), () = kills(&mut cluster, &written) => {} }
    let all = Quorums { r: Some(Quorum::All), ..Quorums::default() };
    let (everywhere, keys) = (cluster.node(0).with_quorums(all), written.0.into_inner());
    for key in &keys {
        let is_there = async || {
            let read = everywhere.get(key).await;
            read.is_ok_and(|read| read.entries.iter().any(|entry| entry.value == key))
        };
        eventually(&format!("{key} is read back"), is_there).await;
    }
    keys.len()
}

/// Kills the nodes at a random moment of a compaction. Returns whether any was still at it.
async fn kill_while_compacting(cluster: &Processes, nodes: &[usize]) -> bool {
    let compact = || join_all(nodes.iter().map(|node| cluster.node(*node).compact()));
    let began = Instant::now();
    assert!(compact().await.iter().all(Result::is_ok));
    let kill_all = async {
        tokio::time::sleep(began.elapsed().mul_f64(rand::random())).await;
        nodes.iter().for_each(|node| cluster.process(*node).signal(Signal::SIGKILL));
    };
    tokio::join!(compact(), kill_all).0.iter().any(Result::is_err)
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "slow"]
async fn kill_9_under_load_loses_no_acknowledged_write() {
    for (engine, mode) in
        ENGINES.into_iter().flat_map(|engine| [(engine, "course"), (engine, "ring")])
    {
        let (least, mut round, mut cut_short) = (rounds() / 4, 0, 0);
        let keys = [("data_dir", "data"), ("storage", engine), ("mode", mode)];
        let cluster = Processes::start(DYNAMO, (3, 2, 2), &keys).await;
        let writes = loses_nothing(cluster, async |cluster, written| {
            while round < least || cut_short == 0 {
                assert!(round < least + 100, "no kill has come within a compaction");
                written.twenty_more().await;
                let victims = if round % 2 == 0 { vec![round % 3] } else { vec![0, 1, 2] };
                if round % 4 == 1 || round % 4 == 2 {
                    cut_short += usize::from(kill_while_compacting(cluster, &victims).await);
                }
                victims.iter().for_each(|node| cluster.process(*node).signal(Signal::SIGKILL));
                for node in victims {
                    cluster.restart(node).await;
                }
                round += 1;
            }
        })
        .await;
        println!(
            "{engine}, {mode}: {round} rounds, {cut_short} within a compaction, {writes} writes"
        );
    }
}

/// Node 0 is given zones. Node 1 hears of them, and is killed as soon as it begins to migrate.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "slow"]
async fn kill_9_during_a_migration_loses_no_acknowledged_write() {
    for engine in ENGINES.into_iter().cycle().take((rounds() / 10).max(2)) {
        let keys =
            [("data_dir", "data"), ("storage", engine), ("mode", "ring"), ("partitions", "8")];
        let cluster = Processes::start(DYNAMO, (3, 2, 2), &keys).await;
        let label = cluster.config_file().with_file_name("data/node-1/node.json");
        let has_migrated = {
            let label = label.clone();
            move || fs::read_to_string(&label).unwrap().contains("\"format\": 3")
        };
        let writes = loses_nothing(cluster, async |cluster, written| {
            written.twenty_more().await;
            assert!(!has_migrated());
            let victim = Pid::from_raw(cluster.process(1).id() as i32);
            let (new_label, is_done) = (label.with_extension("json.new"), has_migrated.clone());
            let killer = tokio::task::spawn_blocking(move || {
                let began = Instant::now();
                while !new_label.exists() && !is_done() {
                    assert!(began.elapsed() < Duration::from_secs(60), "it has not migrated");
                    std::thread::yield_now();
                }
                kill(victim, Signal::SIGKILL).unwrap();
            });
            fs::write(cluster.config_file(), format!("{}zones=a,b,c", cluster.config())).unwrap();
            cluster.restart(0).await;
            killer.await.unwrap();
            cluster.wait_until_ended(1).await;
            println!(
                "{engine}: killed {} the rename",
                if has_migrated() { "after" } else { "before" }
            );
            // What node 1 has acknowledged with node 0 must now come from its folder.
            cluster.kill(0);
            fs::remove_dir_all(cluster.config_file().with_file_name("data/node-0")).unwrap();
            for node in [1, 0] {
                cluster.restart(node).await;
            }
            eventually("it has migrated", async || has_migrated()).await;
            written.twenty_more().await;
        })
        .await;
        println!("  {writes} writes");
    }
}
