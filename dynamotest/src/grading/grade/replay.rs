//! Judging one script by itself: every reply must be right, and every `expect` must hold.

use super::{
    examiner::{Examined, Examiner},
    habits,
    plan::plan,
    remote::failure_to_start_apart,
    submission::Submission,
};
use crate::{
    grading::{
        judge::{Run, Staleness, Symptom, Violation},
        rubric::tidy,
    },
    play::Manners,
    script::{Script, Step},
};

/// Returns the run, and what is wrong with it under the one of `rules` that it keeps to longest.
pub async fn replay(
    submission: &Submission,
    script: &Script,
    rules: &[Staleness],
) -> Examined<(Run, Option<Violation>)> {
    let run = match habits::meet(submission).await {
        Ok(examiner) => {
            let run = play_until_wrong(&examiner, script, rules).await?;
            let step = |run: &Run| first_wrong(run, rules).map(|wrong| wrong.step);
            let fails_alike = |shown: &Run| step(shown) == step(&run);
            match step(&run) {
                Some(_) => examiner.illustrate(&run, fails_alike).await.unwrap_or(run.clone()),
                None => run,
            }
        }
        Err(failure) => failure.into_run(script.with_steps(Vec::new()))?,
    };
    let wrong = first_wrong(&run, rules);
    Ok((run, wrong))
}

/// Plays a script through relays, and judges nothing.
pub async fn watch(submission: &Submission, script: &Script) -> Examined<Run> {
    let examiner = match habits::meet(submission).await {
        Ok(examiner) => examiner,
        Err(failure) => return failure.into_run(script.with_steps(Vec::new())),
    };
    if script.is_apart()
        && let Some(run) = failure_to_start_apart(&examiner).await?
    {
        let cure = "these steps need a command that starts only the node in DYNAMO_NODE";
        let failed_start = run.failed_start.as_ref().map(|cause| format!("{cause}; {cure}"));
        return Ok(Run { failed_start, ..run });
    }
    let pace = examiner.pace();
    let planned = plan(script, pace.uses_recover, |step| 4 * pace.cost(script, step));
    let manners = Manners { watches_messages: true, ..examiner.manners };
    examiner.play_as_planned(planned, pace, manners).await
}

async fn play_until_wrong(
    examiner: &Examiner,
    script: &Script,
    rules: &[Staleness],
) -> Examined<Run> {
    let script = examiner.reading.edition.adapt(&tidy(script));
    examiner.play_again(&script, |run| first_wrong(run, rules).is_some()).await
}

pub fn first_wrong(run: &Run, rules: &[Staleness]) -> Option<Violation> {
    let verdicts: Option<Vec<Violation>> =
        rules.iter().map(|rule| run.verdict(*rule).err()).collect();
    let wrong = verdicts.and_then(|all| all.into_iter().rev().max_by_key(|wrong| wrong.step));
    wrong.into_iter().chain(unmet_expectation(run)).min_by_key(|wrong| wrong.step)
}

fn unmet_expectation(run: &Run) -> Option<Violation> {
    let (index, _) = run.transcript.unmet_expectation(&run.script)?;
    let steps = &run.script.steps;
    let Step::Expect { expectation, .. } = &steps[index] else { return None };
    let call = steps[..index].iter().rposition(|step| matches!(step, Step::Call(_)))?;
    let played = run.transcript.of_step(call)?;
    Some(Violation {
        step: call,
        symptom: Symptom::Unexpected,
        expected: expectation.to_string(),
        actual: played.outcome(),
        reason: "The `expect` after this step does not hold, though the reply breaks no rule."
            .into(),
        owed: None,
    })
}
