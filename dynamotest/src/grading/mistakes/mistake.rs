//! One row of the table, and how its short texts become tellings.

use super::telling::{Detour, Telling};
use crate::grading::{
    judge::{Situation, Situations, Symptom},
    rubric::Rule,
};

pub struct Mistake {
    pub rule: Rule,
    /// For the student. It says what the tests see, and guesses at no code.
    pub sentence: &'static str,
    /// It can spoil any step that meets one of these, and no other.
    pub strikes: &'static [Situation],
    /// What it can then look like. No later row is blamed for that.
    pub allows: &'static [Symptom],
    pub detour: Option<Detour>,
    /// A test that meets one of these proves nothing, even if it passes.
    pub ruins: &'static [Situation],
    /// Whether the original handout has no rule against it.
    pub is_open_in_original: bool,
    /// All must pass to rule it out. Beside steps and claims they may have these words:
    ///
    /// | word | meaning |
    /// |---|---|
    /// | `otherwise` | begins another telling, for when the one before it is unclear |
    /// | `far`, `send` | a put at `far` is brought to node 0: in one test by gossip, in another as a copy |
    /// | `siblings` | node 0 gets the concurrent versions `a` and `b` of `k`, in any way that works |
    /// | `nine puts` | of `v1` to `v9` at node 0, each over the one before |
    /// | `30 times:` | repeats all that follows, with the round's number for `#` |
    ///
    /// Without a `cluster` line there are six nodes, and R and W are 1. The nodes in use are kept
    /// apart, so that a quorum which is off by one does not change the outcome.
    pub tests: &'static [&'static str],
}

/// Tellings of which the first clear one counts.
pub type Test = Vec<Telling>;

/// Each with the W that it needs. Two puts at one node are concurrent if their contexts are.
const SIBLINGS: [(&str, Option<usize>); 3] = [
    ("put k t at 3 blind; put k s at 2 blind; put k a at 0 over s; put k b at 0 over t", None),
    ("put k t at 3 blind; put k s at 2 blind; put k a at 0 over s; put k b at 5 over t", Some(3)),
    (
        "put k t at 3 blind; put k s at 2 blind; put k a at 0 over s; put k b at 4 over t; gossip 4",
        None,
    ),
];

impl Mistake {
    /// Whether it can be why that was seen after steps that met these situations.
    pub fn explains(&self, symptom: Symptom, met: &Situations) -> bool {
        self.allows.contains(&symptom) && self.strikes.iter().any(|own| met.contains(own))
    }

    pub fn all_tests(&self) -> Vec<Test> {
        self.tests
            .iter()
            .flat_map(|text| ways_of_arriving(text))
            .map(|(text, w)| test(&text, w))
            .collect()
    }
}

/// The texts that this one stands for, each with the W that it needs.
fn ways_of_arriving(text: &str) -> Vec<(String, Option<usize>)> {
    if !text.contains("send;") {
        return vec![(text.into(), None)];
    }
    let by_gossip = text.replace("far", "4").replace("send;", "gossip 4;");
    let as_a_copy = text.replace("far", "5").replace("send;", "");
    vec![(by_gossip, None), (as_a_copy, Some(3))]
}

fn test(text: &str, w: Option<usize>) -> Test {
    let mut tellings = Vec::new();
    for text in text.split("otherwise").map(str::trim) {
        if !text.contains("siblings;") {
            tellings.push(telling(text, w));
            continue;
        }
        for (steps, own_w) in SIBLINGS {
            let steps = format!("{steps}; get k at 0; given a; given b;");
            tellings.push(telling(&text.replace("siblings;", &steps), own_w.or(w)));
        }
    }
    tellings
}

fn telling(text: &str, w: Option<usize>) -> Telling {
    let chain: String = (2..=9).map(|n| format!("put k v{n} at 0 over v{};", n - 1)).collect();
    let text = text.replace("nine puts;", &format!("put k v1 at 0; {chain}"));
    let mut text = match text.split_once(" times:") {
        Some((before, round)) => {
            let (before, count) = before.rsplit_once(' ').unwrap_or(("", before));
            let count: usize = count.parse().expect("the table has a number before `times:`");
            let rounds = (1..=count).map(|number| round.replace('#', &number.to_string()) + ";");
            before.to_owned() + &rounds.collect::<String>()
        }
        None => text,
    };
    if !text.starts_with("cluster ") {
        text.insert_str(0, "cluster nodes=6;");
    }
    let mut telling = Telling::read(&text).unwrap_or_else(|cause| panic!("{text}: {cause}"));
    telling.setup.w = w.unwrap_or(telling.setup.w);
    telling
}
