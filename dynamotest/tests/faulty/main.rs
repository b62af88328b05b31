//! Grades deliberately faulty nodes. With `--serve QUIRK,QUIRK FILE`, this program is such a node.

mod cases;
mod grading;
mod node;
mod quirks;
mod sets;
#[path = "../tiers/mod.rs"]
mod tiers;

use std::{collections::BTreeSet, env, process::ExitCode};

use cases::{HIDDEN, MISTAKES, Mistake, RACES, RIGHT, RIGHT_IN_GO, SEVERAL, SHRUNK, STAGES};
use clap::ValueEnum;
use grading::{Graded, Target, grade, names, run_grader};
use libtest_mimic::{Arguments, Trial};
use quirks::Quirk;
use tiers::Tier::{All, Everyday, Long};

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
    let mut arguments = Arguments::from_args();
    // Much of a grading is spent waiting for crashes to end.
    arguments.test_threads.get_or_insert(if Form::usual() == Form::Full { 4 } else { 12 });
    let trials = [right_nodes(), unfinished_nodes(), one_mistake(), several_mistakes(), others()];
    libtest_mimic::run(&arguments, trials.into_iter().flatten().collect()).exit_code()
}

fn right_nodes() -> Vec<Trial> {
    let mut trials = Vec::new();
    for (tier, form) in [(All, Form::usual()), (Long, Form::Full)] {
        for quirks in RIGHT {
            let name = format!("accepts::{}", names(quirks));
            trials.push(tier.trial(&name, move || accepts(form.grade(quirks))));
        }
        trials.push(tier.trial("accepts::Slow", move || {
            let only = if form == Form::Full { "::" } else { "recovery::random_2" };
            accepts(grade(Target::Rust, &[Quirk::Slow, Quirk::NoRecover], &["--only", only]))
        }));
    }
    for quirks in RIGHT_IN_GO {
        let name = format!("accepts::go::{}", names(quirks));
        trials.push(All.trial(&name, || accepts(grade(Target::Go, quirks, &[]))));
    }
    trials
}

fn unfinished_nodes() -> Vec<Trial> {
    let mut trials = Vec::new();
    for (stage, quirks, points) in STAGES {
        trials.push(Long.trial(&format!("stages::up_to_{stage}"), || {
            let graded = Form::usual().grade(quirks);
            assert_eq!(graded.score, *points, "{}", graded.report);
        }));
        trials.push(All.trial(&format!("stages::checkpoint_{stage}"), || {
            let Graded { score, report, junit, .. } = grade_up_to(*stage, quirks);
            assert!(
                score == 100.0 && !report.contains("FAILED") && !junit.contains("<failure"),
                "{report}"
            );
        }));
    }
    trials
}

/// One mistake for each rule is in the tier of all tests, and the others are long runs.
fn one_mistake() -> Vec<Trial> {
    let mut trials = Vec::new();
    let mut rules = BTreeSet::new();
    for mistake in MISTAKES.iter().rev() {
        let is_a_sample = rules.insert(mistake.rule) || SHRUNK.contains(&mistake.quirk);
        let tier = if is_a_sample { All } else { Long };
        let name = format!("catches::{:?}", mistake.quirk);
        trials.push(tier.trial(&name, || catches(mistake)));
        if let stage @ ..6 = mistake.first_stage() {
            let name = format!("{name}::at_stage_{stage}");
            trials.push(Long.trial(&name, move || catches_at(stage, mistake)));
        }
    }
    trials
}

fn several_mistakes() -> Vec<Trial> {
    let mut trials = Vec::new();
    for (tier, form, step) in [(All, Form::usual(), 2), (Long, Form::Full, 1)] {
        for (quirks, score) in SEVERAL.iter().step_by(step) {
            let name = format!("adds_up::{}", names(quirks));
            trials.push(tier.trial(&name, move || adds_up(form, quirks, *score)));
        }
    }
    for (quirks, score) in HIDDEN {
        trials.push(All.trial(&format!("hides::{}", names(quirks)), || {
            let graded = Form::usual().grade(quirks);
            assert!(graded.causes.len() == 1 && graded.score == *score, "{}", graded.report);
        }));
    }
    for (target, count) in chains() {
        for seed in 1..=count {
            trials.push(All.trial(&format!("sets::{target:?}::{seed}"), move || {
                let checked = sets::check_chain(target, seed, Form::usual() == Form::Full);
                checked.unwrap_or_else(|fault| panic!("{fault}"));
            }));
        }
    }
    trials
}

fn others() -> Vec<Trial> {
    vec![
        Everyday.trial("every_format_gives_the_verdicts", every_format_gives_the_verdicts),
        Everyday.trial("every_named_scenario_has_its_fault", every_named_scenario_has_its_fault),
        All.trial(
            "a_run_that_is_cut_short_has_causes_and_no_score",
            a_run_that_is_cut_short_has_causes_and_no_score,
        ),
        All.trial(
            "an_unknown_mistake_is_charged_to_the_call_that_owed_the_value",
            an_unknown_mistake_is_charged_to_the_call_that_owed_the_value,
        ),
    ]
}

/// Random scenarios, races and shrinking are most of a grading's work. The short form has none.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Short,
    Full,
}

impl Form {
    fn usual() -> Form {
        if env::var_os("FULL_GRADES").is_some() { Form::Full } else { Form::Short }
    }

    fn grade(self, quirks: &[Quirk]) -> Graded {
        let flags: &[&str] = match (self, quirks) {
            (Form::Full, _) => &[],
            (Form::Short, [quirk]) if RACES.contains(quirk) => &["--shrink-time", "0s"],
            (Form::Short, _) => &["--named-only", "--shrink-time", "0s"],
        };
        grade(Target::Rust, quirks, flags)
    }
}

/// `CHAINS=80,20` asks for so many chains of sets in Rust and in Go.
fn chains() -> [(Target, u64); 2] {
    let asked = env::var("CHAINS").unwrap_or("2,1".into());
    let (rust, go) = asked.split_once(',').expect("CHAINS has two numbers");
    [(Target::Rust, rust.parse().unwrap()), (Target::Go, go.parse().unwrap())]
}

fn accepts(Graded { score, report, .. }: Graded) {
    assert_eq!(score, 100.0, "{report}");
}

fn catches(Mistake { quirk, rule, cost, words, scenarios }: &Mistake) {
    let Graded { score, broken_rules, causes, report, junit, .. } = Form::usual().grade(&[*quirk]);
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
        || !(Form::usual() == Form::Full || SHRUNK.contains(quirk))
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
    grade(Target::Rust, quirks, &["--stage", &stage.to_string(), "--shrink-time", "0s"])
}

fn catches_at(stage: u8, Mistake { quirk, rule, .. }: &Mistake) {
    let Graded { broken_rules, report, .. } = grade_up_to(stage, &[*quirk]);
    assert_eq!(broken_rules, [*rule], "{report}");
}

fn adds_up(form: Form, quirks: &[Quirk], expected: f64) {
    let Graded { score, causes, report, .. } = form.grade(quirks);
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
    let Graded { rules, report, junit, html, .. } = Form::usual().grade(&[Quirk::NoStaleCheck]);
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
        grade(Target::Rust, &[Quirk::GossipStopsAtAnOldVersion], &["--shrink-time", "0s"]);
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
