//! From a submission and its scenarios to a report.

use std::time::Duration;

use futures::{StreamExt, stream};
use indicatif::ProgressBar;
use tokio::time::{Instant, timeout_at};

use super::{
    example, habits, machine,
    session::Session,
    submission::{NoCluster, Submission},
};
use crate::{
    grading::{
        judge::{Run, Staleness},
        mistakes::{Diagnosis, Finding, Outcome, Review, Trial},
        report::{Grade, Incomplete, Report, Scheme, Status, causes},
        rubric::{Rule, Scenario},
    },
    script::{Script, Setup},
};

pub struct Grader {
    pub submission: Submission,
    pub scheme: Scheme,
    /// Clusters that run at once. Without a number, as many as suit the machine.
    pub jobs: Option<usize>,
    /// For all but the examples. If it is reached, there is no score.
    pub time_limit: Duration,
    pub shrink_time: Duration,
    /// For trying every order, in all scenarios that ask for it together.
    pub order_time: Duration,
    pub progress: ProgressBar,
    /// How many submissions are graded at the same time, if this is one of a class.
    pub company: Option<usize>,
}

impl Grader {
    pub async fn grade(&self, scenarios: &[Scenario]) -> Report {
        let started = Instant::now();
        let grade = self.examine(scenarios, started + self.time_limit).await;
        self.progress.finish_and_clear();
        Report { grade, time: started.elapsed() }
    }

    async fn examine(
        &self,
        scenarios: &[Scenario],
        deadline: Instant,
    ) -> Result<Grade, Incomplete> {
        self.progress.set_message("starting");
        let met = timeout_at(deadline, habits::meet(&self.submission)).await;
        let examiner = match met.map_err(|_| self.lateness())? {
            Ok(examiner) => examiner,
            Err(failure) => return self.without_cluster(scenarios, failure),
        };
        let company = self.company.unwrap_or(1);
        let suiting = machine::jobs(examiner.footprint, examiner.pace().latency, company);
        let (jobs, staleness) = (self.jobs.unwrap_or(suiting), examiner.reading.staleness);
        let mut session = Session::new(examiner, scenarios, jobs, self.progress.clone());
        session.logs_progress = self.company.is_none() && self.progress.is_hidden();

        let examined = timeout_at(deadline, session.examine(self.order_time)).await;
        let Review { mut diagnosis, outcomes, .. } =
            match examined.unwrap_or_else(|_| Err(self.lateness())) {
                Ok(review) => review,
                Err(reason) => {
                    let Review { diagnosis, outcomes, .. } = session.diagnose();
                    let mut causes = causes(scenarios, &diagnosis, &outcomes, staleness);
                    causes.retain(|cause| cause.finding.is_certain);
                    return Err(Incomplete { reason, causes });
                }
            };
        self.progress.set_message("shrinking");
        let (deadline, all) = (Instant::now() + self.shrink_time, diagnosis.findings.clone());
        let improve = |(index, finding)| {
            example::improve(&session.examiner, finding, &all[..index], deadline)
        };
        stream::iter(diagnosis.findings.iter_mut().enumerate())
            .for_each_concurrent(jobs, improve)
            .await;
        let grade = self.scheme.grade(scenarios, &diagnosis, outcomes, staleness);
        Ok(Grade { orders: session.orders, ..grade })
    }

    fn lateness(&self) -> String {
        format!(
            "the time limit of {} was reached before all scenarios were judged; give a longer --time-limit",
            humantime::format_duration(self.time_limit)
        )
    }

    fn without_cluster(
        &self,
        scenarios: &[Scenario],
        failure: NoCluster,
    ) -> Result<Grade, Incomplete> {
        let (status, sentence) = match failure {
            NoCluster::DidNotBuild(..) => (Status::DidNotBuild, "The submission does not build."),
            _ => (Status::DidNotStart, "The cluster does not start."),
        };
        let script = Script { setup: Setup::new(3, 1, 1), steps: Vec::new() };
        let run: Run = failure.into_run(script.clone())?;
        let trial = Trial::new(run, Staleness::Vector, true);
        let seen = Finding::as_seen(Rule::Stores, &script, &trial, &trial.violations[0]);
        let findings = vec![Finding { sentence: sentence.into(), ..seen }];
        let failed = |_| Outcome { failure: Some((0, trial.run.clone())), ..Outcome::default() };
        let (diagnosis, outcomes) =
            (Diagnosis { findings, ..Diagnosis::default() }, scenarios.iter().map(failed));
        Ok(Grade {
            status,
            ..self.scheme.grade(scenarios, &diagnosis, outcomes.collect(), Staleness::Vector)
        })
    }
}
