//! From a submission and its scenarios to a report.

use std::time::Duration;

use futures::{StreamExt, stream};
use indicatif::ProgressBar;
use tokio::time::{Instant, timeout_at};

use super::{
    examiner::{Examined, Examiner},
    example, habits, machine, remote, ring,
    session::Session,
    submission::{NoCluster, Submission},
};
use crate::{
    grading::{
        judge::{Run, Staleness},
        mistakes::{Diagnosis, Finding, Outcome, Review, Trial, diagnose_ring},
        report::{Cause, Grade, Incomplete, Report, Scheme, Status, causes},
        rubric::{Item, Rule, Scenario},
    },
    script::{Script, Setup},
};

pub struct Grader {
    pub submission: Submission,
    pub scheme: Scheme,
    /// The staleness rule that the assignment asks for, unless it allows both.
    pub staleness: Option<Staleness>,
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
    /// The scenarios of part three must come after the others, and those of `remote` last.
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
        if scenarios.is_empty() {
            return Ok(self.scheme.grade_of_tests_alone());
        }
        self.progress.set_message("starting");
        let met = timeout_at(deadline, habits::meet(&self.submission)).await;
        let mut examiner = match met.map_err(|_| self.lateness())? {
            Ok(examiner) => examiner,
            Err(failure) => return self.without_cluster(scenarios, failure),
        };
        let other_rule = self.other_staleness_rule(&examiner).await?;
        examiner.reading.stage = self.scheme.rubric.last_stage();
        let company = self.company.unwrap_or(1);
        let suiting = machine::jobs(examiner.footprint, examiner.pace().latency, company);
        let (jobs, staleness) = (self.jobs.unwrap_or(suiting), examiner.reading.staleness);
        let (modelled, remote) =
            scenarios.split_at(scenarios.partition_point(|own| own.item != Item::Remote));
        let (modelled, of_the_ring) =
            modelled.split_at(modelled.partition_point(|own| !own.script.setup.is_ring()));
        let mut session = Session::new(examiner, modelled, jobs, self.progress.clone());
        session.logs_progress = self.company.is_none() && self.progress.is_hidden();

        let examination = async {
            let mut review = session.examine(self.order_time).await?;
            let (Review { diagnosis, outcomes, .. }, examiner) = (&mut review, &session.examiner);
            if !of_the_ring.is_empty() {
                let trials = ring::examine(examiner, of_the_ring, jobs, &self.progress).await?;
                outcomes.extend(diagnose_ring(of_the_ring, &trials, outcomes.len(), diagnosis));
            }
            if !remote.is_empty() {
                outcomes.extend(
                    remote::examine(examiner, remote, outcomes.len(), jobs, diagnosis).await?,
                );
            }
            Ok(review)
        };
        let examined = timeout_at(deadline, examination).await;
        let Review { mut diagnosis, outcomes, .. } = examined
            .unwrap_or_else(|_| Err(self.lateness()))
            .map_err(|reason| self.incomplete(reason, &session, scenarios))?;
        self.improve_examples(&session.examiner, &mut diagnosis, jobs).await;

        let is_stale_sound = diagnosis.findings.iter().all(|known| known.rule != Rule::Stale);
        let other_rule = other_rule.filter(|_| is_stale_sound).map(|own| diagnosis.add_apart(own));
        let mut grade = self.scheme.grade(scenarios, &diagnosis, outcomes, staleness);
        if let Some((index, wanted)) = other_rule.zip(self.staleness) {
            grade.causes[index].staleness = wanted;
        }
        Ok(Grade {
            orders: session.orders,
            is_our_node: session.examiner.manners.is_our_node,
            ..grade
        })
    }

    /// A submission that keeps to the other staleness rule is judged by that one, so that its choice
    /// costs once. This is the finding for that choice.
    async fn other_staleness_rule(&self, examiner: &Examiner) -> Examined<Option<Finding>> {
        let followed = examiner.reading.staleness;
        let Some(wanted) = self.staleness.filter(|wanted| *wanted != followed) else {
            return Ok(None);
        };
        let script = examiner.prepare(&habits::STALENESS_SCRIPT.parse()?);
        let trial = Trial::new(examiner.play_again(&script, Run::is_silent).await?, wanted, true);
        let wrong_anyway = trial.run.violations(followed);
        let mut differences = trial.violations.iter().filter(|wrong| !wrong_anyway.contains(wrong));
        let sentence = format!(
            "A put follows the staleness rule `{}`, and this assignment asks for `{}`.",
            followed.name(),
            wanted.name()
        );
        Ok(differences.next().map(|wrong| {
            let mut finding = Finding::as_seen(Rule::Stale, &script, &trial, wrong);
            example::cut_short(&mut finding);
            Finding { sentence, ..finding }
        }))
    }

    async fn improve_examples(&self, examiner: &Examiner, diagnosis: &mut Diagnosis, jobs: usize) {
        self.progress.set_message("shrinking");
        let (deadline, all) = (Instant::now() + self.shrink_time, diagnosis.findings.clone());
        let improve =
            |(index, finding)| example::improve(examiner, finding, &all[..index], deadline);
        let findings = diagnosis.findings.iter_mut().enumerate();
        // The examples of `remote` and of part three are as short as they can be.
        let modelled = findings
            .filter(|(_, finding)| finding.rule != Rule::Remote && !finding.rule.is_of_the_ring());
        stream::iter(modelled).for_each_concurrent(jobs, improve).await;
    }

    fn incomplete(&self, reason: String, session: &Session, scenarios: &[Scenario]) -> Incomplete {
        let Review { diagnosis, outcomes, .. } = session.diagnose();
        let mut causes =
            causes(scenarios, &diagnosis, &outcomes, session.examiner.reading.staleness);
        causes.retain(|Cause { finding, .. }| {
            finding.is_certain && self.scheme.rubric.counts(finding.rule)
        });
        Incomplete { reason, causes }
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
