//! An instructor's own scenarios: finding their files, and refusing any that a right node would fail.

use std::{fs, path::PathBuf, time::Duration};

use super::plan::ungradable_step;
use crate::{
    grading::{
        judge::{Reading, Staleness},
        rubric::{Edition, Objection, Rule, Scenario, read_file, tidy},
    },
    play::{Reply, Transcript},
    saved::about,
    script::{Action, Call, Script, Step, Wait},
};

const FILE_BYTES: u64 = 16 << 20;
/// The handout sets no limits on sizes, so a scenario keeps to what any server takes.
const KEY_BYTES: usize = 1000;
const VALUE_BYTES_OF_A_KEY: usize = 256 << 10;
const LONGEST_WAITING: Duration = Duration::from_secs(120);

/// Adds the scenarios of these files and folders. A name that is taken gets a number. `staleness` are
/// the rules that a right node may follow.
pub fn add_scenarios(
    all: &mut Vec<Scenario>,
    paths: &[PathBuf],
    are_hidden: bool,
    has_network: bool,
    staleness: &[Staleness],
) -> Result<(), String> {
    for path in scenario_files(paths)? {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let bytes = fs::read(&path).map_err(|error| format!("cannot be read: {error}"));
        let scenarios =
            bytes.and_then(|bytes| read_file(&name, &bytes, |script| check(script, staleness)));
        for mut scenario in scenarios.map_err(|cause| about(&path, &cause))? {
            if scenario.script.needs_relays() && !has_network {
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
        found.retain(|file| {
            let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
            !name.starts_with('.') && (name.ends_with(".dyn") || name.ends_with(".txt"))
        });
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

fn check(script: &Script, staleness: &[Staleness]) -> Result<(), Objection> {
    if !script.setup.keys.is_empty() || script.setup.sync.is_some() || script.setup.is_apart {
        return Err((None, "a submission's cluster takes only nodes, r and w".into()));
    } else if let Some((step, cause)) = ungradable_step(script) {
        return Err((Some(step), cause));
    }
    check_sizes(script)?;
    // Expectations are numbered by their lines, which tidying leaves alone.
    let step_at = |line: usize, order: usize| {
        let is_there = |step: &Step| matches!(step, Step::Expect { line: own, .. } if *own == line);
        script.steps.iter().position(is_there).or(Some(order))
    };
    let tidied = tidy(script);
    for (staleness, order) in staleness
        .iter()
        .copied()
        .flat_map(|rule| [(rule, tidied.clone()), (rule, reversed_races(&tidied))])
    {
        let transcript = Reading::new(Edition::Ours, staleness).rehearse(&order).0.transcript;
        let unmet = transcript
            .unmet_expectation(&order)
            .or_else(|| rests_on_equal_clocks(&order, &transcript));
        if let Some((index, message)) = unmet
            && let Step::Expect { line, .. } = order.steps[index]
        {
            let details = message.strip_prefix(&format!("line {line}: ")).unwrap_or(&message);
            let rule = staleness.name();
            return Err((
                step_at(line, index),
                format!("a right node, with the staleness rule `{rule}`, can fail this: {details}"),
            ));
        }
    }
    Ok(())
}

fn check_sizes(script: &Script) -> Result<(), Objection> {
    let (mut bytes, mut waiting) = (std::collections::BTreeMap::new(), Duration::ZERO);
    for (index, step) in script.steps.iter().enumerate() {
        let refuse = |cause: String| Err((Some(index), cause));
        match step {
            Step::Wait(Wait::Time(time)) => waiting += *time,
            Step::Call(Call { action: Action::Crash { seconds: Some(seconds) }, .. }) => {
                waiting = waiting.max(Duration::from_secs(*seconds));
            }
            Step::Call(Call { action: Action::Write { key, value: Some(value), .. }, .. }) => {
                let total: &mut usize = bytes.entry(key).or_default();
                *total += value.len();
                if *total > VALUE_BYTES_OF_A_KEY {
                    return refuse("the values of one key may take 256 KiB in all".into());
                }
            }
            _ => {}
        }
        if let Step::Call(call) = step
            && call.action.key().is_some_and(|key| key.is_empty() || key.len() > KEY_BYTES)
        {
            return refuse(format!("a key has 1 to {KEY_BYTES} bytes"));
        } else if waiting > LONGEST_WAITING {
            return refuse(format!("a scenario may wait for {LONGEST_WAITING:?} in all"));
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

/// Of two values under the same clock, a right node may keep one or both.
fn rests_on_equal_clocks(script: &Script, transcript: &Transcript) -> Option<(usize, String)> {
    transcript.0.iter().find_map(|played| {
        let Ok(Reply::Read(read)) = &played.reply else { return None };
        let twins = |entry: &mydynamo::Entry| {
            read.entries.iter().filter(|other| other.context == entry.context).count()
        };
        let is_expected = matches!(script.steps.get(played.step + 1), Some(Step::Expect { .. }));
        (is_expected && read.entries.iter().any(|entry| twins(entry) > 1)).then(|| {
            (
                played.step + 1,
                format!("{} have equal clocks, and it may keep either or both", played.outcome()),
            )
        })
    })
}
