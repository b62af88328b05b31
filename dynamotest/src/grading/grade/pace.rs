//! How long things take with this submission on this machine, and how long to allow for them.

use std::{collections::BTreeSet, time::Duration};

use crate::{
    grading::judge::{EARLY_RECOVERY, LATE_RECOVERY, Run},
    play::{Played, Request},
    script::{Action, Script, Step, Wait},
};

const ENOUGH_CALLS: u32 = 200;

#[derive(Clone, Copy, Debug, Default)]
pub struct Pace {
    /// Of an ordinary call, lately.
    pub latency: Duration,
    /// How many calls that figure rests on, up to [`ENOUGH_CALLS`].
    pub calls: u32,
    /// The most that a crash has been seen to outlast its seconds.
    pub lateness: Duration,
    /// How long a cluster took to listen.
    pub start: Duration,
    /// How long to leave a cluster alone once it listens, so that its launcher can send the lists.
    pub settle: Duration,
    /// Whether `recover` may end crashes, in place of waiting.
    pub uses_recover: bool,
}

impl Pace {
    /// The first start has shown what it needs, so one that hangs need not take the whole limit.
    pub fn start_limit(&self, whole: Duration) -> Duration {
        whole.min(Duration::from_secs(15) + 50 * self.start)
    }

    /// For a second try, with every shortcut taken out that could wrong a right submission.
    pub fn careful(self) -> Pace {
        let settle = self.settle + self.settle / 4 + self.start + Duration::from_millis(250);
        Pace {
            settle: settle.min(self.settle + Duration::from_secs(3)),
            uses_recover: false,
            ..self
        }
    }

    /// `limit` holds on a quick machine. A slow one gets more, as does a gossip of many keys.
    pub fn call_timeout(&self, limit: Duration, script: &Script) -> Duration {
        let keys: BTreeSet<&str> = script.calls().filter_map(|call| call.action.key()).collect();
        let calls = 50 + 2 * script.setup.nodes * keys.len();
        limit + (self.latency * calls as u32).min(20 * limit)
    }

    /// What a step is likely to take, beside any waiting that it asks for.
    pub fn cost(&self, script: &Script, index: usize) -> Duration {
        let calls = match &script.steps[index] {
            Step::Call(call) => match call.action {
                Action::Write { .. } => script.setup.w,
                Action::Get { .. } => script.setup.r,
                Action::Gossip => script.setup.nodes,
                Action::Recover => return self.cost_of_a_wait(),
                _ => 1,
            },
            Step::Wait(Wait::Node(_)) => return self.cost_of_a_wait(),
            _ => 0,
        };
        // A few first calls say little. A crash that is too short is soon mended, but one that is
        // far too long must be sat out.
        let most = if self.calls < ENOUGH_CALLS { Duration::from_millis(3) } else { Duration::MAX };
        self.latency.min(most) * (calls as u32 + 1) / 2
    }

    fn cost_of_a_wait(&self) -> Duration {
        self.lateness + 2 * self.latency + Duration::from_millis(25)
    }

    pub fn learn(&mut self, run: &Run) {
        let is_ordinary = |played: &&Played| {
            let is_call = matches!(run.script.steps[played.step], Step::Call(_));
            is_call && played.request.key().is_some() && !played.is_unanswered()
        };
        let calls = run.transcript.0.iter().filter(is_ordinary);
        let mut times: Vec<Duration> = calls.map(|played| played.ended - played.began).collect();
        times.sort_unstable();
        if let Some(median) = times.get(times.len().saturating_sub(1) / 2) {
            let more = ENOUGH_CALLS.min(times.len() as u32);
            self.latency = (self.latency * self.calls + *median * more) / (self.calls + more);
            self.calls = ENOUGH_CALLS.min(self.calls + more);
        }
        for (wait, crash) in
            crashes_during(run).filter_map(|(played, crashes)| ended_by(played, &crashes, run))
        {
            self.lateness = self.lateness.max(lateness(wait, crash).min(LATE_RECOVERY));
        }
    }
}

/// A crash of the grader's own that may have run out before the steps that needed it were done.
pub struct Overrun {
    /// The first step that cannot be judged.
    pub step: usize,
    /// Whether the submission is to blame, because another of its crashes ended too late.
    pub follows_a_late_end: bool,
}

pub fn overrun(run: &Run) -> Option<Overrun> {
    let mut follows_a_late_end = false;
    for (played, crashes) in crashes_during(run) {
        if let Some((wait, crash)) = ended_by(played, &crashes, run) {
            follows_a_late_end |= lateness(wait, crash) > LATE_RECOVERY;
        } else if matches!(run.script.steps[played.step], Step::Call(_)) {
            let is_sure = |crash: &&Played| {
                played.ended + EARLY_RECOVERY
                    <= crash.began + crash.request.crash_length().unwrap_or_default()
            };
            // A call without a reply is wrong whether or not the crash has lasted.
            if !played.is_unanswered() && !crashes.iter().all(is_sure) {
                return Some(Overrun { step: played.step, follows_a_late_end });
            }
        }
    }
    None
}

/// Each step, with the timed crashes that should last when it begins.
fn crashes_during(run: &Run) -> impl Iterator<Item = (&Played, Vec<&Played>)> {
    let mut crashes: Vec<&Played> = Vec::new();
    run.transcript.0.iter().map(move |played| {
        let before = crashes.clone();
        if matches!(run.script.steps[played.step], Step::Wait(_))
            || played.request == Request::Recover
        {
            crashes.retain(|crash| crash.node != played.node);
        } else if played.is_timed_crash() && played.reply.is_ok() {
            crashes.push(played);
        }
        (played, before)
    })
}

/// If this step is a wait, then it and the crash that it waited for.
fn ended_by<'a>(
    played: &'a Played,
    crashes: &[&'a Played],
    run: &Run,
) -> Option<(&'a Played, &'a Played)> {
    let crash = crashes.iter().find(|crash| crash.node == played.node)?;
    matches!(run.script.steps[played.step], Step::Wait(_)).then_some((played, crash))
}

fn lateness(wait: &Played, crash: &Played) -> Duration {
    wait.began.saturating_sub(crash.ended + crash.request.crash_length().unwrap_or_default())
}
