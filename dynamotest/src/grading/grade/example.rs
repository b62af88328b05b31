//! Making a finding's example short and clear. No score depends on any of this.

use std::time::Duration;

use tokio::time::{Instant, timeout, timeout_at};

use super::{
    examiner::Examiner,
    pace::overrun,
    plan::{plan, up_to},
};
use crate::{
    grading::{
        judge::{Run, Situations},
        mistakes::Finding,
        rubric::tidy,
    },
    script::Script,
    shrink::shrink,
};

/// For playing an example once more, through relays.
const ILLUSTRATION_TIME: Duration = Duration::from_secs(15);
/// A telling of up to so many steps stays whole: with fewer, it might show another mistake.
const LONGEST_TELLING: usize = 24;

/// `earlier` are the findings before this one, whose mistakes its example must keep clear of.
pub async fn improve(
    examiner: &Examiner,
    finding: &mut Finding,
    earlier: &[Finding],
    deadline: Instant,
) {
    let is_long = finding.scenario.is_some() || finding.script.steps.len() > LONGEST_TELLING;
    if is_long
        && finding.is_first_wrong
        && finding.run.failed_start.is_none()
        && Instant::now() < deadline
    {
        let _ = timeout_at(deadline, shorten(examiner, finding, earlier)).await;
    }
    cut_short(finding);
    let (step, actual) = (finding.violation.step, finding.violation.actual.clone());
    let run = &mut finding.run;
    let fails_alike = |shown: &Run| {
        shown.transcript.of_step(step).is_some_and(|played| played.outcome() == actual)
    };
    if let Ok(Some(shown)) = timeout(ILLUSTRATION_TIME, examiner.illustrate(run, fails_alike)).await
    {
        *run = shown;
    }
}

/// Drops what follows the wrong step.
pub fn cut_short(Finding { run, violation, .. }: &mut Finding) {
    run.script = up_to(&run.script, violation.step);
    run.transcript.0.retain(|played| played.step < run.script.steps.len());
}

/// Keeps the shortest run so far in `finding`, so that it can be stopped at any time.
async fn shorten(examiner: &Examiner, finding: &mut Finding, earlier: &[Finding]) {
    let avoided: Situations = earlier.iter().flat_map(|known| &known.strikes).copied().collect();
    let (reading, symptom) = (examiner.reading, finding.violation.symptom);
    // A hang has been confirmed with the full limit. A shorter one is enough to see it again.
    let manners = if symptom.is_silence() { examiner.impatient() } else { examiner.manners };
    let start = up_to(&finding.script, finding.violation.step);
    let fails = async |candidate: Script| {
        let (candidate, pace) = (tidy(&candidate), examiner.pace());
        if reading.steer(&candidate, &avoided) != candidate || !reading.is_due(&candidate) {
            return None;
        }
        let planned = plan(&candidate, pace.uses_recover, |step| 2 * pace.cost(&candidate, step));
        let smaller = examiner.play_as_planned(planned, pace, manners).await.ok()?;
        let found = smaller.verdict(reading.staleness).err()?;
        if overrun(&smaller).is_some() || found.symptom != symptom {
            return None;
        }
        (finding.run, finding.violation) = (smaller, found);
        Some(up_to(&candidate, finding.violation.step))
    };
    shrink(start, fails).await;
}
