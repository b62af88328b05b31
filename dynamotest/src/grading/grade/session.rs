//! Deciding what to play next, until every broken rule is known and confirmed.
//!
//! Scenarios are played side by side. Each broken rule then needs one run that breaks it when
//! played alone; if none does, timing was to blame. Scenarios that a slip has cut short or blurred
//! are played once more, steered clear of that slip, so that the other rules are still judged.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use indicatif::ProgressBar;
use tokio::task::JoinSet;

use super::{
    company::Company,
    examiner::{Examined, Examiner},
    orders,
    plan::{tidy, without_expectations},
};
use crate::{
    grading::{
        judge::{Case, Diagnosis, Finding, Run, Staleness, diagnose, steer},
        report::Orders,
        rubric::Scenario,
    },
    script::{Action, Script, Step, Wait},
};

/// A scenario, or what was left of it after steering, and how it went.
pub struct Trial {
    pub scenario: usize,
    pub script: Script,
    pub case: Case,
    pub was_alone: bool,
}

impl Trial {
    fn new(scenario: usize, script: Script, run: Run, was_alone: bool) -> Trial {
        let case = Case::new(run);
        // Judged at once, while other clusters are still playing.
        for rule in Staleness::BOTH {
            case.fails(rule);
        }
        Trial { scenario, script, case, was_alone }
    }
}

pub struct Session {
    examiner: Arc<Examiner>,
    scripts: Vec<Script>,
    /// The indices of the scenarios whose steps students may not see.
    hidden: BTreeSet<usize>,
    jobs: usize,
    company: Arc<Company>,
    progress: ProgressBar,
    /// A log has no bar, and gets a line now and then.
    pub logs_progress: bool,
    pub trials: Vec<Trial>,
}

impl Session {
    pub fn new(
        examiner: Arc<Examiner>,
        scenarios: &[Scenario],
        jobs: usize,
        company: Arc<Company>,
        progress: ProgressBar,
    ) -> Session {
        let scripts = scenarios
            .iter()
            .map(|scenario| tidy(&without_expectations(&scenario.script)))
            .collect();
        let hidden = (0..scenarios.len()).filter(|index| scenarios[*index].is_hidden).collect();
        Session {
            examiner,
            scripts,
            hidden,
            jobs,
            company,
            progress,
            logs_progress: false,
            trials: Vec::new(),
        }
    }

    pub async fn examine(&mut self) -> Examined<Diagnosis> {
        loop {
            let diagnosis =
                diagnose(&self.trials.iter().map(|trial| &trial.case).collect::<Vec<_>>());
            let wanted = self.wanted(&diagnosis);
            // A suspected hang is confirmed before it steers others. The rest can wait to the end.
            let is_urgent = |finding: &&Finding| {
                wanted.is_empty() || finding.witnesses[0].1.symptom.is_silence()
            };
            let is_in_doubt = |finding: &&Finding| {
                !finding.witnesses.iter().any(|(trial, _)| self.trials[*trial].was_alone)
            };
            match diagnosis.findings.iter().filter(is_in_doubt).find(is_urgent) {
                Some(finding) => self.confirm(&diagnosis, finding).await?,
                None if wanted.is_empty() => return Ok(diagnosis),
                None => self.play_side_by_side(wanted).await?,
            }
        }
    }

    /// The scripts that are still to be played, the slow ones first.
    fn wanted(&self, diagnosis: &Diagnosis) -> VecDeque<(usize, Script)> {
        let avoided = diagnosis.situations_to_avoid();
        let mut wanted = Vec::new();
        for (scenario, whole) in self.scripts.iter().enumerate() {
            let trials = || self.trials.iter().filter(|trial| trial.scenario == scenario);
            if trials()
                .any(|trial| trial.script == *whole && !trial.case.fails(diagnosis.staleness))
            {
                continue;
            }
            let script = tidy(&steer(whole, &avoided, diagnosis.staleness));
            if !script.steps.is_empty() && trials().all(|trial| trial.script != script) {
                wanted.push((scenario, script));
            }
        }
        let uses_recover = self.examiner.pace().uses_recover;
        wanted.sort_by_key(|(_, script)| !has_to_wait(script, uses_recover));
        wanted.into()
    }

