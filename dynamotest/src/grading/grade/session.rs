//! Playing what the diagnosis asks for, side by side, until it asks for nothing more.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use indicatif::ProgressBar;
use tokio::{
    sync::Semaphore,
    task::{JoinSet, spawn_blocking},
    time::timeout,
};

use super::{
    examiner::{Examined, Examiner},
    orders::{self, Search},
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
    /// One for each cluster that may run, be it of a scenario or of an order.
    slots: Arc<Semaphore>,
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
            slots: Arc::new(Semaphore::new(jobs)),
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

    /// The orders of messages are tried meanwhile, since the scenarios spend much time waiting.
    pub async fn examine(&mut self, order_time: Duration) -> Examined<Review> {
        let (examiner, scenarios, slots) =
            (self.examiner.clone(), self.scenarios.clone(), self.slots.clone());
        let searching = orders::search_all(&examiner, &scenarios, &slots, order_time);
        let (review, searches) = tokio::try_join!(self.play_all_that_is_wanted(), searching)?;
        for (scenario, Search { tried, is_complete, failure }) in searches {
            self.orders.push(Orders { scenario, tried, is_complete });
            if let Some(run) = failure {
                let script = run.script.clone();
                self.trials.insert(&script, Trial::new(run, examiner.reading.staleness, false));
                self.trials.failed_orders.push((scenario, script));
            }
        }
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
                running.tasks.spawn(play(self.examiner.clone(), self.slots.clone(), want));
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

    fn advance(&self) {
        self.progress.inc(1);
        if self.logs_progress && self.progress.position().is_multiple_of(50) {
            eprintln!("{} scripts played", self.progress.position());
        }
    }
}

async fn play(
    examiner: Arc<Examiner>,
    slots: Arc<Semaphore>,
    want: Want,
) -> Examined<(Want, Trial)> {
    let _slot = slots.acquire().await;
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
