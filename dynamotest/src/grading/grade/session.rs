//! Playing what the diagnosis asks for, side by side, until it asks for nothing more.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use indicatif::ProgressBar;
use tokio::{
    task::{JoinSet, spawn_blocking},
    time::Instant,
};

use super::{
    examiner::{Examined, Examiner},
    orders,
};
use crate::{
    grading::{
        judge::Run,
        mistakes::{Care, Diagnosis, Outcome, Trial, Trials, Want, diagnose},
        report::Orders,
        rubric::Scenario,
    },
    script::{Action, Script, Step, Wait},
};

pub struct Session {
    pub examiner: Arc<Examiner>,
    /// With their scripts as this submission is given them.
    scenarios: Vec<Scenario>,
    jobs: usize,
    progress: ProgressBar,
    /// A log has no bar, and gets a line now and then.
    pub logs_progress: bool,
    trials: Trials,
    pub orders: Vec<Orders>,
}

impl Session {
    pub fn new(
        examiner: Examiner,
        scenarios: &[Scenario],
        jobs: usize,
        progress: ProgressBar,
    ) -> Session {
        let prepared =
            |own: &Scenario| Scenario { script: examiner.prepare(&own.script), ..own.clone() };
        Session {
            scenarios: scenarios.iter().map(prepared).collect(),
            examiner: Arc::new(examiner),
            jobs,
            progress,
            logs_progress: false,
            trials: Trials::default(),
            orders: Vec::new(),
        }
    }

    /// What the runs so far show.
    pub fn diagnosis(&self) -> (Diagnosis, Vec<Outcome>) {
        let (diagnosis, outcomes, _) =
            diagnose(&self.scenarios, &self.trials, self.examiner.reading);
        (diagnosis, outcomes)
    }

    pub async fn examine(&mut self, order_time: Duration) -> Examined<()> {
        self.play_all_that_is_wanted().await?;
        self.search_orders(order_time).await?;
        self.play_all_that_is_wanted().await
    }

    async fn play_all_that_is_wanted(&mut self) -> Examined<()> {
        loop {
            let (.., mut wanted) = diagnose(&self.scenarios, &self.trials, self.examiner.reading);
            let mut seen = BTreeSet::new();
            wanted.retain(|want| seen.insert(want.script.to_string()));
            if wanted.is_empty() {
                return Ok(());
            }
            // What must wait begins first, so that the rest is played meanwhile.
            let uses_recover = self.examiner.pace().uses_recover;
            wanted.sort_by_key(|want| !has_to_wait(&want.script, uses_recover));
            self.play_side_by_side(wanted.into()).await?;
        }
    }

    /// Stops early at a run that changes what is wanted. After a call without a reply, every further
    /// script might wait as long.
    async fn play_side_by_side(&mut self, mut queue: VecDeque<Want>) -> Examined<()> {
        self.progress.set_message("playing");
        self.progress.set_length(self.progress.position() + queue.len() as u64);
        let (mut running, mut was_hasty) = (JoinSet::new(), false);
        loop {
            while running.len() < self.jobs
                && let Some(want) = queue.pop_front()
            {
                running.spawn(play(self.examiner.clone(), want));
            }
            let Some(played) = running.join_next().await else { break };
            let (want, trial) = played.map_err(|error| error.to_string())??;
            match want.care {
                Care::Screening if trial.fails() => queue.clear(),
                Care::Usual if trial.run.is_silent() => queue.clear(),
                Care::Confirming(fails) => was_hasty |= !fails(&trial),
                _ => {}
            }
            self.trials.insert(&want.script, trial);
            self.advance();
        }
        if was_hasty {
            // A failure has not come back, so the pace or the crowd may have caused it.
            self.examiner.slow_down();
            self.jobs = self.jobs.min(4).max(self.jobs / 2);
        }
        Ok(())
    }

    /// Tries every order of the scenarios that ask for it. One that fails is judged like a scenario.
    async fn search_orders(&mut self, budget: Duration) -> Examined<()> {
        self.progress.set_message("all orders");
        let staleness = self.examiner.reading.staleness;
        let fails = |run: &Run| run.verdict(staleness).is_err();
        // With a known mistake in the way, every order would fail or hang for that.
        let is_clear = |index: &usize| {
            self.trials.get(&self.scenarios[*index].script).is_some_and(|trial| !trial.fails())
        };
        let asking =
            (0..self.scenarios.len()).filter(|index| self.scenarios[*index].asks_for_every_order());
        let (clear, blocked): (Vec<usize>, Vec<usize>) = asking.partition(is_clear);
        let untried = |scenario| Orders { scenario, tried: 1, is_complete: false };
        self.orders = blocked.into_iter().map(untried).collect();
        let deadline = Instant::now() + budget;
        for (left, scenario) in clear.into_iter().enumerate().rev() {
            let share = deadline.duration_since(Instant::now()) / (left as u32 + 1);
            let script = &self.scenarios[scenario].script;
            let search = orders::search(&self.examiner, script, self.jobs, share, fails).await?;
            self.orders.push(Orders {
                scenario,
                tried: search.tried,
                is_complete: search.is_complete,
            });
            if let Some(run) = search.failure {
                let script = run.script.clone();
                self.trials.insert(&script, Trial::new(run, staleness, false));
                self.trials.failed_orders.push((scenario, script));
            }
        }
        self.orders.sort_by_key(|orders| orders.scenario);
        Ok(())
    }

    fn advance(&self) {
        self.progress.inc(1);
        if self.logs_progress && self.progress.position().is_multiple_of(50) {
            eprintln!("{} scripts played", self.progress.position());
        }
    }
}

async fn play(examiner: Arc<Examiner>, want: Want) -> Examined<(Want, Trial)> {
    let (script, staleness) = (&want.script, examiner.reading.staleness);
    let run = match &want.care {
        Care::Usual | Care::Screening => {
            examiner.play(script, examiner.pace(), examiner.manners).await?
        }
        Care::Impatient => examiner.play(script, examiner.pace(), examiner.impatient()).await?,
        Care::Confirming(fails) => {
            let has_failed = |run: &Run| fails(&Trial::new(run.clone(), staleness, true));
            examiner.play_again(script, has_failed).await?
        }
    };
    // Judging takes a moment, which must not stretch the calls of other clusters.
    let is_second = matches!(want.care, Care::Confirming(_));
    let trial = spawn_blocking(move || Trial::new(run, staleness, is_second)).await;
    Ok((want, trial.map_err(|error| error.to_string())?))
}

fn has_to_wait(script: &Script, uses_recover: bool) -> bool {
    script.steps.iter().any(|step| match step {
        Step::Call(call) => call.action == Action::Recover && !uses_recover,
        Step::Fault(fault) => fault.is_about_holding(),
        step => matches!(step, Step::Wait(Wait::Time(_) | Wait::Node(_))),
    })
}
