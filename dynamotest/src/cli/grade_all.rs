//! `dynamotest grade-all`.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    path::{Path, PathBuf},
    sync::Arc,
};

use futures::{StreamExt, stream};
use indicatif::ProgressBar;
use mydynamo::unstable::printable;
use tokio::{runtime::Handle, task::spawn_blocking};

use super::{
    options::Options,
    outputs::Outputs,
    terminal::{Outcome, Trouble, print, progress_bar, write_file},
};
use crate::grading::{
    class::{Folder, Record, class_page, fingerprint, grades_csv, submissions},
    grade::submissions_at_once,
    report,
    rubric::Scenario,
};

const RECORD: &str = "record.json";

#[derive(clap::Args)]
pub struct GradeAll {
    /// Has a folder for each submission
    dir: PathBuf,
    /// Gets grades.csv, index.html and the reports. Give the same one again to go on after a stop
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    outputs: Outputs,
    /// The submissions are of the original assignment, in Go, and need no command
    #[arg(long, value_name = "DIR", num_args = 0..=1, default_missing_value = ".")]
    #[arg(conflicts_with_all = ["command", "protocol"])]
    #[arg(conflicts_with = "network")]
    go_assignment: Option<PathBuf>,
    /// Starts a submission's cluster, inside its folder. The path of an ini file is added
    #[arg(last = true, required_unless_present = "go_assignment")]
    command: Vec<OsString>,
}

/// What all gradings of a run share.
struct Class {
    arguments: GradeAll,
    scenarios: Vec<Scenario>,
    /// All that a score depends on, beside the submission.
    settings: String,
}

impl GradeAll {
    pub async fn run(self) -> Outcome {
        let scenarios = self.options.all_scenarios().map_err(Trouble::Usage)?;
        let folders = submissions(&self.dir, &self.out, &self.command).map_err(|error| {
            Trouble::Usage(format!("cannot read {}: {error}", self.dir.display()))
        })?;
        if folders.is_empty() {
            let cure = "has no folders; unpack each submission into one of its own";
            return Err(Trouble::Usage(format!("{} {cure}", self.dir.display())));
        }
        let steps: String = scenarios
            .iter()
            .map(|scenario| format!("{}\n{}", scenario.name, scenario.script))
            .collect();
        let given = (
            self.options.to_arguments(),
            &self.options.build,
            &self.outputs,
            &self.go_assignment,
            &self.command,
        );
        let settings = format!("{} {given:?} {steps}", env!("CARGO_PKG_VERSION"));
        Arc::new(Class { arguments: self, scenarios, settings }).grade(folders).await
    }
}

impl Class {
    async fn grade(self: Arc<Self>, folders: Vec<Folder>) -> Outcome {
        let folders: Vec<Arc<Folder>> = folders.into_iter().map(Arc::new).collect();
        let waiting = |folder: &Arc<Folder>| {
            let record = self.earlier_record(folder);
            (
                folder.name().to_owned(),
                record.unwrap_or(Record::without_score(Record::WAITING.into())),
            )
        };
        let mut records: BTreeMap<OsString, Record> = folders.iter().map(waiting).collect();
        self.write_tables(&records)?;
        // One that could not be finished in company gets a second try, with the machine to itself.
        for at_once in [submissions_at_once(), 1] {
            let wanted: Vec<_> = folders
                .iter()
                .filter(|folder| records[folder.name()].score.is_none())
                .cloned()
                .collect();
            let progress = progress_bar(folders.len() as u64).with_message("grading");
            progress.set_position((folders.len() - wanted.len()) as u64);
            let company = at_once.min(wanted.len()).max(1);
            // A thread each, since a diagnosis computes for a while.
            let start = |folder: Arc<Folder>| {
                let class = self.clone();
                spawn_blocking(move || {
                    Handle::current().block_on(class.grade_one(&folder, company))
                })
            };
            let mut graded = stream::iter(wanted).map(start).buffer_unordered(at_once);
            while let Some(done) = graded.next().await {
                let (name, record) = done.map_err(|error| error.to_string())??;
                let score = record.score.map_or("no score".into(), |score| score.to_string());
                let line =
                    format!("{}: {score} ({})", printable(name.as_encoded_bytes()), record.status);
                progress.suspend(|| print(line));
                progress.inc(1);
                records.insert(name, record);
                self.write_tables(&records)?;
            }
            progress.finish_and_clear();
        }
        let (out, total) = (self.arguments.out.display(), self.arguments.options.points);
        print(format_args!(
            "The grades of {} submissions are in {out}/grades.csv and {out}/index.html.",
            records.len()
        ));
        match records.values().filter(|record| record.score.is_none()).count() {
            0 => Ok(records.values().all(|record| record.score == Some(report::rounded(total)))),
            count => Err(Trouble::Incomplete(format!(
                "{count} of them have no score; the status column says why"
            ))),
        }
    }

