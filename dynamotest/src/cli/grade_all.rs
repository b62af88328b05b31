//! `dynamotest grade-all`.

use std::{
    collections::BTreeSet,
    ffi::{OsStr, OsString},
    fs, io,
    path::{Path, PathBuf},
    sync::Arc,
};

use futures::{StreamExt, stream};
use mydynamo::unstable::printable;
use time::OffsetDateTime;
use tokio::{runtime::Handle, task::spawn_blocking};

use super::{
    grade_one::Examination,
    grading::Grading,
    options::Options,
    outputs::Outputs,
    terminal::{Outcome, Trouble, print, progress_bar},
};
use crate::{
    assignment::starter_texts,
    grading::{
        class::{
            Download, Gradebook, Out, Project, Record, Roster, Standings, class_page, grades_csv,
            likenesses, parse_time, read_adjustments, scores_in_grades,
        },
        grade::submissions_at_once,
        report::rounded,
    },
    saved,
};

const GRADES: &str = "grades.csv";
const GRADEBOOK: &str = "gradebook.csv";

#[derive(clap::Args)]
pub struct GradeAll {
    /// The download from Canvas, Moodle or Gradescope, or a folder with one for each submission
    source: PathBuf,
    /// Gets grades.csv, index.html and the reports. Give the same one again to go on after a stop
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The CSV file of grades that Canvas or Moodle exported. OUT/gradebook.csv is that, filled in
    #[arg(long, value_name = "FILE")]
    gradebook: Option<PathBuf>,
    /// The gradebook's column, if it has several assignments
    #[arg(long, value_name = "TITLE", requires = "gradebook")]
    column: Option<String>,
    /// Mark what Gradescope got after this time as late, such as '2026-11-06 23:59 -08:00'
    #[arg(long, value_name = "TIME", value_parser = due)]
    due: Option<OffsetDateTime>,
    /// Grade this student again, though nothing has changed. It can be given several times
    #[arg(long, value_name = "STUDENT")]
    regrade: Vec<String>,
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
    /// [default: the assignment's]
    #[arg(last = true)]
    command: Vec<OsString>,
}

fn due(text: &str) -> Result<OffsetDateTime, &'static str> {
    parse_time(text).ok_or("give a date, a time and a zone, such as '2026-11-06 23:59 -08:00'")
}

fn about(path: &Path, cause: impl std::fmt::Display) -> Trouble {
    Trouble::Usage(saved::about(path, cause))
}

impl GradeAll {
    pub async fn run(self) -> Outcome {
        let grading = Grading::new(self.options.clone(), self.go_assignment.is_some())?;
        let recipe = grading.recipe(&self.command)?;
        let out = Out(self.out.clone());
        let gradebook = self.read_gradebook(grading.rubric.total)?;
        let download = Download::open(&self.source, &self.out, &recipe.words(), self.due).map_err(
            |cause| Trouble::Usage(format!("cannot read {}: {cause}", self.source.display())),
        )?;
        if download.handins.is_empty() {
            let cure = "has no submissions; give a download, or a folder with a folder or an archive for each";
            return Err(about(&self.source, cure));
        }
        let mut standings = last_standings(&grading, &download, gradebook, &out)?;
        standings.has_older_tools = grading.warn_of_older_tools(&recipe);
        self.check_for_changes(&standings, &out)?;
        let regraded = self.regraded(&standings.roster)?;

        let examination = Examination::new(
            grading,
            recipe,
            out,
            self.outputs.clone(),
            self.go_assignment.clone(),
        )?;
        let Examination { out, recipe, .. } = &examination;
        let handins = &standings.roster.handins;
        let projects: Vec<Project> =
            handins.iter().map(|handin| Project::prepare(handin, out, recipe)).collect();
        drop(download);
        let names = handins.iter().map(|handin| printable(handin.name.as_encoded_bytes()));
        let folders: Vec<_> = names.zip(projects.iter().map(|project| &*project.top)).collect();
        standings.likenesses = likenesses(&folders, starter_texts());
        for (index, (record, project)) in standings.records.iter_mut().zip(&projects).enumerate() {
            if regraded.contains(&index) || !examination.is_current(record, project) {
                *record = waiting(out, &handins[index].name);
            }
        }
        write_tables(&standings, out)?;
        out.offer_adjustments();
        grade(Arc::new(examination), projects, &mut standings).await?;
        self.conclude(&standings)
    }

