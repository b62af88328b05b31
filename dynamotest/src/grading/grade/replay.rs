//! Playing and judging one script by itself. `grade --replay`, `run` and the lab all do it here, so
//! they cannot disagree.

use std::time::Duration;

use mydynamo::Error;

use super::{
    examiner::{Examined, Examiner},
    pace::overrun,
    plan::plan,
    remote::failure_to_start_apart,
    stage::Stage,
    submission::NoCluster,
};
use crate::{
    grading::{
        judge::{Horizon, Run, Staleness, Symptom, Violation, violation},
        rubric::with_waits,
    },
    play::{Manners, Played},
    script::{Fault, NodeFault, Script, Step},
};

#[derive(Clone)]
pub struct Replay {
    /// As it was written, with the waits that its crashes need. A run's steps have the same indices.
    pub script: Script,
    /// Those that a right node may follow. With dotted versions there is none.
    rules: Vec<Staleness>,
}

pub struct Judgement {
    /// The first wrong reply, or the first whose `expect` does not hold.
    pub wrong: Option<Violation>,
    /// If an `expect` about that reply does not hold, its index, and its line with what it says.
    pub unmet: Option<(usize, String)>,
    /// From here on only `expect` steps were checked.
    pub horizon: Option<Horizon>,
}

impl Replay {
    /// A staleness rule that the script names outranks the `allowed` ones. Only our own node can be
    /// asked for dotted versions.
    pub fn new(
        script: &Script,
        allowed: &[Staleness],
        is_our_node: bool,
    ) -> Result<Replay, String> {
        let named = script.setup.key("versioning");
        let mut rules = if named.is_some() { Staleness::BOTH.to_vec() } else { allowed.to_vec() };
        rules.retain(|rule| named.is_none_or(|name| name == rule.name()));
        let mut plain = script.setup.clone();
        plain.keys.retain(|(key, _)| key != "versioning" || script.setup.is_ring());
        if plain.has_foreign_keys() || rules.is_empty() && !is_our_node {
            let more = if is_our_node { "" } else { "=vector or vector_lenient" };
            return Err(format!(
                "this cluster takes only nodes, r and w, and either versioning{more}, or mode=ring with n and order"
            ));
        }
        Ok(Replay { script: with_waits(script), rules })
    }

    /// With only its first steps.
    pub fn beginning(&self, count: usize) -> Replay {
        let script = self.script.with_steps(self.script.steps[..count].to_vec());
        Replay { script, rules: self.rules.clone() }
    }

    /// Without `order=`. This asks a cluster of its own for the key's preference list.
    pub async fn with_real_numbers(&self, examiner: &Examiner) -> Result<Replay, NoCluster> {
        let mut replay = self.clone();
        if self.script.setup.order.is_some() {
            let (stage, _) =
                self.beginning(0).open(examiner, Duration::ZERO, Duration::ZERO).await?;
            let steps = self.script.steps.iter().map(|step| step.clone().renumbered(&stage.order));
            replay.script = stage.so_far().script.with_steps(steps.collect());
            stage.abandon().await;
        }
        Ok(replay)
    }

    /// Plays all steps, to the end of their calls. As in a grading, a failure must come back in a
    /// careful second playing, and a race is tried several times.
    pub async fn play(&self, examiner: &Examiner, watches_messages: bool) -> Examined<Run> {
        if self.script.is_apart()
            && !self.script.setup.is_ring()
            && let Some(run) = failure_to_start_apart(examiner).await?
        {
            let cure = "these steps need a command that starts only the node in DYNAMO_NODE";
            let failed_start = run.failed_start.as_ref().map(|cause| format!("{cause}; {cure}"));
            return Ok(Run { failed_start, ..run });
        }
        let manners = Manners { watches_messages, ..examiner.manners };
        let has_failed = |run: &Run| self.judge(run).wrong.is_some();
        let run = examiner.play(&self.script, examiner.pace(), manners).await?;
        // Where messages are held, the script has chosen their order.
        let may_differ = self.script.has_races() && !self.script.handles_messages();
        match has_failed(&run) {
            true if self.script.has_races() && !run.is_silent() => Ok(run),
            false if !may_differ => Ok(run),
            _ => examiner.play_again_with(&self.script, manners, has_failed).await,
        }
    }

