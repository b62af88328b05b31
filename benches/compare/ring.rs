//! A ring on real sockets: its balance, its speed, and how it bears a frozen node and a fill.

use std::time::{Duration, Instant};

use dynamotest::{Processes, eventually};
use mydynamo::{
    Cluster, Config, Peer,
    unstable::{KeyWorker, Measurement, Roster, Table, measure, measure_at},
};

use crate::{DYNAMO, TURN, TURNS, footprint::put, median, ring_workers, workers};

const RING: &[(&str, &str)] = &[("mode", "ring")];

pub async fn balance() {
    let peers: Vec<Peer> = (0..30).map(|node| Peer::new(node.to_string(), "host:1")).collect();
    let shares = |roster: &Roster| {
        let table = Table::new(roster, 1024, 3);
        table.nodes().iter().map(|node| table.owned_by(node.id()).count()).collect::<Vec<_>>()
    };
    let excess = |roster: &Roster| {
        let shares = shares(roster);
        100.0 * (*shares.iter().max().unwrap() as f64 * shares.len() as f64 / 3072.0 - 1.0)
    };
    let (mut grown, mut worst) = (Roster::of_founders(&peers[..3], &[1; 3]), 0f64);
    for size in 4..=30 {
        grown.join(peers[size - 1].clone(), 1);
        worst =
            worst.max(excess(&grown)).max(excess(&Roster::of_founders(&peers[..size], &[1; 30])));
    }
    println!("3 to 30 nodes, founded or grown: the fullest is at most {worst:.1}% over the mean");
    let weights = [1, 1, 1, 2, 2, 3];
    println!(
        "weights {weights:?}: {:?} partitions",
        shares(&Roster::of_founders(&peers[..6], &weights))
    );
}

pub async fn against_course_mode() {
    let course = Cluster::start(Config::new(3, 2, 2).unwrap()).await.unwrap();
    let ring =
        Cluster::start(Config::new(3, 2, 2).unwrap().with("mode", "ring").unwrap()).await.unwrap();
    let mut loads =
        [workers(course.config(), 32, 10_000, 100), workers(ring.config(), 32, 10_000, 100)];
    let mut turns = [Vec::new(), Vec::new()];
    for turn in 0..2 * TURNS {
        turns[turn % 2].push(measure(&mut loads[turn % 2], TURN).await);
    }
    let [course, ring] = turns.map(median);
    println!(
        "course puts {course}\nring puts   {ring}  {:.2}x course mode",
        ring.per_second() / course.per_second()
    );
}

/// Clients that send at half the rate that the cluster can take.
async fn at_half_the_peak(cluster: &Processes) -> (Vec<KeyWorker>, f64) {
    let mut load = ring_workers(cluster.node(0), 32, 10_000).await;
    let peak = measure(&mut load, 2 * TURN).await.per_second();
    (load, peak / 2.0)
}

pub async fn frozen_node() {
    let cluster = Processes::start(DYNAMO, (5, 2, 2), RING).await;
    let (mut load, rate) = at_half_the_peak(&cluster).await;
    println!("all five up         {}", measure_at(&mut load, 4 * TURN, rate).await);
    cluster.freeze(4);
    println!("from the freeze on  {}", measure_at(&mut load, 4 * TURN, rate).await);
    println!("once it is noticed  {}", measure_at(&mut load, 4 * TURN, rate).await);
}

pub async fn join_and_fill() {
    let mut cluster = Processes::start(DYNAMO, (4, 2, 2), RING).await;
    put(&mut ring_workers(cluster.node(0), 100, 200_000).await, 200_000).await;
    let newcomer = cluster.join().await;
    let is_done = async |cluster: &Processes, node| {
        let ring = cluster.node(node).status().await.unwrap().ring.unwrap();
        ring.state == "up" && ring.members.len() == 5 && ring.keys_to_hand_over == 0
    };
    let mut moved = 0;
    for node in (0..=newcomer).rev() {
        eventually("the data has moved", async || is_done(&cluster, node).await).await;
        let ring = cluster.node(node).status().await.unwrap().ring.unwrap();
        moved += ring.keys_filled + ring.keys_handed_over;
    }
    let share = cluster.node(newcomer).status().await.unwrap().keys;
    println!(
        "a fifth node joins: {moved} keys move for its share of {share}, {:.2}x",
        moved as f64 / share as f64
    );

    let (mut load, rate) = at_half_the_peak(&cluster).await;
    let quiet = measure_at(&mut load, 3 * TURN, rate).await;
    cluster.restart(newcomer).await;
    let (began, mut filling) = (Instant::now(), Measurement::default());
    while !is_done(&cluster, newcomer).await {
        filling.add(measure_at(&mut load, Duration::from_millis(500), rate).await);
    }
    let ratio = filling.milliseconds(99.0) / quiet.milliseconds(99.0);
    println!(
        "quiet   {quiet}\nfilling {filling}  p99 {ratio:.2}x, filled in {:.1?}",
        began.elapsed()
    );
}
