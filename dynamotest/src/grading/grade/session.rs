//! Playing what the diagnosis asks for, side by side, until it asks for nothing more.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use indicatif::ProgressBar;
use tokio::{
    task::{JoinSet, spawn_blocking},
    time::{Instant, timeout},
};

use super::{
    examiner::{Examined, Examiner},
    orders,
};
use crate::{
    grading::{
        judge::Run,
        mistakes::{Care, Review, Trial, Trials, Want, diagnose},
        report::Orders,
        rubric::Scenario,
    },
    script::{Action, Script, Step, Wait},
};

/// How long slow runs are waited for, before the diagnosis goes on without them.
const LULL: Duration = Duration::from_millis(400);

#[derive(Default)]
struct Running {
    tasks: JoinSet<Examined<(Want, Trial)>>,
    /// Their texts.
    scripts: BTreeSet<String>,
}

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
    pub fn diagnose(&self) -> Review {
        diagnose(&self.scenarios, &self.trials, self.examiner.reading)
    }

    pub async fn examine(&mut self, order_time: Duration) -> Examined<Review> {
        let review = self.play_all_that_is_wanted().await?;
        self.search_orders(order_time).await?;
        if self.trials.failed_orders.is_empty() {
            Ok(review)
        } else {
            self.play_all_that_is_wanted().await
        }
    }

    async fn play_all_that_is_wanted(&mut self) -> Examined<Review> {
        self.progress.set_message("playing");
        let mut running = Running::default();
        loop {
            let mut review = self.diagnose();
            if review.wanted.is_empty() {
                return Ok(review);
            }
            let mut planned = running.scripts.clone();
            review.wanted.retain(|want| planned.insert(want.script.to_string()));
            // What must wait begins first, so that the rest is played meanwhile.
            let uses_recover = self.examiner.pace().uses_recover;
            review.wanted.sort_by_key(|want| !has_to_wait(&want.script, uses_recover));
            self.progress.set_length(self.progress.position() + planned.len() as u64);
            self.play_side_by_side(review.wanted.into(), &mut running).await?;
        }
    }

    /// Returns when there is news and nothing left to start. Slow runs go on meanwhile.
    async fn play_side_by_side(
        &mut self,
        mut queue: VecDeque<Want>,
        running: &mut Running,
    ) -> Examined<()> {
        let mut has_news = false;
        loop {
            while running.tasks.len() < self.jobs
                && let Some(want) = queue.pop_front()
            {
                running.scripts.insert(want.script.to_string());
                running.tasks.spawn(play(self.examiner.clone(), want));
            }
            let patience = if has_news && queue.is_empty() { LULL } else { Duration::MAX };
            let Ok(Some(played)) = timeout(patience, running.tasks.join_next()).await else {
                return Ok(());
            };
            let (want, trial) = played.map_err(|error| error.to_string())??;
            match want.care {
                Care::Screening if trial.fails() => queue.clear(),
                // Every further script might wait as long for a reply.
                Care::Usual if trial.run.is_silent() => queue.clear(),
                Care::Confirming(fails) if !fails(&trial) => self.slow_down(),
                _ => {}
            }
            running.scripts.remove(&want.script.to_string());
            self.trials.insert(&want.script, trial);
            self.advance();
            has_news = true;
        }
    }

    /// A failure has not come back, so the pace or the crowd may have caused it.
    fn slow_down(&mut self) {
        self.examiner.slow_down();
        self.jobs = self.jobs.min(4).max(self.jobs - 1);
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