    /// Stops early at a call without a reply: every further scenario might wait as long for it.
    async fn play_side_by_side(&mut self, mut queue: VecDeque<(usize, Script)>) -> Examined<()> {
        self.progress.set_message("playing");
        self.progress.set_length(self.progress.position() + queue.len() as u64);
        let mut running = JoinSet::new();
        loop {
            while running.len() < self.jobs
                && let Some((scenario, script)) = queue.pop_front()
            {
                let (examiner, company) = (self.examiner.clone(), self.company.clone());
                running.spawn(async move {
                    let _shared = company.share().await;
                    let run = examiner.play(&script, examiner.pace()).await?;
                    // Judging takes a moment, which must not stretch the calls of other clusters.
                    let judged = tokio::task::spawn_blocking(move || {
                        Trial::new(scenario, script, run, false)
                    });
                    judged.await.map_err(|error| error.to_string())
                });
            }
            let Some(trial) = running.join_next().await else { return Ok(()) };
            let trial = trial.map_err(|error| error.to_string())??;
            if trial.case.run().is_silent() {
                queue.clear();
            }
            self.trials.push(trial);
            self.advance();
        }
    }

    async fn confirm(&mut self, diagnosis: &Diagnosis, finding: &Finding) -> Examined<()> {
        self.progress.set_message("confirming");
        // It becomes the example, so one that the student may see is best.
        let is_shown =
            |(trial, _): &&(usize, _)| !self.hidden.contains(&self.trials[*trial].scenario);
        let (witness, wrong) =
            finding.witnesses.iter().find(is_shown).unwrap_or(&finding.witnesses[0]);
        let witness = *witness;
        let was_asleep = self.trials[witness].case.run().hung_asleep;
        let (scenario, script) =
            (self.trials[witness].scenario, self.trials[witness].script.clone());
        let has_failed =
            |run: &Run| diagnosis.breach(finding.rule, &Case::new(run.clone())).is_some();
        let mut run = self.examiner.play_again(&script, has_failed).await?;
        // Other submissions can delay a reply, but they cannot change one, nor put a program to sleep.
        let is_doubtful = wrong.symptom.is_lateness() && !(run.hung_asleep && was_asleep);
        if self.company.size > 1 && is_doubtful && has_failed(&run) {
            let _alone = self.company.be_alone().await;
            run = self.examiner.play_again(&script, has_failed).await?;
        }
        let came_back = has_failed(&run);
        self.trials[witness] = Trial::new(scenario, script, run, true);
        if !came_back {
            // The others may have failed for the same reason. They are played again, more gently.
            let others: BTreeSet<usize> = finding
                .witnesses
                .iter()
                .map(|(trial, _)| *trial)
                .filter(|trial| *trial != witness)
                .collect();
            for other in others.into_iter().rev() {
                self.trials.remove(other);
            }
            let careful = self.examiner.pace().careful();
            *self.examiner.pace.lock() = careful;
            self.jobs = self.jobs.min(4).max(self.jobs / 2);
        }
        Ok(())
    }

    /// Tries every order of the scenarios that ask for it. A failing order becomes a trial, which
    /// is yet to be confirmed.
    pub async fn search_orders(
        &mut self,
        scenarios: &[Scenario],
        diagnosis: &Diagnosis,
        budget: Duration,
    ) -> Examined<Vec<Orders>> {
        self.progress.set_message("all orders");
        let fails = |run: &Run| run.verdict(diagnosis.staleness, &diagnosis.slips).is_err();
        // With a known mistake in the way, every order would fail or hang for that.
        let is_clear = |scenario: &usize| {
            self.trials.iter().any(|trial| {
                trial.script == self.scripts[*scenario] && !trial.case.fails(diagnosis.staleness)
            })
        };
        let asking = (0..scenarios.len()).filter(|index| scenarios[*index].asks_for_every_order());
        let (clear, blocked): (Vec<usize>, Vec<usize>) = asking.partition(is_clear);
        let untried = |scenario| Orders { scenario, tried: 1, is_complete: false };
        let mut all: Vec<Orders> = blocked.into_iter().map(untried).collect();
        let deadline = tokio::time::Instant::now() + budget;
        for (done, scenario) in clear.iter().copied().enumerate().rev() {
            let share = deadline.duration_since(tokio::time::Instant::now()) / (done as u32 + 1);
            let _shared = self.company.share().await;
            let script = &self.scripts[scenario];
            let search = orders::search(&self.examiner, script, self.jobs, share, fails).await?;
            all.push(Orders { scenario, tried: search.tried, is_complete: search.is_complete });
            self.trials.extend(
                search.failure.map(|run| Trial::new(scenario, run.script.clone(), run, false)),
            );
        }
        all.sort_by_key(|orders| orders.scenario);
        Ok(all)
    }

    fn advance(&self) {
        self.progress.inc(1);
        if self.logs_progress && self.progress.position().is_multiple_of(20) {
            eprintln!("{} scenarios played", self.progress.position());
        }
    }
}

fn has_to_wait(script: &Script, uses_recover: bool) -> bool {
    script.steps.iter().any(|step| match step {
        Step::Call(call) => call.action == Action::Recover && !uses_recover,
        Step::Fault(fault) => fault.is_about_holding(),
        step => matches!(step, Step::Wait(Wait::Time(_) | Wait::Node(_))),
    })
}
