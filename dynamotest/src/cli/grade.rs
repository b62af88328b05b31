//! `dynamotest grade`.

use std::{ffi::OsString, path::PathBuf, time::Duration};

use humantime::parse_duration;

use super::{Outcome, Trouble, print, progress_bar, write_file};
use crate::{
    grade::{Grader, Staleness, Submission, check_gradable, gradescope_json, html_page, junit_xml},
    play::Protocol,
    rubric::{Item, Scenario, scenarios},
    script::Script,
};

pub const EQUAL_WEIGHTS: &str = "20,20,20,20,20";

#[derive(clap::Args)]
pub struct Grade {
    /// What the submission speaks
    #[arg(long, value_enum, default_value = "tarpc")]
    protocol: Protocol,
    /// Write the results in Gradescope's format
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write a page with a diagram of each failure
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// The points of the five rubric items. They are scaled to a total of 100
    #[arg(long, default_value = EQUAL_WEIGHTS, value_parser = weights)]
    weights: [f64; 5],
    /// Chooses the random scenarios
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Play only the scenarios whose names contain this, such as gossip::
    #[arg(long, value_name = "NAME")]
    only: Option<String>,
    /// Play only these steps, from a failure's report
    #[arg(long, value_name = "STEPS", conflicts_with_all = ["only", "json", "junit", "weights"])]
    replay: Option<Script>,
    /// Clusters to run at once
    #[arg(long, default_value_t = 12, value_parser = clap::value_parser!(u8).range(1..))]
    jobs: u8,
    /// How long a cluster may take to start
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = time)]
    start_timeout: Duration,
    /// How long one call may take
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = time)]
    call_timeout: Duration,
    /// How long all scenarios may take
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = time)]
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

impl Grade {
    pub async fn run(self) -> Outcome {
        let scenarios = self.scenarios().map_err(Trouble::Usage)?;
        let mut rules = Staleness::BOTH.to_vec();
        for (key, value) in self.replay.iter().flat_map(|script| &script.setup.keys) {
            rules.retain(|rule| key == "versioning" && rule.name() == value);
        }
        if rules.is_empty() {
            return Err(Trouble::Usage("a replay's cluster takes only nodes, r, w, and versioning=vector or vector_lenient".into()));
        }
        let Grade { command, protocol, start_timeout, call_timeout, .. } = self;
        let grader = Grader {
            submission: Submission { command, protocol, start_timeout, call_timeout },
            weights: self.weights,
            rules,
            jobs: self.jobs.into(),
            time_limit: self.time_limit,
            shrink_time: if self.replay.is_some() { Duration::ZERO } else { self.shrink_time },
            progress: progress_bar(0),
        };
        if grader.progress.is_hidden() {
            eprintln!("playing {} scenario(s), with seed {}", scenarios.len(), self.seed);
        }
        let report = grader.grade(scenarios).await;
        match (&self.replay, &report.graded[0].failure) {
            (Some(_), Some(failure)) => print(report.explain(failure)),
            (Some(_), None) => print("Every reply was right."),
            (None, _) => print(&report),
        }
        if let Some(path) = &self.json {
            write_file(path, format!("{:#}\n", gradescope_json(&report)))?;
        }
        if let Some(path) = &self.junit {
            write_file(path, junit_xml(&report))?;
        }
        if let Some(path) = &self.html {
            write_file(path, html_page(&report))?;
        }
        Ok(report.has_full_marks())
    }

    fn scenarios(&self) -> Result<Vec<Scenario>, String> {
        if let Some(script) = self.replay.clone() {
            check_gradable(&script)?;
            return Ok(vec![Scenario {
                item: Item::PutGet,
                name: "replay".into(),
                script,
                is_named: true,
            }]);
        }
        let mut scenarios = scenarios(self.seed);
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
