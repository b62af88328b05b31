//! `dynamotest grade`.

use std::{
    ffi::OsString,
    io::Write,
    path::{Path, PathBuf},
    time::Duration,
};

use humantime::parse_duration;
use mydynamo::unstable::{printable, shell_word};

use super::{Outcome, Trouble, print, progress_bar, write_file};
use crate::{
    grade::{Grader, Submission, check_gradable, replay},
    judge::Staleness,
    play::Protocol,
    report::{self, Cause, Report, Scheme},
    rubric::{self, Item, Scenario},
    script::Script,
};

/// Steps longer than this are saved as a file, which the replay command then names.
const LONGEST_REPLAY: usize = 300;
pub const EQUAL_WEIGHTS: &str = "20,20,20,20,20";

#[derive(clap::Args)]
pub struct Grade {
    /// What the submission speaks [default: the grader finds out]
    #[arg(long, value_enum)]
    protocol: Option<Protocol>,
    /// Write the results in Gradescope's format
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write a page with a diagram of each cause
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Save each failed scenario's steps and output in this folder
    #[arg(long, value_name = "DIR")]
    logs: Option<PathBuf>,
    /// The points of the five rubric items. They are scaled to a total of 100
    #[arg(long, default_value = EQUAL_WEIGHTS, value_parser = weights)]
    weights: [f64; 5],
    /// Chooses the random scenarios
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Leave out the random scenarios and the races, as our own tests do to stay quick
    #[arg(long, hide = true)]
    named_only: bool,
    /// Play only the scenarios whose names contain this, such as gossip::
    #[arg(long, value_name = "NAME")]
    only: Option<String>,
    /// Play only these steps from a report, or the file that holds them
    #[arg(long, value_name = "STEPS", value_parser = steps)]
    #[arg(conflicts_with_all = ["only", "json", "junit", "weights"])]
    replay: Option<Script>,
    /// Clusters to run at once [default: as many as suit the machine and the submission]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..))]
    jobs: Option<u8>,
    /// How long a cluster may take to start
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = time)]
    start_timeout: Duration,
    /// How long one call may take. A slow machine gets more
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = time)]
    call_timeout: Duration,
    /// How long all scenarios may take. After that the result is "incomplete"
    #[arg(long, value_name = "TIME", default_value = "9m", value_parser = time)]
    time_limit: Duration,
    /// How long to spend on shrinking failures
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = time)]
    shrink_time: Duration,
    /// Starts the submission's cluster. The path of an ini file is added as its last argument
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
}

fn time(text: &str) -> Result<Duration, String> {
    let time = parse_duration(text).ok().filter(|time| time.as_secs() <= 24 * 3600);
    time.ok_or("give a time of up to 24h with its unit, such as 30s".into())
}

pub fn weights(text: &str) -> Result<[f64; 5], String> {
    let weight =
        |text: &str| text.trim().parse().ok().filter(|weight| (0.0..=1e6).contains(weight));
    let weights: Option<[f64; 5]> =
        text.split(',').map(weight).collect::<Option<Vec<_>>>().and_then(|all| all.try_into().ok());
    weights
        .filter(|weights| weights.iter().sum::<f64>() > 0.0)
        .ok_or(format!("give five numbers, not all 0, such as {EQUAL_WEIGHTS}"))
}

fn steps(text: &str) -> Result<Script, String> {
    let script = match Path::new(text).is_file() {
        true => Script::from_bytes(&std::fs::read(text).map_err(|error| error.to_string())?),
        false => text.parse(),
    }?;
    check_gradable(&script).map(|()| script)
}

impl Grade {
    pub async fn run(self) -> Outcome {
        let Grade { protocol, start_timeout, call_timeout, .. } = self;
        let submission =
            Submission { command: self.command.clone(), protocol, start_timeout, call_timeout };
        if let Some(script) = &self.replay {
            return self.replay(&submission, script).await;
        }
        let scenarios = self.scenarios().map_err(Trouble::Usage)?;
        let grader = Grader {
            submission,
            scheme: Scheme { weights: self.weights, total: 100.0, is_whole: self.only.is_none() },
            jobs: self.jobs.map(usize::from),
            time_limit: self.time_limit,
            shrink_time: self.shrink_time,
            progress: progress_bar(0),
        };
        if grader.progress.is_hidden() {
            eprintln!("playing {} scenario(s), with seed {}", scenarios.len(), self.seed);
        }
        let mut report = grader.grade(&scenarios).await;
        if let Ok(grade) = &mut report.grade {
            for cause in
                grade.causes.iter_mut().filter(|cause| !cause.example.script.steps.is_empty())
            {
                cause.replay = self.replay_command(cause, grade.staleness);
            }
        }
        print(report::summary(&report));
        self.write_files(&report)?;
        report.grade.map(|grade| grade.has_full_marks()).map_err(Trouble::Incomplete)
    }

