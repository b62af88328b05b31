//! From a submission and its scenarios to a report.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use futures::future::join_all;
use indicatif::ProgressBar;
use tokio::time::{Instant, timeout};

use super::{
    company::Company,
    examiner::{Examined, Examiner},
    example, habits, machine,
    session::{Session, Trial},
    submission::{NoCluster, Submission},
};
use crate::{
    grading::{
        judge::{Case, Diagnosis, Finding, Run, Slip, Staleness, abilities},
        report::{Cause, Grade, Orders, Report, ScenarioResult, Scheme},
        rubric::{Ability, Rule, Scenario},
    },
    script::{Script, Setup},
};

/// For playing each example once more, through relays.
const ILLUSTRATION_TIME: Duration = Duration::from_secs(15);

pub struct Grader {
    pub submission: Submission,
    pub scheme: Scheme,
    /// Clusters that run at once. Without a number, as many as suit the machine.
    pub jobs: Option<usize>,
    /// For all but shrinking. If it is reached, there is no score.
    pub time_limit: Duration,
    pub shrink_time: Duration,
    /// For trying every order, in all scenarios that ask for it together.
    pub order_time: Duration,
    pub progress: ProgressBar,
    /// The other submissions that are graded at the same time, if any.
    pub company: Option<Arc<Company>>,
}

#[allow(clippy::large_enum_variant, reason = "there is only one")]
enum Examination {
    Done(Arc<Examiner>, Vec<Trial>, Diagnosis, Vec<Orders>),
    NoCluster(Slip, Run),
}

impl Grader {
    pub async fn grade(&self, scenarios: &[Scenario]) -> Report {
        let started = Instant::now();
        let late = format!(
            "the time limit of {} was reached before all scenarios were judged; give a longer --time-limit",
            humantime::format_duration(self.time_limit)
        );
        let grade = match timeout(self.time_limit, self.examine(scenarios))
            .await
            .unwrap_or(Err(late))
        {
            Ok(Examination::Done(examiner, trials, diagnosis, orders)) => {
                Ok(Grade { orders, ..self.explain(scenarios, &examiner, trials, &diagnosis).await })
            }
            Ok(Examination::NoCluster(slip, run)) => Ok(self.without_cluster(scenarios, slip, run)),
            Err(cause) => Err(cause),
        };
        self.progress.finish_and_clear();
        Report { grade, time: started.elapsed() }
    }

    async fn examine(&self, scenarios: &[Scenario]) -> Examined<Examination> {
        self.progress.set_message("starting");
        let examiner = match habits::meet(&self.submission).await {
            Ok(examiner) => Arc::new(examiner),
            Err(failure) => {
                let has_built = !matches!(failure, NoCluster::DidNotBuild(..));
                let run =
                    failure.into_run(Script { setup: Setup::new(3, 1, 1), steps: Vec::new() })?;
                return Ok(Examination::NoCluster(
                    if has_built { Slip::DoesNotStart } else { Slip::DoesNotBuild },
                    run,
                ));
            }
        };
        let company = self.company.clone().unwrap_or_else(|| Arc::new(Company::new(1)));
        let suiting = || machine::jobs(examiner.footprint, examiner.pace().latency, company.size);
        let jobs = self.jobs.unwrap_or_else(suiting);
        let mut session =
            Session::new(examiner.clone(), scenarios, jobs, company, self.progress.clone());
        session.logs_progress = self.company.is_none() && self.progress.is_hidden();
        let mut diagnosis = session.examine().await?;
        let orders = session.search_orders(scenarios, &diagnosis, self.order_time).await?;
        if !orders.is_empty() {
            diagnosis = session.examine().await?;
        }
        Ok(Examination::Done(examiner, session.trials, diagnosis, orders))
    }

