//! How the time of `dynamotest run` grows with a script's length. Four times the steps should take
//! about four times as long.

use std::{
    fs,
    path::Path,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

const LENGTHS: [usize; 2] = [2000, 8000];
const STEPS_IN_A_ROUND: usize = 10;
/// New turns begin for this long, in each row.
const TURNS_FOR: Duration = Duration::from_secs(4);

fn main() {
    // `cargo bench -- NAME` passes the name to every benchmark.
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if !wanted.is_empty() && !wanted.iter().any(|word| word == "scripts") {
        return;
    }
    println!("\n== scripts");
    let folder = tempfile::tempdir().unwrap();
    for mode in ["course", "ring"] {
        for (keys, has_many_keys) in [("one key", false), ("many keys", true)] {
            for steps in LENGTHS {
                let path = folder.path().join(format!("{steps}.dyn"));
                fs::write(path, script(mode, has_many_keys, steps)).unwrap();
            }
            for flags in
                ["", "--trace --diagram out.svg", "--real", "--real --trace --diagram out.svg"]
            {
                let [short, long] = fastest_turns(folder.path(), flags);
                let ratio = long.div_duration_f64(short);
                println!("{mode:6} {keys:9} {flags:32} {short:8.1?} {long:8.1?} {ratio:5.1}x");
            }
        }
    }
}

fn script(mode: &str, has_many_keys: bool, steps: usize) -> String {
    let round = |n: usize| {
        let key = if has_many_keys { n } else { 0 };
        format!(
            "put k{key} a{n} at 0; crash 1; put k{key} b{n} at 0 over a{n}; recover 1; gossip 0
             get k{key} at 1; expect b{n}; delete k{key} at 2; get k{key} at 0; expect nothing\n"
        )
    };
    let rounds: String = (0..steps / STEPS_IN_A_ROUND).map(round).collect();
    format!("cluster nodes=3 r=2 w=2 mode={mode}\n{rounds}")
}

/// For each length. They take turns, so that a slow spell of the machine strikes both.
fn fastest_turns(folder: &Path, flags: &str) -> [Duration; 2] {
    let mut fastest = [Duration::MAX; 2];
    let began = Instant::now();
    while began.elapsed() < TURNS_FOR {
        for (steps, fastest) in LENGTHS.iter().zip(&mut fastest) {
            let mut run = Command::new(env!("CARGO_BIN_EXE_dynamotest"));
            run.current_dir(folder).stdout(Stdio::null());
            run.args(["run", &format!("{steps}.dyn")]).args(flags.split_whitespace());
            let started = Instant::now();
            assert!(run.status().unwrap().success());
            *fastest = started.elapsed().min(*fastest);
        }
    }
    fastest
}
