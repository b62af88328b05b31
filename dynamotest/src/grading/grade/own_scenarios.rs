//! An instructor's own scenarios: finding their files, and refusing any that a right node would fail.

use std::{fs, path::PathBuf};

use crate::{
    grading::{
        judge::Reading,
        mutation::Standard,
        rubric::{
            Edition, Objection, Rule, Scenario, check_scenario, is_scenario_file, read_file, tidy,
        },
    },
    play::{Reply, Transcript, checks},
    saved::about,
    script::{Call, Script, Step},
};

const FILE_BYTES: u64 = 16 << 20;

/// Adds the scenarios of these files and folders. A name that is taken gets a number.
pub fn add_scenarios(
    all: &mut Vec<Scenario>,
    paths: &[PathBuf],
    are_hidden: bool,
    standard: &Standard,
) -> Result<(), String> {
    for path in scenario_files(paths)? {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let bytes = fs::read(&path).map_err(|error| format!("cannot be read: {error}"));
        let scenarios =
            bytes.and_then(|bytes| read_file(&name, &bytes, |script| check(script, standard)));
        for mut scenario in scenarios.map_err(|cause| about(&path, &cause))? {
            if scenario.script.needs_relays() && !standard.has_network {
                let cause = format!(
                    "{} is about the network, so it needs --network, or the part `network`",
                    scenario.name
                );
                return Err(about(&path, &cause));
            } else if scenario.rule == Some(Rule::Remote) {
                return Err(about(&path, "the rule `remote` takes no scenarios of your own"));
            }
            let wanted = scenario.name.clone();
            for number in 2.. {
                if all.iter().all(|other| other.name != scenario.name) {
                    break;
                }
                scenario.name = format!("{wanted}_{number}");
            }
            all.push(Scenario { is_hidden: are_hidden, ..scenario });
        }
    }
    Ok(())
}

/// Of a folder, the `.dyn` and `.txt` files, in the order of their names.
pub fn scenario_files(paths: &[PathBuf]) -> Result<Vec<PathBuf>, String> {
    let mut files = Vec::new();
    for path in paths {
        let unreadable = |error: std::io::Error| about(path, format!("cannot be read: {error}"));
        if !fs::metadata(path).map_err(unreadable)?.is_dir() {
            files.push(path.clone());
            continue;
        }
        let mut found: Vec<PathBuf> =
            fs::read_dir(path).map_err(unreadable)?.flatten().map(|entry| entry.path()).collect();
        found.retain(|file| is_scenario_file(file));
        if found.is_empty() {
            return Err(about(path, "has no .dyn or .txt file"));
        }
        found.sort();
        files.extend(found);
    }
    match files.iter().find(|file| fs::metadata(file).is_ok_and(|facts| facts.len() > FILE_BYTES)) {
        Some(file) => Err(about(file, "is over 16 MiB, so it holds no scenarios; check the path")),
        None => Ok(files),
    }
}

fn check(script: &Script, standard: &Standard) -> Result<(), Objection> {
    if script.setup.is_ring() {
        // Here `expect` is all that judges, so it is held to what a student's is.
        standard.check_steps(script)?;
        return standard.check_soundness_apart(script).map_err(|cause| (None, cause));
    } else if script.setup.is_apart {
        return Err((None, "a submission's cluster takes only nodes, r and w".into()));
    }
    check_scenario(script)?;
    let tidied = tidy(script);
    for rule in &standard.staleness {
        for order in [&tidied, &reversed_races(&tidied)] {
            let transcript = Reading::new(Edition::Ours, *rule).rehearse(order).0.transcript;
            let unmet = transcript.unmet_expectation(order, None);
            let unmet = unmet.map(|unmet| (unmet.check.line, unmet.details()));
            if let Some((line, details)) =
                unmet.or_else(|| rests_on_equal_clocks(order, &transcript))
            {
                // Expectations are numbered by their lines, which tidying leaves alone.
                let is_there =
                    |step: &Step| matches!(step, Step::Expect { line: own, .. } if *own == line);
                let rule = rule.name();
                let cause = format!(
                    "a right node, with the staleness rule `{rule}`, can fail this: {details}"
                );
                return Err((script.steps.iter().position(is_there), cause));
            }
        }
    }
    Ok(())
}

/// The script with each group of overlapping calls in the opposite order, which is just as right.
fn reversed_races(script: &Script) -> Script {
    // One client's calls keep their order.
    let is_free = |call: &Call| {
        let own = script.calls().filter(|other| other.background && other.client == call.client);
        call.client.is_none() || own.count() == 1
    };
    let overlaps =
        |step: &Step| matches!(step, Step::Call(call) if call.background && is_free(call));
    let mut steps = script.steps.clone();
    steps
        .chunk_by_mut(|first, second| overlaps(first) && overlaps(second))
        .for_each(<[Step]>::reverse);
    script.with_steps(steps)
}

/// Of two values under the same clock, a right node may keep one or both. Returns the line of an
/// `expect` that has no room for that, and why.
fn rests_on_equal_clocks(script: &Script, transcript: &Transcript) -> Option<(usize, String)> {
    checks(script).filter(|check| check.expectation.alternatives().len() == 1).find_map(|check| {
        let played = transcript.of_step(check.step)?;
        let Ok(Reply::Read(read)) = &played.reply else { return None };
        let twins = |entry: &mydynamo::Entry| {
            read.entries.iter().filter(|other| other.context == entry.context).count()
        };
        let cause =
            format!("{} have equal clocks, and it may keep either or both", played.outcome());
        read.entries.iter().any(|entry| twins(entry) > 1).then_some((check.line, cause))
    })
}
