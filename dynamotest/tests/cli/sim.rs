use std::{fs, path::PathBuf};

use crate::dynamotest;

fn scripts() -> Vec<PathBuf> {
    let files =
        ["scripts", "scripts/found"].into_iter().flat_map(|folder| fs::read_dir(folder).unwrap());
    files
        .map(|file| file.unwrap().path())
        .filter(|path| path.extension().unwrap_or_default() == "dyn")
        .collect()
}

/// After a change that is meant to alter them, `UPDATE_TRACES=1 cargo test` writes them anew.
#[test]
fn every_script_holds_and_has_the_trace_beside_it() {
    assert!(scripts().len() >= 7);
    for script in scripts() {
        let (code, trace) = dynamotest(&["run", script.to_str().unwrap(), "--trace"]);
        assert_eq!(code, 0, "{trace}");
        if std::env::var_os("UPDATE_TRACES").is_some() {
            fs::write(script.with_extension("trace"), &trace).unwrap();
        }
        assert_eq!(
            trace,
            fs::read_to_string(script.with_extension("trace")).unwrap(),
            "{}",
            script.display()
        );
    }
}

#[test]
fn a_script_runs_on_real_sockets_if_its_steps_allow() {
    assert_eq!(dynamotest(&["run", "scripts/paper.dyn", "--real"]).0, 0);
    let (code, trace) = dynamotest(&["run", "scripts/2_conflicts.dyn", "--real", "--trace"]);
    assert!(code == 0 && trace.contains("node 0 -x node 1: "), "{trace}");

    let script = tempfile::NamedTempFile::new().unwrap();
    fs::write(&script, "freeze 1").unwrap();
    let (code, message) = dynamotest(&["run", script.path().to_str().unwrap(), "--real"]);
    assert!(code == 2 && message.contains("`freeze 1` needs the simulator"), "{message}");
}

#[test]
fn a_wait_for_a_crash_without_an_end_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let script = folder.path().join("wait.dyn");
    for (steps, expected) in [("crash 1; wait for 1", 2), ("crash 1 for 2s; wait for 1", 0)] {
        fs::write(&script, steps).unwrap();
        let (code, message) = dynamotest(&["run", script.to_str().unwrap()]);
        assert!(code == expected && message.contains("for 2s"), "{message}");
    }
}

#[test]
fn an_unmet_expectation_names_its_line_and_its_text_stays_text_in_the_diagram() {
    let folder = tempfile::tempdir().unwrap();
    let [script, diagram] =
        ["my.dyn", "my.html"].map(|name| folder.path().join(name).display().to_string());
    fs::write(&script, "put \"<b>\" \"</text><script>\" at 0\nget \"<b>\" at 0\nexpect other")
        .unwrap();
    let (code, report) = dynamotest(&["run", &script, "--diagram", &diagram]);
    assert!(
        code == 1 && report.contains("line 3") && report.contains("expected: other"),
        "{report}"
    );
    let page = fs::read_to_string(diagram).unwrap();
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script") && !page.contains("<b>"));
}

#[test]
#[ignore = "slow"]
fn a_batch_of_seeds_holds_and_reaches_every_fault_and_path() {
    let (code, summary) = dynamotest(&["sim", "--runs", "200"]);
    assert!(
        code == 0 && summary.contains("all hold") && !summary.contains("never reached"),
        "{summary}"
    );
}

#[test]
#[ignore = "slow"]
fn a_seed_gives_the_same_trace_in_any_process_with_any_threads() {
    let run = |flags: &[&str]| {
        let output = dynamotest(&[&["sim", "--seed", "40", "--runs", "6"], flags].concat()).1;
        output.split_once("all hold").unwrap().0.to_owned()
    };
    let trace = run(&["--trace", "--threads", "1"]);
    assert!(trace.len() > 10_000 && trace == run(&["--trace", "--threads", "5"]));
    assert!(trace.ends_with(&run(&[])), "tracing changed the run");
}

#[test]
fn a_diagram_is_refused_under_the_name_of_another_format() {
    let folder = tempfile::tempdir().unwrap();
    for command in [["run", "scripts/paper.dyn"], ["sim", "--seed=2"]] {
        let draw = |name: &str| {
            let path = folder.path().join(command[0]).join(name);
            let flags = ["--trace", "--diagram", path.to_str().unwrap()];
            (dynamotest(&[&command[..], &flags].concat()), fs::read_to_string(&path).ok())
        };
        for name in ["x.png", "x.PDF", "x.svg.gz"] {
            let ((code, message), file) = draw(name);
            assert!(code == 2 && message.contains("end the name in .svg or .html"), "{name}");
            assert!(file.is_none() && !message.contains(" ms "), "it was played: {message}");
        }
        for (name, start) in
            [("x.SVG", "<svg"), ("x", "<svg"), ("x.Html", "<!doctype"), ("x.htm", "<!doctype")]
        {
            assert!(draw(name).1.is_some_and(|file| file.starts_with(start)), "{name}");
        }
    }
}
