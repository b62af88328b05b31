//! Whether a class's time and memory grow in proportion to its size. Each submission is a zip file in
//! a download from Canvas, and starts our own node for the scenarios of stage 2.

use std::{
    env, fs,
    io::{Cursor, Write},
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use zip::{ZipWriter, write::SimpleFileOptions};

const DYNAMOTEST: &str = env!("CARGO_BIN_EXE_dynamotest");

fn main() {
    // It takes minutes, so a plain `cargo bench` leaves it out.
    if !env::args().any(|word| word == "class") {
        return;
    }
    println!("\n== class");
    let [(small_time, small_memory), (time, memory)] = [50, 200].map(measure);
    println!(
        "200 against 50: {:.2} times the time, {:.2} times the memory",
        time.div_duration_f64(small_time),
        memory as f64 / small_memory as f64
    );
}

fn zip(files: impl Iterator<Item = (String, Vec<u8>)>) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(&bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// The time, and the grader's own peak of memory in KiB, which only Linux tells.
fn measure(size: usize) -> (Duration, u64) {
    let folder = tempfile::tempdir().unwrap();
    let submission = |id: usize| {
        let script = format!("#!/bin/sh\nid={id} exec '{DYNAMOTEST}' dynamo serve \"$1\"\n");
        let report: Vec<u8> = (0..1 << 20).map(|_| rand::random()).collect();
        let files = [("run.sh".into(), script.into()), ("report.pdf".into(), report)];
        (format!("student_{id}_{id}_work.zip"), zip(files.into_iter()))
    };
    let rows: String = (1..=size).map(|id| format!("Student {id},{id},s{id},A,\n")).collect();
    for (name, bytes) in [
        ("download.zip", zip((1..=size).map(submission))),
        ("export.csv", format!("Student,ID,SIS Login ID,Section,Project (1)\n{rows}").into()),
        ("assignment.toml", "language = 'other'".into()),
    ] {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    let mut command = Command::new(DYNAMOTEST);
    command.args([
        "grade-all",
        "download.zip",
        "--out",
        "out",
        "--gradebook",
        "export.csv",
        "--stage",
        "2",
    ]);
    let started = Instant::now();
    let mut grader = command.current_dir(&folder).stdout(Stdio::null()).spawn().unwrap();
    let mut peak = 0;
    while grader.try_wait().unwrap().is_none() {
        let status =
            fs::read_to_string(format!("/proc/{}/status", grader.id())).unwrap_or_default();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        peak =
            line.and_then(|line| line.trim().trim_end_matches(" kB").parse().ok()).unwrap_or(peak);
        thread::sleep(Duration::from_millis(100));
    }
    assert!(grader.wait().unwrap().success(), "all must get full marks");
    println!("{size} submissions: {:.0?}, {} MiB", started.elapsed(), peak >> 10);
    (started.elapsed(), peak)
}
