//! `dynamotest grade`.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use super::{
    grading::Grading,
    options::Options,
    outputs::Outputs,
    terminal::{Outcome, Trouble, print, progress_bar, write_file},
};
use crate::{
    grading::{
        grade::{Submission, replay, ungradable_step},
        judge::Staleness,
        report,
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

pub fn steps(text: &str) -> Result<Script, String> {
    let script = match Path::new(text).is_file() {
        true => Script::from_bytes(&std::fs::read(text).map_err(|error| error.to_string())?),
        false if text.ends_with(".dyn") => Err("there is no such file".into()),
        false => text.parse(),
    }?;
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
            return self.replay(&submission, script, grading.staleness()).await;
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

    /// The staleness rule that the steps name outranks the `allowed` ones.
    async fn replay(
        &self,
        submission: &Submission,
        script: &Script,
        allowed: Vec<Staleness>,
    ) -> Outcome {
        let mut rules =
            if script.setup.keys.is_empty() { allowed } else { Staleness::BOTH.to_vec() };
        for (key, value) in &script.setup.keys {
            rules.retain(|rule| key == "versioning" && rule.name() == value);
        }
        if rules.is_empty() {
            let cure = "a replay's cluster takes only nodes, r, w, and versioning=vector or vector_lenient";
            return Err(Trouble::Usage(cure.into()));
        }
        let played =
            tokio::time::timeout(self.options.time_limit, replay(submission, script, &rules)).await;
        let (run, wrong) = played
            .unwrap_or(Err("the time limit was reached".into()))
            .map_err(Trouble::Incomplete)?;
        let verdict = match &wrong {
            Some(wrong) => report::evidence(&run, wrong),
            None => "Every reply was right.".into(),
        };
        print(verdict + &report::output_excerpt(&run.output));
        if let Some(path) = &self.outputs.html {
            write_file(path, report::replay_page(&run, wrong.as_ref()))?;
        }
        if let Some(folder) = &self.outputs.logs {
            write_file(&folder.join("replay.log"), report::log(&run))?;
        }
        Ok(wrong.is_none())
    }
}
