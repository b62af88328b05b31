//! The lab, `run` and `grade --replay` say the same of the same steps. `SEEDS=N` tries more clicks.

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use serde_json::Value;

use crate::{DYNAMOTEST, dynamotest, lab::Lab, node_without_copies, write};

/// The steps of some clicks, each chosen from what the page then offers.
fn click_at_random(lab: &Lab, seed: u64) -> String {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut steps = format!("cluster nodes=3 r={} w=2\nhold", rng.random_range(1..=2));
    for click in 0..10 {
        let now = lab.play(&steps)["snapshot"].take();
        let (node, held) = (rng.random_range(0..3), now["held"].as_array().unwrap());
        let (is_holding, is_open) = (now["isHolding"] == true, now["open"] != Value::Array(vec![]));
        let ending = if is_holding { " &" } else { "" };
        let is_crashed = now["crashed"].as_array().unwrap().contains(&node.into());
        steps += "\n";
        steps += &match rng.random_range(0..12) {
            0..=5 if !held.is_empty() => {
                let fate = if rng.random_bool(0.85) { "deliver" } else { "drop" };
                held[rng.random_range(0..held.len())][fate].as_str().unwrap().into()
            }
            0..=2 => format!("put k v{click} at {node} blind{ending}"),
            3 | 6 => format!("put k v{click} at {node}{ending}"),
            4 | 5 | 7 => format!("get k at {node}{ending}"),
            8 => format!("gossip {node}{ending}"),
            9 | 10 => format!("{} {node}", if is_crashed { "recover" } else { "crash" }),
            _ if is_holding => if is_open { "release\nwait" } else { "release" }.into(),
            _ => "hold".into(),
        };
    }
    steps + "\nrelease\nwait\nput last v at 0\nget last at 1\n"
}

/// Returns how many of the scripts are wrong.
fn count_wrong_ones(lab: &Lab, command: &[&str], scripts: &[String]) -> usize {
    let folder = tempfile::tempdir().unwrap();
    for (index, steps) in scripts.iter().enumerate() {
        write(folder.path().join(format!("s{index}.dyn")), steps);
    }
    let (_, ran) = dynamotest(&[&["run", folder.path().to_str().unwrap(), "--"], command].concat());
    let is_wrong = |(index, steps): &(usize, &String)| {
        let snapshot = lab.play(steps)["snapshot"].take();
        let is_wrong = !snapshot["wrongStep"].is_null();
        let verdict = if is_wrong { "FAILED " } else { "ok     " };
        assert!(
            ran.contains(&format!("{verdict} s{index}\n")),
            "{steps}{}\n{ran}",
            snapshot["warning"]
        );
        // Each replay tries the submission out anew, which takes seconds.
        if *index < 3 {
            let (code, replayed) =
                dynamotest(&[&["grade", "--replay", steps, "--"], command].concat());
            assert_eq!(code, i32::from(is_wrong), "{steps}{replayed}");
        }
        is_wrong
    };
    scripts.iter().enumerate().filter(is_wrong).count()
}

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("SEEDS").map_or(6, |count| count.parse().unwrap())
}

#[tokio::test]
#[ignore = "slow"]
async fn all_three_take_a_right_nodes_replies() {
    let lab = Lab::start(&[]).await;
    let clicked = "cluster w=2; hold; put k v at 0 blind &; deliver request 0 to 1; deliver reply 1 to 0; crash 1; get k at 1 &";
    let mut scripts = vec![clicked.into(), include_str!("../../scripts/5_recovery.dyn").into()];
    scripts.extend(seeds().map(|seed| click_at_random(&lab, seed)));
    assert_eq!(count_wrong_ones(&lab, &[DYNAMOTEST, "dynamo", "serve"], &scripts), 0);
}

#[tokio::test]
#[ignore = "slow"]
async fn all_three_object_to_the_same_scripts_on_a_wrong_node() {
    let command = ["sh", "-c", &node_without_copies(), "sh"];
    let lab = Lab::start(&[&["--"], &command[..]].concat()).await;
    let scripts: Vec<String> = seeds().map(|seed| click_at_random(&lab, seed)).collect();
    let wrong = count_wrong_ones(&lab, &command, &scripts);
    assert!(0 < wrong && wrong < scripts.len(), "{wrong}");
}

#[tokio::test]
async fn versioning_is_followed_by_our_node_and_never_ignored_on_another() {
    let steps = "cluster nodes=2 versioning=dotted; put k a at 0; put k b at 0 blind; get k at 0; expect a, b";
    let now = Lab::start(&[]).await.play(steps)["snapshot"].take();
    assert!(now["warning"].is_null() && now["caveat"].to_string().contains("dotted"), "{now}");

    let file = tempfile::NamedTempFile::new().unwrap();
    write(&file, steps);
    for start in [
        &["lab", "--replay", steps][..],
        &["grade", "--replay", steps],
        &["run", file.path().to_str().unwrap()],
    ] {
        let (code, message) = dynamotest(&[start, &["--", "true"]].concat());
        assert!(code == 2 && message.contains("versioning=vector or vector_lenient"), "{message}");
    }
}
