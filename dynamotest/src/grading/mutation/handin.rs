//! Reading a student's scenarios. What is wrong with one costs only that one.

use std::{fs::File, io::Read, path::Path};

use mydynamo::unstable::printable;

use super::soundness::Standard;
use crate::{
    grading::rubric::{Section, scenario_files_below, sections},
    script::{Action, Call, RingCall, Script, large_kib},
};

/// Where a submission has them.
pub const FOLDER: &str = "scenarios";

const MOST_SCENARIOS: usize = 200;
const MOST_FILE_KIB: u64 = 256;
/// These are of one scenario.
const MOST_STEPS: usize = 100;
const MOST_NODES: usize = 12;
/// One with races is played some hundred times, and a ring has more messages. So these must be smaller.
const MOST_STEPS_WITH_RACES: usize = 40;
const MOST_NODES_WITH_RACES: usize = 6;
const MOST_BULK: usize = 24;
const MOST_LARGE_KIB: u64 = 256;

#[derive(Default)]
pub struct Handin {
    pub scenarios: Vec<Written>,
    /// What was not read, and why.
    pub notes: Vec<String>,
}

pub struct Written {
    /// Safe to show, as is `name`.
    pub file: String,
    pub name: String,
    /// An error names its line.
    pub script: Result<Script, String>,
}

impl Handin {
    /// Reads a file, or a folder with those inside it. No link is followed, not even `path` itself:
    /// the grader may be able to read an instructor's scenarios, which its student is not.
    pub fn read(path: &Path, standard: &Standard) -> Handin {
        let mut handin = Handin::default();
        for file in scenario_files_below(path) {
            let inner = file.strip_prefix(path).ok().filter(|_| file != path);
            let shown = printable(
                inner.or(file.file_name().map(Path::new)).unwrap_or(path).display().to_string(),
            );
            match file.is_symlink() {
                true => {
                    handin.notes.push(format!("{shown} is a link, and links are not followed."))
                }
                false => handin.read_file(&file, shown, standard),
            }
            if handin.scenarios.len() > MOST_SCENARIOS || handin.notes.len() > MOST_SCENARIOS {
                handin.scenarios.truncate(MOST_SCENARIOS);
                handin.notes.push(format!(
                    "Only the first {MOST_SCENARIOS} scenarios are played, in the order of their \
                     files' names. The rest earn nothing."
                ));
                break;
            }
        }
        handin
    }

    fn read_file(&mut self, path: &Path, shown: String, standard: &Standard) {
        let (mut bytes, most) = (Vec::new(), MOST_FILE_KIB << 10);
        match File::open(path).and_then(|file| file.take(most + 1).read_to_end(&mut bytes)) {
            Err(error) => return self.notes.push(format!("{shown} cannot be read: {error}.")),
            Ok(length) if length as u64 > most => {
                return self.notes.push(format!(
                    "{shown} is not read, since a file may have at most {MOST_FILE_KIB} KiB."
                ));
            }
            Ok(_) => {}
        }
        let stem = printable(path.file_stem().unwrap_or_default().as_encoded_bytes());
        let room = MOST_SCENARIOS + 1 - self.scenarios.len();
        for section in sections(&stem, &bytes).into_iter().take(room) {
            let script = script_of(&section, standard);
            self.scenarios.push(Written { file: shown.clone(), name: section.name, script });
        }
    }
}

fn script_of(section: &Section, standard: &Standard) -> Result<Script, String> {
    let refuse = |step, bound: String| {
        Err(section.at_its_line((step, format!("a scenario may have at most {bound}"))))
    };
    if large_kib(&section.text()) > MOST_LARGE_KIB {
        return refuse(
            None,
            format!("{MOST_LARGE_KIB} KiB of large values, counting each mention"),
        );
    }
    let script = section.script()?.without_endless_waits();
    let (steps, nodes, reason) = match script.has_races() || script.setup.is_ring() {
        true if script.setup.is_ring() => {
            (MOST_STEPS_WITH_RACES, MOST_NODES_WITH_RACES, " in a ring")
        }
        true => (MOST_STEPS_WITH_RACES, MOST_NODES_WITH_RACES, " if it has calls that overlap"),
        false => (MOST_STEPS, MOST_NODES, ""),
    };
    if script.steps.len() > steps {
        return refuse(Some(steps), format!("{steps} steps{reason}, counting each `expect`"));
    } else if script.node_count() > nodes {
        return refuse(None, format!("{nodes} nodes{reason}"));
    } else if script.calls().map(bulk).sum::<usize>() > MOST_BULK {
        return refuse(
            None,
            format!("{MOST_BULK} rounds, counting 2 for each `survey` and `load`"),
        );
    }
    standard.check_steps(&script).map_err(|objection| section.at_its_line(objection))?;
    Ok(script)
}

/// The work of a step that is made of many calls, in rounds.
fn bulk(call: &Call) -> usize {
    match call.action {
        Action::Ring(RingCall::Rounds { count, .. }) => count,
        Action::Ring(RingCall::Survey | RingCall::Load { .. }) => 2,
        _ => 0,
    }
}