    fn report_folder(&self, folder: &Folder) -> PathBuf {
        self.arguments.out.join("reports").join(folder.name())
    }

    fn earlier_record(&self, folder: &Folder) -> Option<Record> {
        let record = Record::load(&self.report_folder(folder).join(RECORD))?;
        (record.fingerprint == fingerprint(&folder.top, &self.settings)).then_some(record)
    }

    async fn grade_one(
        &self,
        folder: &Folder,
        company: usize,
    ) -> Result<(OsString, Record), String> {
        let GradeAll { options, outputs, go_assignment, command, .. } = &self.arguments;
        let reports = self.report_folder(folder);
        let _ = std::fs::remove_dir_all(&reports);
        let inside = |given: &Option<PathBuf>| Some(reports.join(given.as_deref()?.file_name()?));
        let asked_for = Outputs {
            json: inside(&outputs.json),
            junit: inside(&outputs.junit),
            html: inside(&outputs.html),
            logs: inside(&outputs.logs),
        };
        let always = Outputs {
            json: Some(reports.join("results.json")),
            junit: None,
            html: Some(reports.join("report.html")),
            logs: None,
        };

        let go_assignment = go_assignment.as_ref().map(|inner| folder.top.join(inner));
        let submission = options.submission(command, go_assignment, folder.project.clone().ok());
        let mut grader = options.grader(submission, ProgressBar::hidden());
        grader.company = Some(company);
        let mut report = match &folder.project {
            Ok(_) => grader.grade(&self.scenarios).await,
            Err(doubt) => {
                report::Report { grade: Err(doubt.clone().into()), time: Default::default() }
            }
        };

        let replays =
            Outputs { logs: asked_for.logs.clone().or(Some(reports.clone())), ..always.clone() };
        replays.add_replays(&mut report, &grader.submission);
        write_file(&reports.join("report.txt"), report::summary(&report) + "\n")?;
        always.write(&report, options.visibility())?;
        asked_for.write(&report, options.visibility())?;
        // Taken afterwards, so that what the build has made is no change. It is written last, so
        // that a grading which was cut short does not count.
        let record = Record::of(&report, fingerprint(&folder.top, &self.settings));
        replace_file(&reports.join(RECORD), serde_json::json!(record).to_string())?;
        Ok((folder.name().to_owned(), record))
    }

    fn write_tables(&self, records: &BTreeMap<OsString, Record>) -> Result<(), String> {
        let GradeAll { out, options, .. } = &self.arguments;
        replace_file(&out.join("grades.csv"), grades_csv(records, options.items()))?;
        replace_file(&out.join("index.html"), class_page(records, options.points))
    }
}

/// A stop at any moment leaves the old file or the new one.
fn replace_file(path: &Path, text: String) -> Result<(), String> {
    let new = path.with_extension("new");
    write_file(&new, text)?;
    std::fs::rename(new, path).map_err(|error| format!("cannot write {}: {error}", path.display()))
}