    async fn explain(
        &self,
        scenarios: &[Scenario],
        examiner: &Examiner,
        trials: Vec<Trial>,
        diagnosis: &Diagnosis,
    ) -> Grade {
        let causes = diagnosis.findings.iter().map(|finding| cause_of(finding, &trials)).collect();
        let mut seen: BTreeSet<_> =
            trials.iter().flat_map(|trial| abilities(trial.case.run())).collect();
        if diagnosis.slips.iter().any(|slip| slip.rule() == Rule::UsesList) {
            // What goes past the relays cannot be lost or held, so nothing is known of the rest.
            seen.remove(&Ability::FollowsItsList);
        }
        let (points, mut causes) = self.scheme.score(scenarios, causes, &seen);

        self.progress.set_message("shrinking");
        let deadline = Instant::now() + self.shrink_time;
        let shorten = async |cause: &mut Cause| {
            let found = diagnosis.findings.iter().find(|finding| finding.rule == cause.rule);
            let Some(finding) = found else { return };
            let script = &trials[clearest(finding, &trials)].script;
            let evidence = (cause.example.clone(), cause.violation.clone());
            (cause.example, cause.violation) =
                example::shortest(examiner, diagnosis, cause.rule, script, evidence, deadline)
                    .await;
            let kind = std::mem::discriminant(&cause.violation.symptom);
            let fails = |run: &Run| {
                let wrong = diagnosis.breach(cause.rule, &Case::new(run.clone()))?;
                (std::mem::discriminant(&wrong.symptom) == kind).then_some(wrong)
            };
            let illustrated =
                timeout(ILLUSTRATION_TIME, examiner.illustrate(&cause.example, fails));
            if let Ok(Some(evidence)) = illustrated.await {
                (cause.example, cause.violation) = evidence;
            }
        };
        join_all(causes.iter_mut().map(shorten)).await;

        let mut results: Vec<ScenarioResult> =
            scenarios.iter().cloned().map(ScenarioResult::new).collect();
        for trial in trials {
            let result = &mut results[trial.scenario];
            (result.time, result.was_played) = (result.time + trial.case.run().time, true);
            if trial.case.fails(diagnosis.staleness) && result.failed_run.is_none() {
                result.failed_run = Some(trial.case.run().clone());
            }
        }
        Grade { staleness: diagnosis.staleness, points, causes, results, orders: Vec::new() }
    }

    fn without_cluster(&self, scenarios: &[Scenario], slip: Slip, run: Run) -> Grade {
        let staleness = Staleness::Vector;
        let cause = run.verdict(staleness, &[]).err().map(|violation| Cause {
            explained: (0..scenarios.len()).collect(),
            ..Cause::new(Rule::Stores, vec![slip], 0, run.clone(), violation)
        });
        let (points, causes) =
            self.scheme.score(scenarios, cause.into_iter().collect(), &BTreeSet::new());
        let mut results: Vec<ScenarioResult> =
            scenarios.iter().cloned().map(ScenarioResult::new).collect();
        results[0].failed_run = Some(run);
        Grade { staleness, points, causes, results, orders: Vec::new() }
    }
}

/// The index of the trial to show: the simplest that was confirmed.
fn clearest(finding: &Finding, trials: &[Trial]) -> usize {
    let confirmed = finding.witnesses.iter().find(|(trial, _)| trials[*trial].was_alone);
    confirmed.unwrap_or(&finding.witnesses[0]).0
}

fn cause_of(finding: &Finding, trials: &[Trial]) -> Cause {
    let Finding { rule, slips, witnesses } = finding;
    let shown = clearest(finding, trials);
    let violation =
        witnesses.iter().find(|(trial, _)| *trial == shown).unwrap_or(&witnesses[0]).1.clone();
    // A deadlock or a death is in the slip. Whether a write is lost shows best in the simplest run.
    let is_grave = violation.symptom.is_grave() || slips.iter().any(|slip| slip.is_grave());
    let explained = witnesses.iter().map(|(trial, _)| trials[*trial].scenario).collect();
    let (scenario, run) = (trials[shown].scenario, trials[shown].case.run().clone());
    Cause { is_grave, explained, ..Cause::new(*rule, slips.clone(), scenario, run, violation) }
}
