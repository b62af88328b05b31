//! Grades deliberately faulty nodes. With `--serve QUIRK,QUIRK FILE`, this program is such a node.

mod cases;
mod node;
mod quirks;

use std::{
    collections::BTreeSet,
    env, fs,
    process::{Command, ExitCode},
};

use cases::{MISTAKES, Mistake, RACES, RIGHT, SEVERAL, SHRUNK, STAGES};
use clap::ValueEnum;
use libtest_mimic::{Arguments, Trial};
use quirks::Quirk;

const HANDFUL: usize = 8;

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
    }
    // The short form has one mistake for each rule.
    let mut rules = BTreeSet::new();
    for mistake in MISTAKES.iter().rev() {
        let is_wanted = rules.insert(mistake.1) || SHRUNK.contains(&mistake.0) || is_long_form();
        let trial = trial(format!("catches::{:?}", mistake.0), || catches(mistake));
        trials.push(trial.with_ignored_flag(!is_wanted));
    }
    for quirks in SEVERAL {
        trials.push(trial(format!("adds_up::{}", names(quirks)), || adds_up(quirks)));
    }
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

fn names(quirks: &[Quirk]) -> String {
    quirks.iter().map(|quirk| format!("{quirk:?}")).collect::<Vec<_>>().join(",")
}

/// The exit code and the report.
fn run_grader(quirks: &[Quirk], flags: &[&str]) -> (Option<i32>, String) {
    let mut grader = Command::new(env!("CARGO_BIN_EXE_dynamotest"));
    grader.arg("grade").args(flags).arg("--").arg(env::current_exe().unwrap());
    let output = grader.args(["--serve", &names(quirks)]).output().unwrap();
    (output.status.code(), String::from_utf8(output.stdout).unwrap())
}

struct Graded {
    score: f64,
    rules: Vec<String>,
    report: String,
    junit: String,
}

fn grade(quirks: &[Quirk], flags: &[&str]) -> Graded {
    let folder = tempfile::tempdir().unwrap();
    let [json, xml, logs] =
        ["json", "xml", "logs"].map(|name| folder.path().join(name).display().to_string());
    let files = ["--json", &json, "--junit", &xml, "--logs", &logs];
    // Random scenarios, races and shrinking are most of a grading's work.
    let flags = match quirks {
        _ if !flags.is_empty() || is_long_form() => flags,
        [quirk] if RACES.contains(quirk) => &["--shrink-time", "0s"],
        [quirk] if SHRUNK.contains(quirk) => &["--named-only", "--shrink-time", "20m"],
        _ => &["--named-only", "--shrink-time", "0s"],
    };
    let hangs = [
        Quirk::PutHangs,
        // It must be noticed even if a crash is longer than a call may take.
        Quirk::CrashBlocks,
        Quirk::MissingKeyPanics,
        Quirk::StaleLeaksALock,
        Quirk::GetPanicsAtACrashedPeer,
    ];
    let patience = ["--call-timeout", if hangs.contains(&quirks[0]) { "2s" } else { "5s" }];
    let (code, report) = run_grader(quirks, &[&files[..], flags, &patience].concat());
    let results: serde_json::Value = serde_json::from_slice(&fs::read(json).unwrap()).unwrap();
    let score = results["score"].as_f64().expect(&report);
    assert_eq!(code, Some(i32::from(score < 100.0)), "{report}");
    let rules = serde_json::from_value(results["extra_data"]["broken_rules"].clone()).unwrap();
    Graded { score, rules, report, junit: fs::read_to_string(xml).unwrap() }
}

fn accepts(quirks: &[Quirk], flags: &[&str]) {
    let Graded { score, report, .. } = grade(quirks, flags);
    assert_eq!(score, 100.0, "{report}");
}

fn catches(Mistake(quirk, rule, cost, words, scenarios): &Mistake) {
    let Graded { score, rules, report, junit } = grade(&[*quirk], &[]);
    assert!(rules == [*rule] && score == 100.0 - cost && report.contains(words), "{report}");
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
    let most = match quirk {
        // A counter needs ten puts to reach 10, and equal clocks need four.
        Quirk::ComparesCountersAsText | Quirk::EqualClocksNeverGo => 11,
        _ => HANDFUL,
    };
    assert!(argument.starts_with('\'') && steps.matches("; ").count() <= most, "{report}");
    let (code, replayed) = run_grader(&[*quirk], &["--replay", steps]);
    assert!(code == Some(1) && replayed.contains("why: "), "{replayed}");
}

fn adds_up(quirks: &[Quirk]) {
    let alone = || MISTAKES.iter().filter(|mistake| quirks.contains(&mistake.0));
    let Graded { score, rules, report, .. } = grade(quirks, &[]);
    assert_eq!(rules, alone().map(|mistake| mistake.1).collect::<Vec<_>>(), "{report}");
    assert_eq!(score, 100.0 - alone().map(|mistake| mistake.2).sum::<f64>(), "{report}");
}

fn every_named_scenario_has_its_fault() {
    for scenario in
        dynamotest::internal::scenarios(1).iter().filter(|scenario| scenario.rule.is_some())
    {
        let name = scenario.short_name();
        assert!(MISTAKES.iter().any(|mistake| mistake.4.contains(&name)), "no fault for {name}");
    }
}