    fn read_gradebook(&self, total: f64) -> Result<Option<Gradebook>, Trouble> {
        let Some(path) = &self.gradebook else { return Ok(None) };
        let bytes =
            fs::read(path).map_err(|error| about(path, format!("cannot be read: {error}")))?;
        if path.canonicalize().ok() == self.out.join(GRADEBOOK).canonicalize().ok() {
            return Err(about(path, "would be overwritten; keep the export in another folder"));
        }
        let gradebook = Gradebook::read(&bytes, self.column.as_deref());
        let gradebook = gradebook.and_then(|book| book.check_total(total).map(|()| book));
        gradebook.map(Some).map_err(|cause| about(path, cause))
    }

    fn check_for_changes(&self, standings: &Standings, out: &Out) -> Result<(), Trouble> {
        let grades = grades_csv(standings);
        out.check_for_changes(GRADES, grades.as_bytes(), scores_in_grades)
            .map_err(Trouble::Usage)?;
        let Some(gradebook) = standings.gradebook() else { return Ok(()) };
        let cells = |bytes: &[u8]| {
            Gradebook::read(bytes, self.column.as_deref())
                .map(|book| book.cells())
                .unwrap_or_default()
        };
        out.check_for_changes(GRADEBOOK, &gradebook, cells).map_err(Trouble::Usage)
    }

    /// The indices of the hand-ins that `--regrade` names.
    fn regraded(&self, roster: &Roster) -> Result<BTreeSet<usize>, Trouble> {
        let handin = |name: &String| roster.find(name).map(|found| roster.members[found[0]].handin);
        let handins: Result<_, String> = self.regrade.iter().map(handin).collect();
        handins.map_err(|cause| Trouble::Usage(format!("--regrade: {cause}")))
    }

    fn conclude(&self, standings: &Standings) -> Outcome {
        for (heading, names) in standings.notices() {
            // For folders alone, scripts take a name in the output for one that was graded.
            match standings.has_students {
                true => print(format_args!("\n{heading}:\n  {}", names.join("\n  "))),
                false => print(format_args!("{heading}: {}, which index.html lists", names.len())),
            }
        }
        let [grades, page, gradebook] =
            [GRADES, "index.html", GRADEBOOK].map(|name| self.out.join(name));
        let count = standings.records.len();
        print(format_args!(
            "\nThe grades of {count} submissions are in {} and {}.",
            grades.display(),
            page.display()
        ));
        if self.gradebook.is_some() {
            print(format_args!("The file to upload is {}.", gradebook.display()));
        } else if gradebook.exists() {
            print(format_args!(
                "{} is of an earlier run; give --gradebook to fill it in anew.",
                gradebook.display()
            ));
        }
        let scores: Vec<_> =
            standings.roster.members.iter().map(|own| standings.score(own)).collect();
        match scores.iter().filter(|score| score.is_none()).count() {
            0 => Ok(scores.iter().all(|score| *score >= Some(rounded(standings.rubric.total)))),
            count => Err(Trouble::Incomplete(format!(
                "{count} of the students have no score; the status column says why"
            ))),
        }
    }
}