    fn write_files(&self, report: &Report) -> Result<(), String> {
        if let Some(path) = &self.json {
            write_file(path, format!("{:#}\n", report::gradescope_json(report)))?;
        }
        if let Some(path) = &self.junit {
            write_file(path, report::junit_xml(report))?;
        }
        if let Some(path) = &self.html {
            write_file(path, report::html_page(report))?;
        }
        if let (Some(folder), Ok(grade)) = (&self.logs, &report.grade) {
            report::logs(grade)
                .try_for_each(|(name, text)| write_file(&folder.join(name), text))?;
        }
        Ok(())
    }

    /// None if the steps are long, and cannot be saved.
    fn replay_command(&self, cause: &Cause, staleness: Staleness) -> Option<String> {
        let steps = report::replay_steps(&cause.example, staleness);
        let mut argument = steps.trim_end().replace('\n', "; ");
        if argument.len() > LONGEST_REPLAY {
            argument = self.save_steps(cause.rule.facts().name, &steps)?.display().to_string();
        }
        let protocol = if self.protocol == Some(Protocol::Http) { " --protocol http" } else { "" };
        let command: Vec<String> =
            self.command.iter().map(|word| shell_word(&word.to_string_lossy())).collect();
        let (argument, command) = (shell_word(&argument), command.join(" "));
        Some(printable(format!("dynamotest grade{protocol} --replay {argument} -- {command}")))
    }

    fn save_steps(&self, name: &str, steps: &str) -> Option<PathBuf> {
        if let Some(folder) = &self.logs {
            let path = folder.join(format!("{name}.dyn"));
            return write_file(&path, steps).ok().map(|()| path);
        }
        let file = tempfile::Builder::new().prefix(&format!("{name}-")).suffix(".dyn").tempfile();
        let (mut file, path) = file.ok()?.keep().ok()?;
        file.write_all(steps.as_bytes()).ok().map(|()| path)
    }

    async fn replay(&self, submission: &Submission, script: &Script) -> Outcome {
        let mut rules = Staleness::BOTH.to_vec();
        for (key, value) in &script.setup.keys {
            rules.retain(|rule| key == "versioning" && rule.name() == value);
        }
        if rules.is_empty() {
            let cure = "a replay's cluster takes only nodes, r, w, and versioning=vector or vector_lenient";
            return Err(Trouble::Usage(cure.into()));
        }
        let played =
            tokio::time::timeout(self.time_limit, replay(submission, script, &rules)).await;
        let (run, wrong) = played
            .unwrap_or(Err("the time limit was reached".into()))
            .map_err(Trouble::Incomplete)?;
        let verdict = match &wrong {
            Some(wrong) => report::evidence(&run, wrong),
            None => "Every reply was right.".into(),
        };
        print(verdict + &report::output_excerpt(&run.output));
        if let Some(path) = &self.html {
            write_file(path, report::replay_page(&run, wrong.as_ref()))?;
        }
        if let Some(folder) = &self.logs {
            write_file(&folder.join("replay.log"), report::log(&run))?;
        }
        Ok(wrong.is_none())
    }

    fn scenarios(&self) -> Result<Vec<Scenario>, String> {
        let mut scenarios = rubric::scenarios(self.seed);
        scenarios.retain(|scenario| !self.named_only || scenario.rule.is_some());
        scenarios
            .retain(|scenario| scenario.name.contains(self.only.as_deref().unwrap_or_default()));
        if scenarios.iter().all(|scenario| self.weights[scenario.item as usize] == 0.0) {
            return Err(format!(
                "--only names no scenario with points; try one of {}",
                Item::ALL.map(Item::name).join(", ")
            ));
        }
        Ok(scenarios)
    }
}
