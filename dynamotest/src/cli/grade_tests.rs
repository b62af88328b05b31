//! `dynamotest grade-tests`.

use std::{path::PathBuf, time::Instant};

use super::{
    assignment::AssignmentFile,
    grading::due_stage,
    terminal::{Outcome, Trouble, print, write_file},
};
use crate::{
    grading::{
        mutation::{FOLDER, Handin, expose},
        report::{self, Report, Scheme, Visibility},
        rubric::{Part, Rubric, TESTS_POINTS, Tests},
    },
    saved::about,
};

#[derive(clap::Args)]
pub struct GradeTests {
    /// A file of scenarios, a folder of them, or a project that has such a folder
    #[arg(default_value = FOLDER)]
    path: PathBuf,
    #[command(flatten)]
    file: AssignmentFile,
    /// Add the faulty nodes of part two
    #[arg(long)]
    network: bool,
    /// Count only the faulty nodes whose rules are due by this stage
    #[arg(long, value_name = "N")]
    stage: Option<u8>,
    /// The same, for this checkpoint of the assignment
    #[arg(long, value_name = "NAME", conflicts_with = "stage")]
    checkpoint: Option<String>,
    /// Write the results in Gradescope's format
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
}

impl GradeTests {
    pub fn run(self) -> Outcome {
        let started = Instant::now();
        let mut assignment = self.file.load()?;
        assignment.parts.extend(self.network.then_some(Part::Network));
        let mut rubric = Rubric::new([].into_iter(), 100.0);
        rubric.tests = Some(Tests { points: TESTS_POINTS, ..assignment.tests() });
        let stage = due_stage(&assignment, self.checkpoint.as_deref(), self.stage)?;
        let rubric = rubric.up_to(stage.unwrap_or(u8::MAX));
        let standard = assignment.standard();
        let tests =
            rubric.tests.clone().ok_or_else(|| Trouble::Usage("no rule is left to test".into()))?;

        let refuse = |cause: String| Trouble::Usage(about(&self.path, cause));
        // A link that the user names is meant to be followed.
        let path =
            self.path.canonicalize().map_err(|error| refuse(format!("cannot be read: {error}")))?;
        let path = if path.join(FOLDER).is_dir() { path.join(FOLDER) } else { path };
        let handin = Handin::read(&path, &standard);
        if handin.scenarios.is_empty() && handin.notes.is_empty() {
            return Err(refuse("has no .dyn or .txt file".into()));
        }
        let scheme = Scheme {
            rubric,
            is_whole: true,
            exposure: Some(expose(handin, &standard, &tests.rules)),
        };
        let grade = scheme.grade_of_tests_alone();
        let has_full_marks = grade.has_full_marks();
        let report = Report { grade: Ok(grade), time: started.elapsed() };
        print(report::summary(&report));
        if let Some(path) = &self.json {
            write_file(
                path,
                format!("{:#}\n", report::gradescope_json(&report, Visibility::Visible)),
            )?;
        }
        Ok(has_full_marks)
    }
}
