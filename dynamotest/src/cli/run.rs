//! `dynamotest run`.

use std::{
    ffi::OsString,
    fs,
    io::Read,
    path::{Path, PathBuf},
};

use mydynamo::unstable::printable;

use super::{
    pictures::Pictures,
    terminal::{Outcome, Trouble, print},
    venue::{Playing, Shown, Venue},
};
use crate::{
    grading::rubric::{as_one_script, is_scenario_file, scenario_files_below, sections},
    saved::about,
    script::{Script, Step, Wait},
};

const SCRIPT_BYTES: u64 = 16 << 20;

#[derive(clap::Args)]
pub struct Run {
    /// A file of steps, such as `put cart milk at 0`, or a file or folder of scenarios
    script: PathBuf,
    /// Play it on a real cluster, not in the simulator
    #[arg(long)]
    real: bool,
    /// Play only the scenarios whose names contain this
    #[arg(long, value_name = "NAME")]
    only: Option<String>,
    #[command(flatten)]
    pictures: Pictures,
    /// Play it on the submission that this starts, as `grade` does
    #[arg(last = true)]
    command: Vec<OsString>,
}

impl Run {
    pub fn run(self) -> Outcome {
        let mut venue = Venue::new(self.command.clone(), self.real, self.pictures.are_wanted())?;
        if !self.script.is_dir() {
            let refuse = |cause| Trouble::Usage(about(&self.script, cause));
            if let Some(script) = as_one_script(&read(&self.script).map_err(refuse)?) {
                let playing =
                    check_waits(&script).and_then(|()| venue.prepare(script)).map_err(refuse)?;
                return self.show(&venue.play(&playing)?);
            }
        }
        let mut scenarios = self.scenarios(&venue).map_err(Trouble::Usage)?;
        scenarios.retain(|(name, _)| name.contains(self.only.as_deref().unwrap_or_default()));
        match &scenarios[..] {
            [] => Err(Trouble::Usage("--only leaves no scenario".into())),
            [(name, playing)] => {
                print(format_args!("## {name}"));
                self.show(&venue.play(playing)?)
            }
            _ if self.pictures.are_wanted() => Err(Trouble::Usage(
                "--trace and --diagram show one scenario; choose it with --only NAME".into(),
            )),
            _ => play_all(&mut venue, &scenarios),
        }
    }

    /// Each under its name, which is that of its file and its heading.
    fn scenarios(&self, venue: &Venue) -> Result<Vec<(String, Playing)>, String> {
        let mut scenarios = Vec::new();
        let files: Vec<PathBuf> = match self.script.is_dir() {
            // With a slash at its end, a folder that is given by a link is entered too.
            true => scenario_files_below(&self.script.join(""))
                .filter(|path| is_scenario_file(path))
                .collect(),
            false => vec![self.script.clone()],
        };
        if files.is_empty() {
            return Err(about(&self.script, "has no .dyn or .txt file"));
        }
        for path in files {
            let stem = printable(path.file_stem().unwrap_or_default().as_encoded_bytes());
            for section in sections(&stem, &read(&path).map_err(|cause| about(&path, cause))?) {
                let playing = section.script().and_then(|script| {
                    let prepared = venue.prepare(script.without_endless_waits());
                    prepared.map_err(|cause| section.at_its_line((None, cause)))
                });
                let name = if section.name == stem {
                    stem.clone()
                } else {
                    format!("{stem}::{}", section.name)
                };
                scenarios.push((name, playing.map_err(|cause| about(&path, cause))?));
            }
        }
        Ok(scenarios)
    }

    fn show(&self, shown: &Shown) -> Outcome {
        self.pictures.print(&shown.trace);
        self.pictures.draw(
            &printable(self.script.display().to_string()),
            &shown.steps,
            &shown.trace,
        )?;
        print(shown);
        Ok(shown.objection.is_none())
    }
}

fn play_all(venue: &mut Venue, scenarios: &[(String, Playing)]) -> Outcome {
    let mut failures = 0;
    for (name, playing) in scenarios {
        let shown = venue.play(playing)?;
        if shown.objection.is_none() {
            print(format_args!("ok      {name}"));
        } else {
            failures += 1;
            print(format_args!(
                "FAILED  {name}\n    {}\n",
                shown.to_string().replace('\n', "\n    ")
            ));
        }
    }
    print(format_args!("{} passed, {failures} failed", scenarios.len() - failures));
    Ok(failures == 0)
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let read =
        fs::File::open(path).and_then(|file| file.take(SCRIPT_BYTES + 1).read_to_end(&mut bytes));
    match read.map_err(|error| format!("cannot be read: {error}"))? as u64 {
        ..=SCRIPT_BYTES => Ok(bytes),
        _ => Err("is over 16 MiB, so it is no script; check the path".into()),
    }
}

fn check_waits(script: &Script) -> Result<(), String> {
    match script.endless_waits().first().map(|index| &script.steps[*index]) {
        Some(step @ Step::Wait(Wait::Node(node))) => Err(format!(
            "`{step}` would wait for ever; write `crash {node} for 2s`, or `recover {node}`"
        )),
        _ => Ok(()),
    }
}
