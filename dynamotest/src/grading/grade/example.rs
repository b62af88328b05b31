//! Cutting a broken rule's evidence down to a few steps.

use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::{
    examiner::Examiner,
    pace::overrun,
    plan::{plan, tidy, up_to},
};
use crate::{
    grading::{
        judge::{Case, Diagnosis, Run, Violation},
        rubric::Rule,
    },
    play::Manners,
    script::Script,
    shrink::shrink,
};

/// The shortest run found by the deadline that breaks the rule in the same way. The score never
/// depends on it.
pub async fn shortest(
    examiner: &Examiner,
    diagnosis: &Diagnosis,
    rule: Rule,
    script: &Script,
    (mut run, mut violation): (Run, Violation),
    deadline: Instant,
) -> (Run, Violation) {
    let start = up_to(script, violation.step);
    let kind = std::mem::discriminant(&violation.symptom);
    // The hang has been confirmed with the full limit. A shorter one is enough to see it again.
    let timeout = examiner.manners.timeout.min(Duration::from_millis(700));
    let manners =
        if run.is_silent() { Manners { timeout, ..examiner.manners } } else { examiner.manners };
    let has_cluster = run.failed_start.is_none();
    let fails = async |candidate: Script| {
        let (candidate, pace) = (tidy(&candidate), examiner.pace());
        let planned = plan(&candidate, pace.uses_recover, |step| 2 * pace.cost(&candidate, step));
        let smaller = examiner.play_as_planned(planned, pace, manners).await.ok()?;
        let found = diagnosis.breach(rule, &Case::new(smaller.clone()))?;
        if overrun(&smaller).is_some() || std::mem::discriminant(&found.symptom) != kind {
            return None;
        }
        (run, violation) = (smaller, found);
        Some(up_to(&candidate, violation.step))
    };
    if has_cluster && Instant::now() < deadline {
        let _ = timeout_at(deadline, shrink(start, fails)).await;
    }
    run.script = up_to(&run.script, violation.step);
    run.transcript.0.retain(|played| played.step < run.script.steps.len());
    (run, violation)
}
