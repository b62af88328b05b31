//! Playing one script on a submission, in the way that suits it.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::{sync::OnceCell, time::Instant};

use super::{
    pace::{Pace, overrun},
    plan::plan,
    stage::Stage,
    submission::Submission,
};
use crate::{
    grading::{
        judge::{Reading, Run},
        rubric::tidy,
    },
    play::Manners,
    script::{Action, Call, Script, Step},
};

/// Mistakes that come and go must not make every start slower and slower.
const MOST_CAUTION: Duration = Duration::from_millis(500);
const CRASH_TRIES: u32 = 6;
/// A race does not go wrong every time, so it is tried this often, while that is quick.
const RACE_TRIES: usize = 10;
const RACE_TIME: Duration = Duration::from_secs(6);

/// A hang that has been confirmed need not be sat out again.
const IMPATIENT_TIMEOUT: Duration = Duration::from_millis(800);
/// How many times its limit a call gets, if the program was still waiting for a processor.
const BUSY_PATIENCE: u32 = 4;

/// An error says why the grader cannot go on. It is never the submission's fault.
pub type Examined<T> = Result<T, String>;

pub struct Examiner {
    pub submission: Submission,
    pub manners: Manners,
    pub reading: Reading,
    pub pace: Mutex<Pace>,
    /// The bytes of memory that a small cluster takes.
    pub footprint: u64,
    /// Whether its nodes call each other through relays, once that has been tried.
    pub follows_its_list: OnceCell<bool>,
}

impl Examiner {
    pub fn pace(&self) -> Pace {
        *self.pace.lock()
    }

    pub fn slow_down(&self) {
        let mut pace = self.pace.lock();
        pace.settle = pace.settle.max(pace.careful().settle.min(MOST_CAUTION));
    }

    pub fn impatient(&self) -> Manners {
        Manners { timeout: self.manners.timeout.min(IMPATIENT_TIMEOUT), ..self.manners }
    }

    /// A scenario's steps as this submission is given them. The judge takes the place of `expect`.
    pub fn prepare(&self, script: &Script) -> Script {
        let steps = script.steps.iter().filter(|step| !matches!(step, Step::Expect { .. }));
        let script = tidy(&script.with_steps(steps.cloned().collect()));
        self.reading.edition.adapt(&self.reading.narrow(&script))
    }

    /// Plays a script on a cluster of its own. If a crash runs out too soon for the script's calls,
    /// that is the grader's fault, and it tries again with longer ones.
    pub async fn play(&self, script: &Script, pace: Pace, manners: Manners) -> Examined<Run> {
        let mut costs: Vec<Duration> =
            (0..script.steps.len()).map(|step| pace.cost(script, step)).collect();
        for attempt in 1..=CRASH_TRIES {
            let planned = plan(script, pace.uses_recover, |step| {
                allowance(&script.steps[step], costs[step], attempt)
            });
            let mut run = self.play_as_planned(planned, pace, manners).await?;
            self.pace.lock().learn(&run);
            let Some(overrun) = overrun(&run) else { return Ok(run) };
            if run.verdict(self.reading.staleness).is_ok() {
                return Ok(run);
            } else if overrun.follows_a_late_end {
                run.transcript.0.retain(|played| played.step < overrun.step);
                return Ok(run);
            }
            let lately = self.pace();
            for played in &run.transcript.0 {
                let took = match run.script.steps[played.step] {
                    Step::Call(_) => (played.ended - played.began) / 2,
                    _ => lately.cost(script, played.step),
                };
                costs[played.step] = costs[played.step].max(took);
            }
        }
        Err("the machine is too unsteady to time a crash".into())
    }

    /// Plays a script with care, to see whether a failure comes back.
    pub async fn play_again(
        &self,
        script: &Script,
        has_failed: impl Fn(&Run) -> bool,
    ) -> Examined<Run> {
        self.play_again_with(script, self.manners, has_failed).await
    }

    pub async fn play_again_with(
        &self,
        script: &Script,
        manners: Manners,
        has_failed: impl Fn(&Run) -> bool,
    ) -> Examined<Run> {
        let manners = Manners { keeps_connections: manners.is_bridge, ..manners };
        let (started, mut tries) = (Instant::now(), 0);
        loop {
            let mut run = self.play(script, self.pace().careful(), manners).await?;
            if run.was_starved {
                let patient = Manners { timeout: BUSY_PATIENCE * manners.timeout, ..manners };
                run = self.play(script, self.pace().careful(), patient).await?;
            }
            tries += 1;
            let is_enough = tries >= RACE_TRIES || tries >= 2 && started.elapsed() > RACE_TIME;
            if has_failed(&run) || !script.has_races() || is_enough {
                return Ok(run);
            }
        }
    }

    pub async fn play_as_planned(
        &self,
        script: Script,
        pace: Pace,
        manners: Manners,
    ) -> Examined<Run> {
        let mut stage = match Stage::open(&self.submission, &script, pace, manners).await {
            Ok(stage) => stage,
            Err(failure) => return failure.into_run(script),
        };
        for step in &script.steps {
            if let Err(failure) = stage.play(step.clone()).await {
                return Ok(Run { output: stage.abandon().await, ..failure.into_run(script)? });
            }
        }
        Ok(stage.finish().await)
    }

    /// The same run with the messages between the nodes, if the submission lets relays show them
    /// and still fails in that way. No score depends on this.
    pub async fn illustrate(&self, run: &Run, fails: impl Fn(&Run) -> bool) -> Option<Run> {
        if run.traffic.is_some() || run.failed_start.is_some() {
            return None;
        }
        let manners = Manners { watches_messages: true, ..self.impatient() };
        let follows_its_list = self.follows_its_list.get_or_init(async || {
            let script = "cluster nodes=3 r=2 w=2; put k v at 0; gossip 0; get k at 0";
            let script = script.parse().expect("this is a script");
            let run = self.play_as_planned(script, self.pace(), manners).await;
            run.ok().and_then(|run| run.traffic).is_some_and(|traffic| !traffic.messages.is_empty())
        });
        if !*follows_its_list.await {
            return None;
        }
        let shown = self.play_as_planned(run.script.clone(), self.pace(), manners).await.ok()?;
        let is_faithful = overrun(&shown).is_none() && shown.traffic.as_ref()?.trouble.is_none();
        (is_faithful && fails(&shown)).then_some(shown)
    }
}

/// The time to allow for a step during a crash. A busy machine pauses at any moment, so what grows
/// from try to try is a margin for each crash. Were it a factor, the long crashes would take
/// minutes, and the short ones would still run out.
fn allowance(step: &Step, cost: Duration, attempt: u32) -> Duration {
    let margin = match step {
        Step::Call(Call { action: Action::Crash { .. }, .. }) => {
            Duration::from_millis(500) * ((1 << (attempt - 1)) - 1)
        }
        _ => Duration::ZERO,
    };
    margin + cost * if attempt == 1 { 2 } else { 4 }
}

#[test]
fn later_tries_lengthen_short_crashes_as_much_as_long_ones() {
    let script: Script = "crash 1; get k at 0; recover 1".parse().unwrap();
    for (cost, first, last) in [(1, 1, 17), (1000, 5, 24)] {
        for (attempt, seconds) in [(1, first), (CRASH_TRIES, last)] {
            let cost = Duration::from_millis(cost);
            let planned = plan(&script, false, |at| allowance(&script.steps[at], cost, attempt));
            let expected = format!("crash 1 for {seconds}s; get k at 0; wait for 1");
            assert_eq!(planned, expected.parse().unwrap());
        }
    }
}
