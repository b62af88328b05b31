//! The rule `remote`: nodes share nothing.
//!
//! The other scenarios run all nodes in one process, which is much cheaper. Here each node gets a
//! process of its own. If a value then fails to reach a node that it reaches in one process, it has
//! gone through shared memory. A value that is lost both ways is some other rule's business.
//! Files reach other processes too, so the grader also takes a node's place, and waits for a call.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use mydynamo::unstable::NODE_VARIABLE;
use tokio::{
    net::TcpListener,
    time::{Instant, sleep},
};

use super::{
    examiner::{Examined, Examiner},
    launch::Launched,
    submission::NoCluster,
};
use crate::{
    grading::{
        judge::{Run, Symptom, Violation},
        mistakes::{Diagnosis, Finding, Outcome, Trial},
        rubric::{Ability, Rule, Scenario},
    },
    output::Output,
    play::{Played, Reply, Request, Sockets, World},
    script::{Action, Expectation, NodeFault, Script, Setup, Step},
};

/// How often a failure must come before it counts.
const TRIES: usize = 3;
/// A port closes a moment after its process has ended.
const CLOSING_TIME: Duration = Duration::from_secs(5);

const NOT_APART: &str = "The command does not start just the one node that DYNAMO_NODE names.";
const SHARES_MEMORY: &str = "A call that works while all nodes are one process fails when each is \
    its own, as when nodes use each other's objects or a global variable.";
const SHARES_FILES: &str = "A value reaches a node that is not running, as through a shared file.";
const NEVER_CALLS: &str =
    "A gossip brings a value to a node without calling its port, as through a shared file.";
const NEVER_CROSSES: &str = "No value reaches another node.";

