//! The grader: plays the rubric's scenarios on a submission, judges every reply against a model,
//! and shrinks what fails.

mod formats;
mod judge;
mod model;
mod plan;
mod reads;
mod report;
mod submission;
mod suite;
#[cfg(test)]
mod tests;

use std::time::Duration;

use futures::{StreamExt, stream};
use indicatif::ProgressBar;
use tokio::time::{Instant, timeout_at};

pub use formats::{gradescope_json, html_page, junit_xml};
pub use model::Staleness;
pub use plan::check_gradable;
pub use report::{Failure, Graded, Report};
pub use submission::Submission;
pub use suite::Suite;

use crate::{
    rubric::{Item, Scenario},
    script::{Script, Step, Wait},
    shrink::shrink,
};
use judge::Violation;
use plan::{Endings, tidy};
use submission::Run;

pub struct Grader {
    pub submission: Submission,
    /// One for each item. Only their proportions matter.
    pub weights: [f64; 5],
    /// The staleness rules that are accepted.
    pub rules: Vec<Staleness>,
    /// Clusters that run at once.
    pub jobs: usize,
    /// For playing all scenarios. Those that are not done by then fail.
    pub time_limit: Duration,
    /// For shrinking all failures.
    pub shrink_time: Duration,
    pub progress: ProgressBar,
}

impl Grader {
    pub async fn grade(&self, scenarios: Vec<Scenario>) -> Report {
        let started = Instant::now();
        self.progress.set_length(scenarios.len() as u64);
        self.progress.set_message("starting");
        let probed = self.submission.probe().await;
        let runs = match &probed {
            Ok(endings) => self.play_all(&scenarios, *endings).await,
            Err(cause) => vec![(Err(cause.clone()), Duration::ZERO); scenarios.len()],
        };

        // One rule must explain all scenarios. The submission gets the one that suits it best.
        let under = |staleness: &Staleness| {
            let grade =
                |(scenario, (run, time)): (&Scenario, &(Result<Run, String>, Duration))| Graded {
                    scenario: scenario.clone(),
                    time: *time,
                    failure: match run {
                        Ok(run) => run
                            .verdict(*staleness)
                            .err()
                            .map(|violation| Failure::Wrong(run.clone(), violation)),
                        Err(cause) => Some(Failure::NotPlayed(cause.clone())),
                    },
                };
            let graded = scenarios.iter().zip(&runs).map(grade).collect();
            let (submission, weights) = (self.submission.clone(), self.weights);
            Report { graded, staleness: *staleness, submission, weights, time: Duration::ZERO }
        };
        let reports = self.rules.iter().rev().map(under);
        let mut report =
            reports.max_by(|a, b| a.score().total_cmp(&b.score())).expect("a rule is accepted");
        if let Ok(endings) = probed {
            self.shrink_all(&mut report, endings).await;
        }
        self.progress.finish_and_clear();
        Report { time: started.elapsed(), ..report }
    }

    async fn play_all(
        &self,
        scenarios: &[Scenario],
        endings: Endings,
    ) -> Vec<(Result<Run, String>, Duration)> {
        self.progress.set_message("playing");
        let deadline = Instant::now() + self.time_limit;
        // What a node does when its crash runs out is only seen by letting it run out.
        let waits = |scenario: &Scenario| scenario.item == Item::Recovery && scenario.is_named;
        let sleeps = |scenario: &Scenario| {
            scenario.script.steps.iter().any(|step| matches!(step, Step::Wait(Wait::Time(_))))
        };
        let mut slow_first: Vec<(usize, &Scenario)> = scenarios.iter().enumerate().collect();
        slow_first.sort_by_key(|(_, scenario)| !(waits(scenario) || sleeps(scenario)));
        let play = |(index, scenario): (usize, &Scenario)| {
            let endings = if waits(scenario) { Endings::ByWaiting { seconds: 1 } } else { endings };
            let (submission, script, limit) =
                (self.submission.clone(), tidy(&scenario.script), self.time_limit);
            // A task each, so that judging one run does not stretch the timed crashes of another.
            let played = tokio::spawn(async move {
                let started = Instant::now();
                let late = format!("the grader's time limit of {limit:?} was reached first");
                let run = if started < deadline {
                    timeout_at(deadline, submission.run(&script, endings)).await.ok()
                } else {
                    None
                };
                (run.unwrap_or(Err(late)), started.elapsed())
            });
            async move { (index, played.await.expect("the grader does not panic")) }
        };
        let played = stream::iter(slow_first).map(play).buffer_unordered(self.jobs);
        let mut played: Vec<_> = played.inspect(|_| self.advance()).collect().await;
        played.sort_by_key(|(index, _)| *index);
        played.into_iter().map(|(_, run)| run).collect()
    }

    /// A log has no bar, and gets a line now and then.
    fn advance(&self) {
        self.progress.inc(1);
        if self.progress.is_hidden() && self.progress.position().is_multiple_of(20) {
            eprintln!("{} scenarios played", self.progress.position());
        }
    }

    /// Each item's shortest failure first, so that every item has a short one if time runs out.
    async fn shrink_all(&self, report: &mut Report, endings: Endings) {
        let deadline = Instant::now() + self.shrink_time;
        let mut failures = Vec::new();
        for graded in &mut report.graded {
            if let Some(Failure::Wrong(run, violation)) = &mut graded.failure {
                failures.push((&graded.scenario, run, violation));
            }
        }
        failures.sort_by_key(|(.., violation)| violation.step);
        let mut seen = [0; Item::ALL.len()];
        failures.sort_by_cached_key(|(scenario, ..)| {
            seen[scenario.item as usize] += 1;
            seen[scenario.item as usize]
        });
        self.progress.set_message("shrinking");
        self.progress.inc_length(failures.len() as u64);
        let staleness = report.staleness;
        let shrunk = stream::iter(failures).for_each_concurrent(
            self.jobs,
            |(scenario, run, violation)| async move {
                let start = up_to(&tidy(&scenario.script), violation);
                let fails = async |candidate: Script| {
                    let candidate = tidy(&candidate);
                    let smaller = self.submission.run_once(&candidate, endings).await.ok()?;
                    let found = smaller
                        .verdict(staleness)
                        .err()
                        .filter(|found| found.is_overrun == violation.is_overrun)?;
                    (*run, *violation) = (smaller, found);
                    Some(up_to(&candidate, violation))
                };
                if Instant::now() < deadline {
                    let _ = timeout_at(deadline, shrink(start, fails)).await;
                }
                run.script = up_to(&run.script, violation);
                self.progress.inc(1);
            },
        );
        shrunk.await;
    }
}

/// The script as far as the violation, with the calls that overlapped it.
fn up_to(script: &Script, violation: &Violation) -> Script {
    let mut overlaps = false;
    let end = script.steps.iter().enumerate().position(|(index, step)| {
        overlaps = match step {
            Step::Call(call) => overlaps || call.background,
            step => overlaps && *step != Step::Wait(Wait::Background),
        };
        index >= violation.step && !overlaps
    });
    script.with_steps(script.steps[..end.map_or(script.steps.len(), |end| end + 1)].to_vec())
}
