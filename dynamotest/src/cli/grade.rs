//! `dynamotest grade`.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use mydynamo::unstable::decode;

use super::{
    grading::Grading,
    options::Options,
    outputs::Outputs,
    terminal::{Outcome, Trouble, print, progress_bar, write_file},
};
use crate::{
    grading::{
        grade::{Replay, Submission, meet},
        judge::{Run, Staleness},
        report,
        rubric::ungradable_step,
    },
    script::Script,
};

#[derive(clap::Args)]
pub struct Grade {
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    outputs: Outputs,
    /// Play only these steps from a report, or the file that holds them
    #[arg(long, value_name = "STEPS", value_parser = steps)]
    #[arg(conflicts_with_all = ["only", "json", "junit", "weights", "scenarios"])]
    replay: Option<Script>,
    /// Grade this submission of the original assignment, in Go, in place of a command
    #[arg(long, value_name = "DIR", conflicts_with_all = ["command", "protocol", "network"])]
    go_assignment: Option<PathBuf>,
    /// Starts the submission's cluster. The path of an ini file is added as its last argument
    /// [default: the assignment's]
    #[arg(last = true)]
    command: Vec<OsString>,
}

/// Those in a file, or in the text itself. Either may be a whole failure.
pub fn steps(text: &str) -> Result<Script, String> {
    let text = match Path::new(text).is_file() {
        true => decode(&std::fs::read(text).map_err(|error| error.to_string())?),
        false if text.ends_with(".dyn") => return Err("there is no such file".into()),
        false => text.into(),
    };
    let script = report::steps_in(&text)?.parse()?;
    ungradable_step(&script).map_or(Ok(script), |(_, cause)| Err(cause))
}

impl Grade {
    pub async fn run(self) -> Outcome {
        if let Some(folder) = self.go_assignment.as_ref().filter(|folder| !folder.is_dir()) {
            return Err(Trouble::Usage(format!("{} is no folder", folder.display())));
        }
        let grading = Grading::new(self.options.clone(), self.go_assignment.is_some())?;
        let recipe = grading.recipe(&self.command)?;
        grading.warn_of_older_tools(&recipe);
        let submission = grading.submission(&recipe, self.go_assignment.clone(), None);
        if let Some(script) = &self.replay {
            return self.replay(&submission, script, &grading.assignment.staleness_rules()).await;
        }
        let scenarios = grading.scenarios()?;
        let grader = grading.grader(submission, progress_bar(0));
        if grader.progress.is_hidden() {
            let is_secret = scenarios.iter().any(|scenario| scenario.is_hidden);
            let seed =
                if is_secret { String::new() } else { format!(", with seed {}", grading.seed()) };
            eprintln!("playing {} scenario(s){seed}", scenarios.len());
        }
        let mut report = grader.grade(&scenarios).await;
        self.outputs.add_replays(&mut report, &grader.submission);
        print(report::summary(&report));
        self.outputs.write(&report, grading.visibility(), None)?;
        report
            .grade
            .map(|grade| grade.has_full_marks())
            .map_err(|incomplete| Trouble::Incomplete(incomplete.reason))
    }

    async fn replay(
        &self,
        submission: &Submission,
        script: &Script,
        allowed: &[Staleness],
    ) -> Outcome {
        let replay = Replay::new(&submission.edition().adapt(script), allowed, false)
            .map_err(Trouble::Usage)?;
        let played = tokio::time::timeout(self.options.time_limit, play(submission, &replay)).await;
        let run = played
            .unwrap_or(Err("the time limit was reached".into()))
            .map_err(Trouble::Incomplete)?;
        let judgement = replay.judge(&run);
        let wrong = judgement.wrong.as_ref();
        let verdict = match wrong {
            Some(wrong) => report::evidence(&run, wrong),
            None => judgement.caveat(&replay.script).unwrap_or("Every reply was right.".into()),
        };
        let text = verdict + &report::output_excerpt(&run.output);
        print(&text);
        if let Some(path) = &self.outputs.html {
            let steps =
                if wrong.is_none() { run.transcript.beside(&run.script) } else { String::new() };
            write_file(path, report::replay_page(&(steps + &text), &run, wrong))?;
        }
        if let Some(folder) = &self.outputs.logs {
            write_file(&folder.join("replay.log"), report::log(&run))?;
        }
        Ok(wrong.is_none())
    }
}

/// A failure is played once more through relays, to show its messages.
async fn play(submission: &Submission, replay: &Replay) -> Result<Run, String> {
    let examiner = match meet(submission).await {
        Ok(examiner) => examiner,
        Err(failure) => return failure.into_run(replay.script.with_steps(Vec::new())),
    };
    let run = replay.play(&examiner, false).await?;
    let wrong_step = |run: &Run| replay.judge(run).wrong.map(|wrong| wrong.step);
    let Some(step) = wrong_step(&run) else { return Ok(run) };
    let shown = examiner.illustrate(&run, |shown| wrong_step(shown) == Some(step)).await;
    Ok(shown.unwrap_or(run))
}
