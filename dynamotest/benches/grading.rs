//! How long a grading takes: of a right Python solution, of a right submission of the Go assignment,
//! and of a class of those. `BASELINE` names an earlier `dynamotest`, which then takes turns with this one.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use rand::{SeedableRng, rngs::Xoshiro256PlusPlus, seq::IndexedRandom};

const DYNAMOTEST: &str = env!("CARGO_BIN_EXE_dynamotest");
const TURNS: usize = 3;
const CLASS_SIZE: usize = 30;
/// Those that real solutions have most often.
const MISTAKES: &[&str] = &[
    "PutCountsCrashedNodes",
    "CrashedPeerFailsTheGet",
    "RelaysOnlyCopies",
    "ChecksAndWritesApart",
    "MissingKeyPanics",
    "LocalMissEndsTheGet",
    "KeepsAncestorsBesideSiblings",
    "GossipAppends",
    "PutWipesSiblings",
    "GetShowsOneClock",
    "StaleIsStillCopied",
];

fn main() {
    // It needs Python and Go, and takes minutes, so a plain `cargo bench` leaves it out.
    if !env::args().any(|word| word == "grading") {
        return;
    }
    println!("\n== grading");
    let folder = tempfile::tempdir().unwrap();
    let [python, go, class] = ["python", "go", "class"].map(|name| folder.path().join(name));

    run(Command::new(DYNAMOTEST)
        .args(["starter", "--network", "--language", "python"])
        .arg(&python));
    copy_files(&source("assignment/solution/python/dynamo"), &python.join("dynamo"));
    compare("Python, --network", &python, &["--network", "--", "python3", "main.py"]);
    write_go_submission(&go, "");
    compare("Go assignment", &go, &["--go-assignment", "."]);

    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for number in 0..CLASS_SIZE {
        let quirks: Vec<&str> = MISTAKES.sample(&mut rng, number % 6).copied().collect();
        write_go_submission(&class.join(number.to_string()), &quirks.join(","));
    }
    let mut grade_all = Command::new(DYNAMOTEST);
    grade_all.current_dir(folder.path()).env("GOCACHE", folder.path().join("cold-cache"));
    grade_all.args(["grade-all", "class", "--out", "out", "--go-assignment"]);
    let started = Instant::now();
    assert_eq!(
        grade_all.stdout(Stdio::null()).status().unwrap().code(),
        Some(1),
        "all have a score"
    );
    println!("{CLASS_SIZE} in Go, from a cold cache: {:.0?}", started.elapsed());
}

fn compare(name: &str, folder: &Path, arguments: &[&str]) {
    let time =
        |grader: &str| run(Command::new(grader).current_dir(folder).arg("grade").args(arguments));
    let baseline = env::var("BASELINE").ok();
    let turn = |_| (time(DYNAMOTEST), baseline.as_deref().map(time));
    let (mut ours, mut theirs): (Vec<_>, Vec<_>) = (0..TURNS).map(turn).unzip();
    ours.sort();
    theirs.sort();
    let ours = ours[TURNS / 2];
    let against =
        |theirs| format!(", {:.2} of the baseline's {theirs:.1?}", ours.div_duration_f64(theirs));
    println!("{name}: {ours:.1?}{}", theirs[TURNS / 2].map(against).unwrap_or_default());
}

/// A grader must give full marks.
fn run(command: &mut Command) -> Duration {
    let started = Instant::now();
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    started.elapsed()
}

fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn copy_files(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().flatten().filter(|entry| entry.path().is_file()) {
        fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}

fn write_go_submission(folder: &Path, quirks: &str) {
    let package = folder.join("src/mydynamo");
    copy_files(&source("tests/go-assignment/mydynamo"), &package);
    fs::copy(source("tests/go-assignment/clocks/map-int.go"), package.join("clock.go")).unwrap();
    let variant = fs::read_to_string(package.join("variant.go")).unwrap();
    let variant = variant.replace("quirks = \"\"", &format!("quirks = \"{quirks}\""));
    fs::write(package.join("variant.go"), variant).unwrap();
}