/// What one scenario has shown.
enum Seen {
    Passed {
        has_crossed: bool,
    },
    /// It fails in one process too.
    Unclear,
    Broken(&'static str),
}

/// Plays the rule's scenarios, and adds what they show to the diagnosis. `first` is the index of the
/// first of them among all scenarios.
pub async fn examine(
    examiner: &Examiner,
    scenarios: &[Scenario],
    first: usize,
    jobs: usize,
    diagnosis: &mut Diagnosis,
) -> Examined<Vec<Outcome>> {
    let mut played: Vec<(Seen, Run)> = match failure_to_start_apart(examiner).await? {
        Some(run) => scenarios.iter().map(|_| (Seen::Broken(NOT_APART), run.clone())).collect(),
        None => {
            let tries = stream::iter(scenarios).map(|scenario| try_out(examiner, &scenario.script));
            tries.buffered(jobs.div_ceil(3)).try_collect().await?
        }
    };
    if played.iter().any(|(seen, _)| matches!(seen, Seen::Passed { has_crossed: true })) {
        diagnosis.abilities.insert(Ability::CrossesProcesses);
    } else if diagnosis.findings.is_empty()
        && let Some((seen @ Seen::Unclear, _)) = played.first_mut()
    {
        // No other scenario was played that could say why.
        *seen = Seen::Broken(NEVER_CROSSES);
    }
    let mut outcomes = Vec::new();
    for (index, (seen, run)) in (first..).zip(played) {
        let was_played_whole = !matches!(seen, Seen::Unclear);
        let mut outcome = Outcome { time: run.time, was_played_whole, failure: None };
        if let Seen::Broken(sentence) = seen {
            let known = diagnosis.findings.iter().position(|known| known.sentence == sentence);
            let new = || diagnosis.add_apart(finding(examiner, sentence, index, &run));
            outcome.failure = Some((known.unwrap_or_else(new), run));
        }
        outcomes.push(outcome);
    }
    Ok(outcomes)
}

/// A run that says why, unless the command starts just the node that it is asked for.
pub async fn failure_to_start_apart(examiner: &Examiner) -> Examined<Option<Run>> {
    let setup = Setup { is_apart: true, ..Setup::new(3, 1, 1) };
    let mut failure = None;
    for _ in 0..TRIES {
        let Err(cause) = start_and_kill_each(examiner, &setup).await else { return Ok(None) };
        failure = Some(cause.into_run(Script { setup: setup.clone(), steps: Vec::new() })?);
    }
    Ok(failure)
}

/// Only its end shows which process holds a port.
async fn start_and_kill_each(examiner: &Examiner, setup: &Setup) -> Result<(), NoCluster> {
    let limit = examiner.pace().start_limit(examiner.submission.start_timeout);
    let mut launched = Launched::start(&examiner.submission, setup, limit).await?;
    for node in 0..setup.nodes {
        if !launched.listens(node).await {
            let cause = format!("node {node} ended with the process of another node");
            return Err(launched.did_not_start(cause).await);
        }
        launched.strike(NodeFault::Kill, node).await.map_err(NoCluster::Trouble)?;
        let deadline = Instant::now() + CLOSING_TIME;
        while launched.listens(node).await {
            if Instant::now() > deadline {
                let cause = format!("node {node} outlived the process with {NODE_VARIABLE}={node}");
                return Err(launched.did_not_start(cause).await);
            }
            sleep(Duration::from_millis(20)).await;
        }
    }
    Ok(())
}

async fn try_out(examiner: &Examiner, script: &Script) -> Examined<(Seen, Run)> {
    let must_arrive = !matches!(
        script.steps.last(),
        Some(Step::Expect { expectation: Expectation::Values(values), .. }) if values.is_empty()
    );
    let fails = |run: &Run| has_arrived(run) != must_arrive;
    let apart = examiner.prepare(script);
    let mut together = apart.clone();
    together.setup.is_apart = false;

    let mut run = examiner.play(&apart, examiner.pace(), examiner.manners).await?;
    // In turns, so that neither a busy moment nor a mistake that comes and goes decides.
    for _ in 0..TRIES {
        if !fails(&run) {
            break;
        } else if must_arrive && fails(&examiner.play_again(&together, fails).await?) {
            return Ok((Seen::Unclear, run));
        }
        run = examiner.play_again(&apart, fails).await?;
    }
    let is_a_plain_gossip = apart.calls().map(|call| &call.action).nth(1) == Some(&Action::Gossip);
    if must_arrive
        && is_a_plain_gossip
        && !fails(&run)
        && never_calls_its_peer(examiner, &apart.setup).await
    {
        let cause =
            "the grader listened in node 1's place, and no call came during a gossip at node 0";
        let run =
            Run::without_cluster(apart.with_steps(Vec::new()), cause.into(), Output::default());
        return Ok((Seen::Broken(NEVER_CALLS), run));
    }
    let seen = match fails(&run) {
        false => Seen::Passed { has_crossed: must_arrive },
        true => Seen::Broken(if must_arrive { SHARES_MEMORY } else { SHARES_FILES }),
    };
    Ok((seen, run))
}

async fn never_calls_its_peer(examiner: &Examiner, setup: &Setup) -> bool {
    for _ in 0..TRIES {
        if gossip_is_heard(examiner, setup).await != Some(false) {
            return false;
        }
    }
    true
}

/// Whether node 0 connects to node 1's port, by the end of a gossip. `None` if that cannot be tried.
async fn gossip_is_heard(examiner: &Examiner, setup: &Setup) -> Option<bool> {
    let pace = examiner.pace();
    let limit = pace.start_limit(examiner.submission.start_timeout);
    let mut launched = Launched::start(&examiner.submission, setup, limit).await.ok()?;
    launched.strike(NodeFault::Kill, 1).await.ok()?;
    let stand_in = TcpListener::bind(&launched.addresses[1]).await.ok()?;
    // A node may connect only once, when it starts.
    launched.strike(NodeFault::Restart, 0).await.ok()?;
    let sockets = Sockets::to(&launched.addresses, examiner.manners);
    let gossip = async {
        sleep(pace.settle).await;
        sockets.call(0, 0, Request::put("k", "v")).await.ok()?;
        sockets.answers(0, Request::Gossip).await;
        sleep(pace.careful().settle).await;
        Some(false)
    };
    tokio::select! {
        biased;
        _ = stand_in.accept() => Some(true),
        unheard = gossip => unheard,
    }
}

/// Whether the last step was played, and has returned the value.
fn has_arrived(run: &Run) -> bool {
    let last = run.script.steps.len().checked_sub(1).and_then(|step| run.transcript.of_step(step));
    let Some(Played { reply: Ok(Reply::Read(read)), .. }) = last else { return false };
    read.entries.iter().any(|entry| entry.value == "v")
}

fn finding(examiner: &Examiner, sentence: &str, scenario: usize, run: &Run) -> Finding {
    let trial = Trial::new(run.clone(), examiner.reading.staleness, true);
    // A call that gets no reply ends the run.
    let violation = match run.transcript.0.last() {
        None => trial.violations[0].clone(),
        Some(last) => Violation {
            step: last.step,
            symptom: Symptom::Unexpected,
            expected: match last.is_unanswered() {
                true => "a reply".into(),
                false => if has_arrived(run) { "nothing" } else { "v" }.into(),
            },
            actual: last.outcome(),
            reason: format!(
                "Each node was a process of its own, started with {NODE_VARIABLE} set."
            ),
            owed: None,
        },
    };
    let seen = Finding::as_seen(Rule::Remote, &run.script, &trial, &violation);
    Finding { sentence: sentence.into(), scenario: Some(scenario), ..seen }
}
