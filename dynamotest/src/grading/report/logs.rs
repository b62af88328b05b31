//! The logs of failed scenarios.

use super::{
    evidence::evidence,
    grade::{Grade, ScenarioResult},
};
use crate::grading::judge::Run;

/// A file's name and text for each scenario that failed: its steps, and all that the program printed.
pub fn logs(grade: &Grade) -> impl Iterator<Item = (String, String)> {
    grade.results.iter().filter_map(|result @ ScenarioResult { scenario, .. }| {
        let (cause, run) = grade.failure(result).filter(|(_, run)| {
            !run.script.steps.is_empty() || scenario.name == grade.results[0].scenario.name
        })?;
        let is_safe = |sign: char| sign.is_alphanumeric() || "_-".contains(sign);
        let name = scenario.short_name().replace(|sign| !is_safe(sign), "_");
        let wrong = run.verdict(grade.staleness).err().map(|wrong| evidence(run, &wrong));
        // In a ring no model objects, so the finding's own example stands in.
        let wrong = wrong.unwrap_or_else(|| evidence(&cause.finding.run, &cause.finding.violation));
        let text = format!("The first wrong reply:\n{}\n\nAll steps:\n{}", wrong, log(run));
        Some((format!("{}.{name}.log", scenario.item.name()), text))
    })
}

pub fn log(run: &Run) -> String {
    let steps = run.transcript.beside(&run.script);
    let ending =
        run.output.ending.as_ref().map(|status| format!("It ended by itself ({status}).\n"));
    format!(
        "{steps}\nWhat the program printed:\n{}\n{}",
        run.output.whole(),
        ending.unwrap_or_default()
    )
}
