//! Playing the scenarios of part three, each as `grade --replay` would.

use futures::{StreamExt, TryStreamExt, stream};
use indicatif::ProgressBar;

use super::{
    examiner::{Examined, Examiner},
    replay::Replay,
};
use crate::{
    grading::{
        judge::{Run, Staleness},
        mistakes::{RingTrial, obstacles},
        rubric::Scenario,
    },
    play::Manners,
};

/// Every failure that a report will tell has come back in a careful second playing.
pub async fn examine(
    examiner: &Examiner,
    scenarios: &[Scenario],
    jobs: usize,
    progress: &ProgressBar,
) -> Examined<Vec<RingTrial>> {
    progress.inc_length(scenarios.len() as u64);
    let first_try = async |(index, scenario): (usize, &Scenario)| {
        let run = examiner.play(&scenario.script, examiner.pace(), examiner.manners).await?;
        progress.inc(1);
        Examined::Ok((index, judge(scenario, run)))
    };
    // Many of these have a process for each node.
    let tries = stream::iter(scenarios.iter().enumerate())
        .map(first_try)
        .buffer_unordered(jobs.div_ceil(2));
    let mut numbered: Vec<(usize, RingTrial)> = tries.try_collect().await?;
    numbered.sort_by_key(|(index, _)| *index);
    let mut trials: Vec<RingTrial> = numbered.into_iter().map(|(_, trial)| trial).collect();

    // One at a time, so that no other cluster can be why it fails again.
    for (index, scenario) in scenarios.iter().enumerate() {
        if trials[index].wrong.is_some() && obstacles(scenarios, &trials)[index].is_none() {
            let run = examiner
                .play_again(&scenario.script, |run| judge(scenario, run.clone()).wrong.is_some())
                .await?;
            trials[index] = with_messages(examiner, scenario, judge(scenario, run)).await?;
        }
    }
    Ok(trials)
}

pub fn judge(scenario: &Scenario, run: Run) -> RingTrial {
    let replay = Replay::new(&scenario.script, &Staleness::BOTH, false);
    let judgement = replay.expect("a scenario's cluster has been checked").judge(&run);
    RingTrial { run, wrong: judgement.wrong, unmet: judgement.unmet.map(|(index, _)| index) }
}

/// A failure with the messages between the nodes, if it fails alike through relays.
async fn with_messages(
    examiner: &Examiner,
    scenario: &Scenario,
    trial: RingTrial,
) -> Examined<RingTrial> {
    let Some(wrong) =
        trial.wrong.as_ref().filter(|_| trial.run.traffic.is_none() && !trial.run.is_silent())
    else {
        return Ok(trial);
    };
    let manners = Manners { watches_messages: true, ..examiner.manners };
    let shown = judge(scenario, examiner.play(&scenario.script, examiner.pace(), manners).await?);
    let has_messages = shown
        .run
        .traffic
        .as_ref()
        .is_some_and(|all| all.trouble.is_none() && !all.messages.is_empty());
    let is_alike = shown.unmet == trial.unmet
        && shown.wrong.as_ref().is_some_and(|own| own.actual == wrong.actual);
    Ok(if has_messages && is_alike { shown } else { trial })
}

#[test]
#[ignore = "slow"]
fn each_mutant_of_the_ring_is_told_once_and_under_its_own_rule() {
    use crate::grading::{
        mistakes::{Diagnosis, diagnose_ring},
        mutation::{mutants_of, play_on_a_ring},
        rubric::{Rule, ring_scenarios},
    };

    let scenarios = ring_scenarios();
    for (index, scenario) in scenarios.iter().enumerate() {
        let is_earlier =
            |name: &String| scenarios[..index].iter().any(|own| own.short_name() == name);
        assert!(
            scenario.needs.iter().all(is_earlier) && !scenario.causes.is_empty(),
            "{}",
            scenario.name
        );
    }
    let mut wrongly_told = Vec::new();
    for mutant in Rule::all().filter(|rule| rule.is_of_the_ring()).flat_map(mutants_of) {
        let play = |scenario: &Scenario| judge(scenario, play_on_a_ring(&scenario.script, mutant));
        let mut diagnosis = Diagnosis::default();
        diagnose_ring(
            &scenarios,
            &scenarios.iter().map(play).collect::<Vec<_>>(),
            0,
            &mut diagnosis,
        );
        let told: Vec<_> =
            diagnosis.findings.into_iter().map(|own| (own.rule, own.sentence)).collect();
        if !matches!(told[..], [(rule, _)] if rule == mutant.rule()) {
            wrongly_told.push(format!("{mutant:?}: {told:?}"));
        }
    }
    assert!(wrongly_told.is_empty(), "{wrongly_told:#?}");
}