    /// Starts a cluster with relays, and returns it with the steps to play on it. Its crashes last
    /// for `afterwards` beyond those steps, so that it can be looked at.
    pub async fn open(
        &self,
        examiner: &Examiner,
        least_latency: Duration,
        afterwards: Duration,
    ) -> Result<(Stage, Vec<Step>), NoCluster> {
        let (script, mut pace) = (&self.script, examiner.pace());
        pace.latency = pace.latency.max(least_latency);
        let cost = |step| match step + 1 == script.steps.len() {
            true => afterwards,
            false => 4 * (pace.cost(script, step) + pace.latency),
        };
        let planned = plan(script, pace.uses_recover, cost);
        let manners = Manners { watches_messages: true, ..examiner.manners };
        Ok((Stage::open(&examiner.submission, &planned, pace, manners).await?, planned.steps))
    }

    /// The steps that a run's replies belong to. In a ring they have the nodes' real numbers.
    pub fn as_played<'a>(&'a self, run: &'a Run) -> &'a Script {
        if self.script.setup.is_ring() { &run.script } else { &self.script }
    }

    pub fn judge(&self, run: &Run) -> Judgement {
        let dotted = Horizon { step: 0, reason: "the handout has no rules for dotted versions" };
        let mut horizon = if self.rules.is_empty() { Some(dotted) } else { run.horizon() };
        let unmet = run.transcript.unmet_expectation(self.as_played(run), run.traffic.as_ref());
        let unexpected =
            unmet.as_ref().filter(|_| run.failed_start.is_none()).map(|unmet| Violation {
                step: unmet.check.step,
                symptom: Symptom::Unexpected,
                expected: unmet.expected(),
                actual: unmet.actual.clone(),
                reason: "The `expect` after this step does not hold.".into(),
                owed: None,
            });
        let all = [self.against_the_rules(run), silence(run), error_of_a_ring(run), unexpected];
        let mut wrong = all.into_iter().flatten().min_by_key(|wrong| wrong.step);
        if let Some(overrun) = overrun(run)
            && wrong.take_if(|wrong| wrong.step >= overrun.step).is_some()
        {
            let reason = "a crash may have run out before the steps that needed it";
            horizon = Some(Horizon { step: overrun.step, reason });
        }
        let unmet =
            unmet.filter(|unmet| wrong.as_ref().is_some_and(|own| own.step == unmet.check.step));
        Judgement {
            wrong,
            unmet: unmet.map(|unmet| (unmet.check.index, unmet.to_string())),
            horizon,
        }
    }

    /// Under the staleness rule that the run keeps to longest.
    fn against_the_rules(&self, run: &Run) -> Option<Violation> {
        let verdicts: Option<Vec<Violation>> =
            self.rules.iter().map(|rule| run.verdict(*rule).err()).collect();
        verdicts?.into_iter().rev().max_by_key(|wrong| wrong.step)
    }
}

/// A node that runs must answer, also where nothing else can be judged.
fn silence(run: &Run) -> Option<Violation> {
    let is_running = |played: &Played| {
        let last_fault = run.script.steps[..played.step].iter().rev().find_map(|step| match step {
            Step::Fault(Fault::Node(fault, node)) if *node == played.node => Some(*fault),
            _ => None,
        });
        !matches!(last_fault, Some(NodeFault::Kill | NodeFault::Freeze))
    };
    let silent =
        run.transcript.0.iter().find(|played| played.is_unanswered() && is_running(played))?;
    let has_hung = matches!(silent.reply, Err(Error::Timeout(_))) && !run.output.has_panic();
    let symptom = if has_hung { Symptom::Hung } else { Symptom::Died };
    Some(violation(silent, symptom, "a reply", "Every call is answered."))
}

fn error_of_a_ring(run: &Run) -> Option<Violation> {
    let is_allowed = |played: &&Played| {
        matches!(played.reply, Ok(_) | Err(Error::Stale | Error::Crashed | Error::Quorum { .. }))
    };
    let failed = run
        .transcript
        .0
        .iter()
        .find(|played| !is_allowed(played))
        .filter(|_| run.script.setup.is_ring())?;
    Some(violation(
        failed,
        Symptom::WrongError,
        "no such error",
        "A ring's only errors are Stale, Crashed and Quorum.",
    ))
}

impl Judgement {
    /// A sentence, if some replies were not judged that would be in another script.
    pub fn caveat(&self, script: &Script) -> Option<String> {
        let Horizon { step, reason } =
            self.horizon.as_ref().filter(|_| self.wrong.is_none() && !script.setup.is_ring())?;
        let first = script.steps.get(*step)?;
        Some(format!(
            "Not judged from step {} on, `{first}`, except by `expect`: {reason}.",
            step + 1
        ))
    }
}
