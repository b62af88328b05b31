//! Grading one submission of a class, and writing its reports.

use std::{ffi::OsStr, path::PathBuf};

use indicatif::ProgressBar;

use super::{
    grading::Grading,
    outputs::Outputs,
    terminal::{Trouble, write_file},
};
use crate::grading::{
    class::{Out, Project, Recipe, Record, fingerprint},
    grade::Submission,
    report::{self, Incomplete, Owner, Report, Status},
    rubric::Scenario,
};

/// What all gradings of a run share.
pub struct Examination {
    pub recipe: Recipe,
    pub out: Out,
    grading: Grading,
    outputs: Outputs,
    /// For the original assignment, where the work is inside a submission.
    go_assignment: Option<PathBuf>,
    scenarios: Vec<Scenario>,
    /// All that a score depends on, beside the submission.
    settings: String,
}

impl Examination {
    pub fn new(
        grading: Grading,
        recipe: Recipe,
        out: Out,
        outputs: Outputs,
        go_assignment: Option<PathBuf>,
    ) -> Result<Examination, Trouble> {
        let scenarios = grading.scenarios()?;
        let steps: String = scenarios
            .iter()
            .map(|scenario| format!("{}\n{}", scenario.name, scenario.script))
            .collect();
        let rules = (&grading.rubric, grading.assignment.staleness);
        let given =
            (grading.to_arguments(), &recipe.build, &outputs, &go_assignment, &recipe.command);
        let settings = format!("{} {given:?} {rules:?} {steps}", env!("CARGO_PKG_VERSION"));
        Ok(Examination { recipe, out, grading, outputs, go_assignment, scenarios, settings })
    }

    /// Whether neither the submission nor the settings have changed since the record was made.
    pub fn is_current(&self, record: &Record, project: &Project) -> bool {
        project.folder.is_ok() && record.fingerprint == fingerprint(&project.top, &self.settings)
    }

    /// `name` is the hand-in's, and `company` the number of those that are graded at the same time.
    pub async fn grade_one(
        &self,
        name: &OsStr,
        students: &str,
        project: &Project,
        company: usize,
    ) -> Result<Record, String> {
        self.out.begin_grading(name)?;
        let graded = self.report(project, company).await;
        let without_score =
            |reason: String| Report { grade: Err(reason.into()), time: Default::default() };
        let mut report = graded.unwrap_or_else(without_score);

        let reports = self.out.reports(name);
        let inside = |given: &Option<PathBuf>| Some(reports.join(given.as_deref()?.file_name()?));
        let asked_for = Outputs {
            json: inside(&self.outputs.json),
            junit: inside(&self.outputs.junit),
            html: inside(&self.outputs.html),
            logs: inside(&self.outputs.logs),
        };
        let always = Outputs {
            json: Some(reports.join("results.json")),
            junit: None,
            html: Some(reports.join("report.html")),
            logs: None,
        };
        let replays =
            Outputs { logs: asked_for.logs.clone().or(Some(reports.clone())), ..always.clone() };
        replays.add_replays(&mut report, &self.submission(project.top.clone(), None));
        let text = format!("Report for {students}\n\n{}\n", report::summary(&report));
        write_file(&reports.join("report.txt"), text)?;
        let owner = Owner { name: students, class_page: "../../index.html" };
        for outputs in [always, asked_for] {
            outputs.write(&report, self.grading.visibility(), Some(&owner))?;
        }
        // Taken afterwards, so that what the build has made is no change.
        self.out.end_grading(name, Record::of(&report, fingerprint(&project.top, &self.settings)))
    }

    fn submission(&self, top: PathBuf, folder: Option<PathBuf>) -> Submission {
        let go_assignment = self.go_assignment.as_ref().map(|inner| top.join(inner));
        self.grading.submission(&self.recipe, go_assignment, folder)
    }

    /// An error says why it cannot be graded.
    async fn report(&self, project: &Project, company: usize) -> Result<Report, String> {
        let folder = project.folder.clone()?;
        let cannot_copy = |error| format!("the grader could not copy it: {error}");
        let (top, scratch) = project.workbench().map_err(cannot_copy)?;
        let folder = top.join(folder.strip_prefix(&project.top).unwrap_or(&folder));
        let submission = self.submission(top, Some(folder));
        if let Some(scratch) = &scratch {
            submission.workplace.share(scratch.path()).map_err(cannot_copy)?;
        }
        let mut grader = self.grading.grader(submission, ProgressBar::hidden());
        grader.company = Some(company);
        let mut report = grader.grade(&self.scenarios).await;
        if let (Ok(grade), Some(doubt)) = (&mut report.grade, &project.doubt)
            && grade.status != Status::Graded
        {
            let mut causes = std::mem::take(&mut grade.causes);
            causes.iter_mut().for_each(|cause| cause.cost = None);
            let reason = format!("it {}, and {doubt}", grade.status.name());
            report.grade = Err(Incomplete { reason, causes });
        }
        Ok(report)
    }
}
