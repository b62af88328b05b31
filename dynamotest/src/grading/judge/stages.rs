//! Keeping scripts to the stages that are due. What a later stage brings may be unwritten, and may
//! panic or hang, so a checkpoint's scripts never meet it.

use super::{
    rehearsal::Reading,
    situation::{Situation, Situations},
};
use crate::{
    grading::rubric::tidy,
    script::{Script, Setup},
};

/// What the stages after the second bring. Each is due together with its rule.
const FEATURES: [Situation; 5] = [
    Situation::Gossip,
    Situation::Siblings,
    Situation::Copying,
    Situation::ReadingPeers,
    Situation::Crash,
];

impl Reading {
    pub fn is_due(self, script: &Script) -> bool {
        let undue = self.undue();
        undue.is_empty() || self.rehearse(script).1.iter().all(|met| met.is_disjoint(&undue))
    }

    /// As much of the script as is due.
    pub fn narrow(self, script: &Script) -> Script {
        let (undue, mut script) = (self.undue(), script.clone());
        if undue.contains(&Situation::Copying) {
            script.setup = Setup { r: 1, w: 1, ..script.setup };
        }
        // Without some steps, a put that was stale can make a sibling.
        while !self.is_due(&script) {
            script = tidy(&self.steer(&script, &undue));
        }
        script
    }

    fn undue(self) -> Situations {
        FEATURES.into_iter().filter(|feature| feature.rule().facts().stage > self.stage).collect()
    }
}

#[test]
#[ignore = "slow"]
fn a_narrowed_scenario_is_due_and_each_rule_keeps_some_calls() {
    use super::model::Staleness;
    use crate::grading::rubric::{Edition, Rule, scenarios};

    for (stage, staleness) in (2..=6).flat_map(|stage| Staleness::BOTH.map(|rule| (stage, rule))) {
        let reading = Reading { stage, ..Reading::new(Edition::Ours, staleness) };
        let mut tested = Vec::new();
        for scenario in scenarios(1) {
            let narrowed = reading.narrow(&tidy(&scenario.script));
            assert!(reading.is_due(&narrowed), "stage {stage}: {narrowed}");
            // Apart from `is_due`, by which `narrow` itself goes.
            let text = narrowed.to_string();
            let has_step = |verb: &str| text.lines().any(|line| line.starts_with(verb));
            let has_quorums = (narrowed.setup.r, narrowed.setup.w) != (1, 1);
            for (is_used, from) in
                [(has_step("gossip"), 3), (has_quorums, 5), (has_step("crash"), 6)]
            {
                assert!(!is_used || stage >= from, "stage {stage}: {narrowed}");
            }
            if narrowed.calls().count() > 1 {
                tested.extend(scenario.rules());
            }
        }
        let due = Rule::all().filter(|rule| rule.facts().stage <= stage && *rule != Rule::Remote);
        due.for_each(|rule| assert!(tested.contains(&rule), "stage {stage}: {rule:?}"));
    }
}
