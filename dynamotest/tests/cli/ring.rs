//! Grading part three: nodes with mistakes, and our own ring.

use rand::{SeedableRng, rngs::Xoshiro256PlusPlus, seq::IndexedRandom};

use crate::{
    dynamotest,
    ring_mistakes::{MISTAKES, Mistake},
    students::Student,
    write,
};

struct Report(String);

impl Report {
    fn of(command: &[String]) -> Report {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("assignment.toml");
        write(&file, "language = 'other'\nparts = ['ring']");
        let mut words = vec!["grade", "--assignment", file.to_str().unwrap(), "--"];
        words.extend(command.iter().map(String::as_str));
        let (code, text) = dynamotest(&words);
        assert!(code <= 1, "{text}");
        Report(text)
    }

    /// Each cause, with the line that names its rule.
    fn causes(&self) -> Vec<(&str, &str)> {
        let lines = |label| self.0.lines().filter_map(move |line| line.trim().strip_prefix(label));
        lines("rule: ").zip(lines("cause: ")).collect()
    }

    fn has_shown(&self, rule: &str) -> bool {
        let shown = self.0.lines().filter_map(|line| line.trim().strip_prefix("shown: "));
        shown.flat_map(|names| names.split(", ")).any(|name| name == rule)
    }

    /// Every mistake must cost its rules, and each cause that is told must be one of theirs, once.
    fn flaw(&self, mistakes: &[&Mistake]) -> Option<String> {
        let mut untold: Vec<_> = mistakes.iter().flat_map(|mistake| mistake.causes).collect();
        let names: Vec<&str> = mistakes.iter().map(|mistake| mistake.name).collect();
        let flaw = |what: String| Some(format!("{names:?}: {what}\n{}", self.0));
        if let Some((rule, _)) = untold.iter().find(|(rule, _)| self.has_shown(rule)) {
            return flaw(format!("`{rule}` is shown"));
        }
        for (line, cause) in self.causes() {
            let is_it = |(rule, words): &&(&str, &str)| {
                line.contains(&format!("`{rule}`")) && cause.contains(words)
            };
            let Some(index) = untold.iter().position(is_it) else {
                return flaw(format!("this is not true: {cause}"));
            };
            untold.remove(index);
        }
        // Among several mistakes, one may hide another.
        let is_silent = self.causes().is_empty() || mistakes.len() == 1 && !untold.is_empty();
        if is_silent { flaw(format!("{untold:?} is not told")) } else { None }
    }
}

fn check_each<'a>(sets: impl Iterator<Item = Vec<&'a Mistake>>) {
    let flaw = |set: Vec<&Mistake>| Report::of(&Student::with_a_ring(&set).command).flaw(&set);
    let flaws: Vec<String> = sets.filter_map(flaw).collect();
    assert!(flaws.is_empty(), "{}", flaws.join("\n\n"));
}

fn named(name: &str) -> &'static Mistake {
    MISTAKES.iter().find(|mistake| mistake.name == name).unwrap()
}

#[test]
#[ignore = "slow"]
fn our_own_ring_keeps_every_rule_that_applies_to_it() {
    let ours = [env!("CARGO_BIN_EXE_dynamotest"), "dynamo", "serve"];
    let report = Report::of(&ours.map(String::from));
    let scenarios = include_str!("../../assignment/rubric/ring.dyn");
    let rules = scenarios.lines().filter_map(|line| line.strip_prefix("rule "));
    let mut missed: Vec<&str> = rules.filter(|rule| !report.has_shown(rule)).collect();
    missed.dedup();
    assert_eq!(missed, ["stable", "calm", "detects", "forgives", "avoids"], "{}", report.0);

    // Its rounds are the seconds of its own timer, and it keeps keys in place when a node joins.
    let is_about_the_dead =
        |own: &&str| missed[2..].iter().any(|rule| own.contains(&format!("rule {rule}")));
    let with_seconds = |own: &str| {
        let line =
            |line: &str| line.strip_prefix("rounds ").map_or(line.into(), |n| format!("wait {n}s"));
        format!("## {}", own.lines().map(line).collect::<Vec<_>>().join("\n"))
    };
    let mut adapted: Vec<_> =
        scenarios.split("\n## ").filter(is_about_the_dead).map(with_seconds).collect();
    adapted.push(
        "cluster nodes=4 mode=ring n=1 r=1 w=1; survey at 0; join 4; rounds 8\n\
         survey at 4; expect stable; expect even"
            .into(),
    );
    assert_eq!(adapted.len(), 6);
    let play = |steps: &String| {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("steps.dyn");
        write(&file, steps);
        let (code, output) =
            dynamotest(&[&["run", file.to_str().unwrap(), "--"][..], &ours].concat());
        assert_eq!(code, 0, "{output}");
    };
    std::thread::scope(|scope| {
        for steps in &adapted {
            scope.spawn(move || play(steps));
        }
    });
}

mod long {
    use super::*;

    #[test]
    #[ignore = "long"]
    fn three_mistakes_are_told_with_a_picture_of_the_shares_the_messages_and_steps_that_replay() {
        let set =
            ["one token for each node", "a put that waits for all N", "a tree that ignores values"];
        let set = set.map(named);
        let student = Student::with_a_ring(&set);
        let report = Report::of(&student.command);
        assert_eq!((report.flaw(&set), report.causes().len()), (None, 3), "{}", report.0);
        assert!(report.0.contains("100% is a fair share") && report.0.contains("POST /peer/take"));
        for replay in report.0.split("--replay '").skip(1) {
            let steps = replay.split('\'').next().unwrap();
            let [python, main] = &student.command[..] else { unreachable!() };
            let (code, output) = dynamotest(&["grade", "--replay", steps, "--", python, main]);
            assert!(code == 1 && output.contains("expected"), "{output}");
        }
        assert_eq!(report.0.matches("--replay '").count(), 3);
    }

    #[test]
    #[ignore = "long"]
    fn each_mistake_of_a_ring_is_told_with_its_true_cause() {
        check_each(MISTAKES.iter().map(|mistake| vec![mistake]));
    }

    #[test]
    #[ignore = "long"]
    fn of_drawn_mistakes_none_earns_its_rule_and_only_true_causes_are_told() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        check_each((0..12).map(|_| MISTAKES.sample(&mut rng, 3).collect()));
    }
}
