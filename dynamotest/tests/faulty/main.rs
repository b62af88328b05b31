//! Grades deliberately faulty nodes. With `--serve QUIRK,QUIRK FILE`, this program is such a node.

mod cases;
mod grading;
mod node;
mod quirks;
mod sets;

use std::{collections::BTreeSet, env, process::ExitCode};

use cases::{HIDDEN, MISTAKES, Mistake, RACES, RIGHT, RIGHT_IN_GO, SEVERAL, SHRUNK, STAGES};
use clap::ValueEnum;
use grading::{Graded, Target, names, run_grader};
use libtest_mimic::{Arguments, Trial};
use quirks::Quirk;

/// The most steps that an example may have.
const HANDFUL: usize = 14;

fn main() -> ExitCode {
    if let [_, flag, names, path] = &env::args().collect::<Vec<_>>()[..]
        && flag == "--serve"
    {
        let quirks = names.split(',').map(|name| Quirk::from_str(name, false).unwrap()).collect();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(node::serve(quirks, mydynamo::Config::load(path).unwrap()));
    }
    let mut trials = Vec::new();
    for quirks in RIGHT {
        trials.push(trial(format!("accepts::{}", names(quirks)), || accepts(quirks, &[])));
    }
    trials.push(trial("accepts::Slow".into(), || {
        let only = if is_long_form() { "::" } else { "recovery::random_2" };
        accepts(&[Quirk::Slow, Quirk::NoRecover], &["--only", only])
    }));
    for (stage, quirks, points) in STAGES {
        trials.push(trial(format!("stages::up_to_{stage}"), || {
            let graded = grade(quirks, &[]);
            assert_eq!(graded.score, *points, "{}", graded.report);
        }));
        trials.push(trial(format!("stages::checkpoint_{stage}"), || {
            let Graded { score, report, junit, .. } = grade_up_to(*stage, quirks);
            assert!(
                score == 100.0 && !report.contains("FAILED") && !junit.contains("<failure"),
                "{report}"
            );
        }));
    }
    // The short form has one mistake for each rule.
    let mut rules = BTreeSet::new();
    for mistake in MISTAKES.iter().rev() {
        let is_wanted =
            rules.insert(mistake.rule) || SHRUNK.contains(&mistake.quirk) || is_long_form();
        let trial = trial(format!("catches::{:?}", mistake.quirk), || catches(mistake));
        trials.push(trial.with_ignored_flag(!is_wanted));
        if let stage @ ..6 = mistake.first_stage() {
            let at_its_stage = move || catches_at(stage, mistake);
            let name = format!("catches::{:?}::at_stage_{stage}", mistake.quirk);
            trials.push(self::trial(name, at_its_stage).with_ignored_flag(true));
        }
    }
    for (quirks, score) in SEVERAL {
        trials.push(trial(format!("adds_up::{}", names(quirks)), || adds_up(quirks, *score)));
    }
    for (quirks, score) in HIDDEN {
        trials.push(trial(format!("hides::{}", names(quirks)), || {
            let graded = grade(quirks, &[]);
            assert!(graded.causes.len() == 1 && graded.score == *score, "{}", graded.report);
        }));
    }
    // Those in Go are ignored, since Go may not be installed.
    for quirks in RIGHT_IN_GO {
        let accepts = trial(format!("accepts::go::{}", names(quirks)), || {
            let Graded { score, report, .. } = grading::grade(Target::Go, quirks, &[]);
            assert_eq!(score, 100.0, "{report}");
        });
        trials.push(accepts.with_ignored_flag(true));
    }
    for (target, count) in chains() {
        for seed in 1..=count {
            let check = move || Ok(sets::check_chain(target, seed, is_long_form())?);
            let trial = Trial::test(format!("sets::{target:?}::{seed}"), check);
            trials.push(trial.with_ignored_flag(target == Target::Go));
        }
    }
    trials.push(trial("every_format_gives_the_verdicts".into(), every_format_gives_the_verdicts));
    trials.push(trial(
        "a_run_that_is_cut_short_has_causes_and_no_score".into(),
        a_run_that_is_cut_short_has_causes_and_no_score,
    ));
    trials.push(trial(
        "an_unknown_mistake_is_charged_to_the_call_that_owed_the_value".into(),
        an_unknown_mistake_is_charged_to_the_call_that_owed_the_value,
    ));
    trials.push(trial(
        "every_named_scenario_has_its_fault".into(),
        every_named_scenario_has_its_fault,
    ));
    let mut arguments = Arguments::from_args();
    // Much of a grading is spent waiting for crashes to end.
    arguments.test_threads.get_or_insert(if is_long_form() { 4 } else { 12 });
    libtest_mimic::run(&arguments, trials).exit_code()
}

fn trial(name: String, test: impl FnOnce() + Send + 'static) -> Trial {
    Trial::test(name, || {
        test();
        Ok(())
    })
}

fn is_long_form() -> bool {
    env::var_os("FULL_GRADES").is_some()
}

fn grade(quirks: &[Quirk], flags: &[&str]) -> Graded {
    // Random scenarios, races and shrinking are most of a grading's work.
    let flags = match quirks {
        _ if !flags.is_empty() || is_long_form() => flags,
        [quirk] if RACES.contains(quirk) => &["--shrink-time", "0s"],
        _ => &["--named-only", "--shrink-time", "0s"],
    };
    grading::grade(Target::Rust, quirks, flags)
}

