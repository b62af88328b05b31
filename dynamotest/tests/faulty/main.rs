//! Grades deliberately faulty nodes. With `--serve QUIRK FILE`, this program is such a node.

mod node;
mod quirks;

use std::process::{Command, ExitCode};

use libtest_mimic::{Arguments, Trial};
use quirks::{HARD_TO_SHRINK, MISTAKES, Quirk, RIGHT};

const HANDFUL: usize = 8;

fn main() -> ExitCode {
    if let [_, flag, name, path] = &std::env::args().collect::<Vec<_>>()[..]
        && flag == "--serve"
    {
        let mut all = RIGHT.iter().chain(MISTAKES.iter().map(|(quirk, _)| quirk));
        let quirk = *all.find(|quirk| format!("{quirk:?}") == *name).expect("a known quirk");
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(node::serve(quirk, mydynamo::Config::load(path).unwrap()));
    }
    let trial = |name: String, test: Box<dyn FnOnce() + Send>| {
        Trial::test(name, || {
            test();
            Ok(())
        })
    };
    let right = RIGHT
        .iter()
        .map(|&quirk| trial(format!("accepts::{quirk:?}"), Box::new(move || accepts(quirk))));
    let wrong = MISTAKES.iter().map(|&(quirk, suite)| {
        trial(format!("catches::{quirk:?}"), Box::new(move || catches(quirk, suite)))
    });
    let mut arguments = Arguments::from_args();
    arguments.test_threads.get_or_insert(3);
    libtest_mimic::run(&arguments, right.chain(wrong).collect()).exit_code()
}

/// The exit code and the report.
fn grade(quirk: Quirk, flags: &[&str]) -> (Option<i32>, String) {
    let mut grader = Command::new(env!("CARGO_BIN_EXE_dynamotest"));
    grader.arg("grade").args(flags).arg("--").arg(std::env::current_exe().unwrap());
    let output = grader.args(["--serve", &format!("{quirk:?}")]).output().unwrap();
    (output.status.code(), String::from_utf8(output.stdout).unwrap())
}

fn accepts(quirk: Quirk) {
    let (code, report) = grade(quirk, &[]);
    assert!(code == Some(0) && report.contains("Score: 100 / 100"), "{report}");
}

fn catches(quirk: Quirk, suite: &str) {
    let is_hard = HARD_TO_SHRINK.contains(&quirk);
    let (code, report) = grade(
        quirk,
        &["--only", &format!("{suite}::"), "--shrink-time", if is_hard { "0s" } else { "5s" }],
    );
    assert!(code == Some(1) && report.starts_with(&format!("FAILED {suite}::")), "{report}");
    if is_hard {
        return;
    }
    let steps = report.split_once("--replay '").unwrap().1.split_once("' -- ").unwrap().0;
    // A counter needs ten puts to reach 10.
    let most = if quirk == Quirk::ComparesCountersAsText { 11 } else { HANDFUL };
    assert!(steps.matches("; ").count() <= most, "{report}");
    let (code, replayed) = grade(quirk, &["--replay", steps]);
    assert!(code == Some(1) && replayed.contains("rule: "), "{replayed}");
}