/// With the records of the last run, and the adjustments of now.
fn last_standings(
    grading: &Grading,
    download: &Download,
    gradebook: Option<Gradebook>,
    out: &Out,
) -> Result<Standings, Trouble> {
    let (handins, path) = (&download.handins, out.adjustments());
    let bytes = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        read => read.map_err(|error| about(&path, format!("cannot be read: {error}")))?,
    };
    let adjustments =
        read_adjustments(&bytes, grading.rubric.total).map_err(|cause| about(&path, cause))?;
    let has_students = grading.assignment.file.is_some()
        || gradebook.is_some()
        || !adjustments.is_empty()
        || handins.iter().any(|handin| !handin.is_plain_folder);
    let mut roster = Roster::new(handins.clone(), gradebook);
    roster.adjust(adjustments).map_err(|cause| about(&path, cause))?;
    let record = |name: &OsStr| out.record(name).unwrap_or_else(|| waiting(out, name));
    let records: Vec<Record> = roster.handins.iter().map(|handin| record(&handin.name)).collect();
    Ok(Standings {
        title: grading.assignment.title.clone(),
        rubric: grading.rubric.clone(),
        roster,
        likenesses: vec![Vec::new(); records.len()],
        records,
        has_older_tools: false,
        has_students,
        passed_over: download.passed_over.clone(),
    })
}

fn waiting(out: &Out, name: &OsStr) -> Record {
    Record { earlier_scores: out.scores(name), ..Record::without_score(Record::WAITING.into()) }
}

/// Grades those that have no score, and writes the tables after each.
async fn grade(
    examination: Arc<Examination>,
    projects: Vec<Project>,
    standings: &mut Standings,
) -> Result<(), String> {
    let projects: Vec<Arc<Project>> = projects.into_iter().map(Arc::new).collect();
    // One that could not be finished in company gets a second try, with the machine to itself.
    for (at_once, is_second) in [(submissions_at_once(), false), (1, true)] {
        let is_wanted = |index: &usize| {
            standings.records[*index].score.is_none()
                && !(is_second && projects[*index].folder.is_err())
        };
        let job = |index: usize| {
            (index, standings.roster.handins[index].name.clone(), standings.roster.names(index))
        };
        let wanted: Vec<_> = (0..projects.len()).filter(is_wanted).map(job).collect();
        let progress = progress_bar(projects.len() as u64).with_message("grading");
        progress.set_position((projects.len() - wanted.len()) as u64);
        let company = at_once.min(wanted.len()).max(1);
        // A thread each, since a diagnosis computes for a while.
        let start = |(index, name, students): (usize, OsString, String)| {
            let (examination, project) = (examination.clone(), projects[index].clone());
            spawn_blocking(move || {
                let graded = examination.grade_one(&name, &students, &project, company);
                Handle::current().block_on(graded).map(|record| (index, record))
            })
        };
        let mut graded = stream::iter(wanted).map(start).buffer_unordered(at_once);
        while let Some(done) = graded.next().await {
            let (index, record) = done.map_err(|error| error.to_string())??;
            progress.suspend(|| print(line(&standings.roster.handins[index].name, &record)));
            progress.inc(1);
            standings.records[index] = record;
            write_tables(standings, &examination.out)?;
        }
        progress.finish_and_clear();
    }
    Ok(())
}

fn line(name: &OsStr, record: &Record) -> String {
    let score = record.score.map_or("no score".into(), |score| score.to_string());
    let earlier = record.earlier_scores.last().map(|score| format!(", earlier {score}"));
    let name = printable(name.as_encoded_bytes());
    format!("{name}: {score} ({}){}", record.status, earlier.unwrap_or_default())
}

fn write_tables(standings: &Standings, out: &Out) -> Result<(), String> {
    let gradebook = standings.gradebook().map(|bytes| (GRADEBOOK, bytes));
    for (table, bytes) in [(GRADES, grades_csv(standings).into())].into_iter().chain(gradebook) {
        if let Some(kept) = out.write_table(table, &bytes)? {
            print(format_args!(
                "{table} is not as it was written, so it is kept as {}.",
                kept.display()
            ));
        }
    }
    out.write_page(&class_page(standings))
}
