//! The files that a grading writes.

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use mydynamo::unstable::{printable, shell_word};

use super::terminal::write_file;
use crate::{
    grading::{
        grade::Submission,
        report::{self, Cause, Owner, Report, Visibility},
        rubric::ungradable_step,
    },
    play::Protocol,
};

/// Steps longer than this are saved as a file, which the replay command then names.
const LONGEST_REPLAY: usize = 300;

#[derive(Clone, Debug, clap::Args)]
pub struct Outputs {
    /// Write the results in Gradescope's format
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    pub junit: Option<PathBuf>,
    /// Write a page with a diagram of each cause
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// Save each failed scenario's steps and output in this folder
    #[arg(long, value_name = "DIR")]
    pub logs: Option<PathBuf>,
}

impl Outputs {
    pub fn write(
        &self,
        report: &Report,
        visibility: Visibility,
        owner: Option<&Owner>,
    ) -> Result<(), String> {
        if let Some(path) = &self.json {
            write_file(path, format!("{:#}\n", report::gradescope_json(report, visibility)))?;
        }
        if let Some(path) = &self.junit {
            write_file(path, report::junit_xml(report))?;
        }
        if let Some(path) = &self.html {
            write_file(path, report::html_page(report, owner))?;
        }
        if let (Some(folder), Ok(grade)) = (&self.logs, &report.grade) {
            report::logs(grade)
                .try_for_each(|(name, text)| write_file(&folder.join(name), text))?;
        }
        Ok(())
    }

    /// Gives each cause the command that shows it again.
    pub fn add_replays(&self, report: &mut Report, submission: &Submission) {
        let has_steps = |cause: &&mut Cause| {
            let script = &cause.finding.run.script;
            !script.steps.is_empty() && ungradable_step(script).is_none()
        };
        for cause in report.causes_mut().iter_mut().filter(has_steps) {
            let steps = report::replay_steps(cause);
            let mut argument = Some(steps.trim_end().replace('\n', "; "));
            if steps.len() > LONGEST_REPLAY {
                argument =
                    self.save_steps(&cause.name, &steps).map(|path| path.display().to_string());
            }
            cause.replay = argument.map(|argument| replay_command(&argument, submission));
        }
    }

    fn save_steps(&self, name: &str, steps: &str) -> Option<PathBuf> {
        if let Some(folder) = &self.logs {
            let path = folder.join(format!("{name}.dyn"));
            return write_file(&path, steps).ok().and_then(|()| std::path::absolute(path).ok());
        }
        let file = tempfile::Builder::new().prefix(&format!("{name}-")).suffix(".dyn").tempfile();
        let (mut file, path) = file.ok()?.keep().ok()?;
        file.write_all(steps.as_bytes()).ok().map(|()| path)
    }
}

fn replay_command(steps: &str, submission: &Submission) -> String {
    let word = |word: &Path| shell_word(&word.to_string_lossy());
    let protocol =
        if submission.protocol == Some(Protocol::Http) { " --protocol http" } else { "" };
    let words: Vec<String> = submission.command.iter().map(|part| word(part.as_ref())).collect();
    let end = match &submission.go_assignment {
        Some(folder) => format!("--go-assignment {}", word(folder)),
        None => format!("-- {}", words.join(" ")),
    };
    printable(format!("dynamotest grade{protocol} --replay {} {end}", shell_word(steps)))
}
