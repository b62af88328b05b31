//! Finding the steps in what people paste: a script, a `replay:` line, or a whole failure.

use std::{fs, path::Path};

use mydynamo::unstable::{decode, preview};

const SAVED_BYTES: u64 = 1 << 20;
/// How the first line after the steps begins, in a report or in the output of `run`.
const AFTER_THE_STEPS: [&str; 4] = ["expected:", "FAILED", "Every reply", "Not judged"];

/// The text of the steps. Of several failures, it is those of the first.
pub fn steps_in(pasted: &str) -> Result<String, String> {
    let lines: Vec<&str> = pasted.lines().map(str::trim).collect();
    let replay = lines.iter().find_map(|line| replay_argument(line));
    let listed = listed_steps(&lines);
    let is_cut_short = pasted.contains("steps are left out here");
    match (replay.map(steps_of_argument), listed) {
        (Some(Ok(steps)), _) => Ok(steps),
        (_, Some(steps)) if !is_cut_short => Ok(steps),
        (Some(Err(cause)), _) => Err(cause),
        _ if is_cut_short => {
            Err("this failure lists only some of its steps; paste its `replay:` line too".into())
        }
        _ if lines.iter().any(|line| line.starts_with("FAILED")) => Err(
            "this failure has no steps, since its scenario is hidden or the nodes did not start"
                .into(),
        ),
        _ => Ok(pasted.into()),
    }
}

fn replay_argument(line: &str) -> Option<String> {
    let command = line.strip_prefix("replay:").unwrap_or(line).trim_start_matches([' ', '$']);
    let mut words = shlex::Shlex::new(command);
    words.next().filter(|program| program.ends_with("dynamotest"))?;
    words.skip_while(|word| word != "--replay").nth(1)
}

/// Long steps are in a file. Whoever can reach the lab may name one, so only a file in the form that
/// the grader saves is read. No file of hidden scenarios has that form.
fn steps_of_argument(argument: String) -> Result<String, String> {
    if !argument.ends_with(".dyn") {
        return Ok(argument);
    }
    let path = Path::new(&argument);
    let is_small =
        fs::metadata(path).is_ok_and(|facts| facts.is_file() && facts.len() <= SAVED_BYTES);
    let text = is_small.then(|| fs::read(path).ok()).flatten().map(|bytes| decode(&bytes));
    let is_a_replay = |text: &String| {
        !text.contains("rule")
            && text.lines().next().is_some_and(|line| {
                line.starts_with("cluster ")
                    && (line.contains(" versioning=") || line.contains(" mode=ring n_value="))
            })
    };
    text.filter(is_a_replay).ok_or_else(|| {
        format!("the steps are in the file {}, which is gone or is not the grader's; choose it, or grade again", preview(&argument))
    })
}

/// The steps of a report, each with its reply as a comment. `None` if the text is no report.
fn listed_steps(lines: &[&str]) -> Option<String> {
    let first = lines.iter().position(|line| line.starts_with("cluster "))?;
    let is_after =
        |line: &&str| *line == "ok" || AFTER_THE_STEPS.iter().any(|words| line.starts_with(words));
    let count = lines[first..].iter().position(is_after);
    let has_heading = lines[..first].iter().any(|line| {
        ["FAILED", "cause:", "rule: ", "cost:"].iter().any(|words| line.starts_with(words))
    });
    let steps = lines[first..].iter().take(count.unwrap_or(usize::MAX));
    (count.is_some() || has_heading).then(|| steps.copied().collect::<Vec<_>>().join("\n"))
}

#[test]
fn steps_are_found_in_each_thing_that_people_paste() {
    let listed = "FAILED gossip::one\n     cause: A gossip fails.\n    cluster nodes=2\n    gossip 0  # ok\n  > get k at 1  # nothing\n  expected: v\n    actual: nothing\n";
    let replay = r#"  replay: dynamotest grade --protocol http --replay 'cluster nodes=2; put k "it'\''s" at 0' -- python3 main.py"#;
    let of_the_replay = "cluster nodes=2; put k \"it's\" at 0";
    let of_the_list = "cluster nodes=2\ngossip 0  # ok\n> get k at 1  # nothing";
    for (pasted, steps) in [
        (replay, of_the_replay),
        (replay.trim_start_matches("  replay: "), of_the_replay),
        (&format!("{listed}{replay}\n\n{listed}Score: 0 / 100"), of_the_replay),
        (listed, of_the_list),
        (&format!("{listed}  replay: dynamotest grade --replay /gone.dyn -- x"), of_the_list),
        ("cluster nodes=2\ngossip 0  # ok\nok", "cluster nodes=2\ngossip 0  # ok"),
        ("# mine\ncluster nodes=2\ngosip 0", "# mine\ncluster nodes=2\ngosip 0"),
    ] {
        assert_eq!(steps_in(pasted).as_deref(), Ok(steps), "{pasted}");
    }
    let cut_short = listed.replace("gossip 0", "# 9 steps are left out here");
    assert!(steps_in(&cut_short).unwrap_err().contains("`replay:` line"));
    assert!(steps_in("FAILED a hidden scenario\n  cause: x").unwrap_err().contains("hidden"));

    let file = tempfile::Builder::new().suffix(".dyn").tempfile().unwrap();
    let line = format!("replay: dynamotest grade --replay {} -- x", file.path().display());
    for (text, is_read) in
        [("cluster versioning=vector\ngossip 0", true), ("cluster nodes=2\ngossip 0", false)]
    {
        fs::write(&file, text).unwrap();
        assert_eq!(steps_in(&line).ok().as_deref(), is_read.then_some(text));
    }
}