/// `CHAINS=80,20` asks for so many chains of sets in Rust and in Go.
fn chains() -> [(Target, u64); 2] {
    let asked = env::var("CHAINS").unwrap_or("2,1".into());
    let (rust, go) = asked.split_once(',').expect("CHAINS has two numbers");
    [(Target::Rust, rust.parse().unwrap()), (Target::Go, go.parse().unwrap())]
}

fn accepts(quirks: &[Quirk], flags: &[&str]) {
    let Graded { score, report, .. } = grade(quirks, flags);
    assert_eq!(score, 100.0, "{report}");
}

fn catches(Mistake { quirk, rule, cost, words, scenarios }: &Mistake) {
    let Graded { score, broken_rules, causes, report, junit, .. } = grade(&[*quirk], &[]);
    assert!(broken_rules == [*rule] && score == 100.0 - cost, "{report}");
    assert!(causes[0].text.contains(words), "{report}");
    let cause: Vec<&str> = report.lines().take_while(|line| !line.is_empty()).collect();
    assert!(report.matches("FAILED").count() == 1 && cause.len() <= 40, "{report}");
    assert!(cause.iter().all(|line| line.len() < 600), "{report}");
    for name in *scenarios {
        let case = junit.split("<testcase").find(|case| case.contains(&format!("name=\"{name}\"")));
        assert!(case.unwrap().contains("<failure"), "{name} does not catch it");
    }
    // A late copy does not always lose its race, so it need not shrink or replay.
    if scenarios.is_empty()
        || *quirk == Quirk::CopiesAfterTheReply
        || !(is_long_form() || SHRUNK.contains(quirk))
    {
        return;
    }
    let argument = report.split_once("--replay ").unwrap().1.split_once(" -- ").unwrap().0;
    let steps = argument.trim_matches('\'');
    assert!(argument.starts_with('\'') && steps.matches("; ").count() <= HANDFUL, "{report}");
    let (code, replayed) = run_grader(Target::Rust, &[*quirk], &["--replay", steps]);
    assert!(code == Some(1) && replayed.contains("why: "), "{replayed}");
}

fn grade_up_to(stage: u8, quirks: &[Quirk]) -> Graded {
    grade(quirks, &["--stage", &stage.to_string(), "--shrink-time", "0s"])
}

fn catches_at(stage: u8, Mistake { quirk, rule, .. }: &Mistake) {
    let Graded { broken_rules, report, .. } = grade_up_to(stage, &[*quirk]);
    assert_eq!(broken_rules, [*rule], "{report}");
}

fn adds_up(quirks: &[Quirk], expected: f64) {
    let Graded { score, causes, report, .. } = grade(quirks, &[]);
    let mistakes: Vec<_> = MISTAKES.iter().filter(|own| quirks.contains(&own.quirk)).collect();
    for Mistake { rule, words, .. } in &mistakes {
        assert!(
            causes.iter().any(|cause| cause.rule == *rule && cause.text.contains(words)),
            "{report}"
        );
    }
    assert!(causes.len() == mistakes.len() && score == expected, "{report}");
}

fn every_format_gives_the_verdicts() {
    let Graded { rules, report, junit, html, .. } = grade(&[Quirk::NoStaleCheck], &[]);
    let verdict = |rule: &str| (&*rules[rule].verdict, rules[rule].mend_first.as_deref());
    let expected = [("shown", None), ("broken", None), ("not judged", Some("stale"))];
    assert_eq!(["stores", "stale", "atomic"].map(verdict), expected);
    for line in [
        "shown: stores, missing, stamps\n",
        "broken: stale\n",
        "not judged (mend `stale` first): atomic\n",
    ] {
        assert!(report.contains(line) && html.contains(line), "{report}");
    }
    assert!(
        report.contains("3 more points. Until it is mended, `atomic` cannot be judged."),
        "{report}"
    );
    for (rule, body) in [
        ("stores", "</testcase>"),
        ("stale", r#"<failure type="rubric" message="broken">"#),
        ("atomic", r#"<skipped message="not judged (mend `stale` first)"/>"#),
    ] {
        assert!(
            junit.contains(&format!(r#"classname="rules" name="{rule}" time="0.000">{body}"#)),
            "{junit}"
        );
    }
}

fn a_run_that_is_cut_short_has_causes_and_no_score() {
    // One mistake is found at once, and the other makes a call wait for longer than the whole run may.
    let quirks = [Quirk::PutKeepsTheOldVersion, Quirk::HoldsALockWhileCalling];
    let flags = ["--named-only", "--call-timeout", "1h", "--time-limit", "45s"];
    let (code, report) = run_grader(Target::Rust, &quirks, &flags);
    assert!(code == Some(4) && !report.contains("Score:") && !report.contains("cost:"), "{report}");
    assert!(
        report.contains("beside the put that replaces it")
            && report.contains("had found 1 mistake"),
        "{report}"
    );
}

fn an_unknown_mistake_is_charged_to_the_call_that_owed_the_value() {
    let Graded { broken_rules, report, .. } =
        grade(&[Quirk::GossipStopsAtAnOldVersion], &["--shrink-time", "0s"]);
    assert_eq!(broken_rules, ["reaches"], "{report}");
}

fn every_named_scenario_has_its_fault() {
    for scenario in
        dynamotest::internal::scenarios(1).iter().filter(|scenario| scenario.rule.is_some())
    {
        let name = scenario.short_name();
        assert!(
            MISTAKES.iter().any(|mistake| mistake.scenarios.contains(&name)),
            "no fault for {name}"
        );
    }
}
