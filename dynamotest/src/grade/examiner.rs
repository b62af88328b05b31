//! Playing one script on a submission, in the way that suits it.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::{
    pace::{Pace, overrun},
    plan::plan,
    submission::{Launched, NoCluster, Submission},
};
use crate::{
    judge::{Run, Staleness},
    play::{Manners, Sockets, World, play},
    script::{Script, Step},
};

/// Each try doubles the time that the crashes allow.
const CRASH_TRIES: u32 = 6;
/// A race does not go wrong every time, so it is tried this often, while that is quick.
const RACE_TRIES: usize = 10;
const RACE_TIME: Duration = Duration::from_secs(6);

/// An error says why the grader cannot go on. It is never the submission's fault.
pub type Examined<T> = Result<T, String>;

pub struct Examiner {
    pub submission: Submission,
    pub manners: Manners,
    pub pace: Mutex<Pace>,
    /// The bytes of memory that a small cluster takes.
    pub footprint: u64,
}

impl Examiner {
    pub fn pace(&self) -> Pace {
        *self.pace.lock()
    }

    /// Plays a script on a cluster of its own. If a crash runs out too soon for the script's calls,
    /// that is the grader's fault, and it tries again with longer ones.
    pub async fn play(&self, script: &Script, pace: Pace) -> Examined<Run> {
        let mut costs: Vec<Duration> =
            (0..script.steps.len()).map(|step| pace.cost(script, step)).collect();
        for attempt in 1..=CRASH_TRIES {
            let planned = plan(script, pace.uses_recover, |step| costs[step] * (1 << attempt));
            let mut run = self.play_as_planned(planned, pace, self.manners).await?;
            self.pace.lock().learn(&run);
            let Some(overrun) = overrun(&run) else { return Ok(run) };
            if Staleness::BOTH.iter().all(|rule| run.verdict(*rule, &[]).is_ok()) {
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

    /// Plays a script with care, to see whether a failure comes back. The caller keeps other
    /// clusters away meanwhile.
    pub async fn play_again(
        &self,
        script: &Script,
        has_failed: impl Fn(&Run) -> bool,
    ) -> Examined<Run> {
        let is_race = script.calls().any(|call| call.background);
        let (started, mut tries) = (Instant::now(), 0);
        loop {
            let run = self.play(script, self.pace().careful()).await?;
            tries += 1;
            let is_enough = tries >= RACE_TRIES || tries >= 2 && started.elapsed() > RACE_TIME;
            if has_failed(&run) || !is_race || is_enough {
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
        let started = Instant::now();
        let timeout = pace.call_timeout(manners.timeout, &script);
        let (launched, world) =
            match self.start(&script, pace, Manners { timeout, ..manners }).await {
                Ok(cluster) => cluster,
                Err(failure) => return failure.into_run(script),
            };
        let transcript = play(&script, world.clone()).await.map_err(|error| error.to_string())?;
        let run = Run::new(script, transcript);
        if run.is_silent() {
            // A program that is dying closes its connections first, and then says why.
            sleep(Duration::from_millis(50) + 4 * pace.latency).await;
        }
        // The connections stay open until the end, or a program may complain of their closing.
        let output = launched.finish().await;
        drop(world);
        let hides_stale_puts = self.submission.go_assignment.is_some();
        Ok(Run {
            output,
            hides_stale_puts,
            crash_blocks: manners.crash_blocks,
            time: started.elapsed(),
            ..run
        })
    }

    async fn start(
        &self,
        script: &Script,
        pace: Pace,
        manners: Manners,
    ) -> Result<(Launched, Arc<Sockets>), NoCluster> {
        // The first start has shown what it needs, so one that hangs need not take the whole limit.
        let limit = self.submission.start_timeout.min(Duration::from_secs(15) + 50 * pace.start);
        let mut launched = self.submission.launch(&script.setup, limit).await?;
        let world = Arc::new(Sockets::to(&launched.addresses, manners));
        sleep(pace.settle).await;
        // A node may hold back its first Get until it is ready.
        for node in (0..script.setup.nodes).filter(|_| manners.survives_missing_keys) {
            let answers = || async { world.answers(node, world.probe()).await.then_some(()) };
            if let Err(cause) =
                launched.wait_until(&format!("node {node} answered a Get"), answers).await
            {
                return Err(launched.did_not_start(cause).await);
            }
        }
        Ok((launched, world))
    }
}
