//! The report as Gradescope's `results.json`.

use serde_json::{Map, Value, json};

use super::{
    cause::{Cause, Cost},
    exposure::{exposure_json, tell_exposure},
    grade::{Grade, ItemPoints, Report, rounded},
    text::{conclusion, summary, tell, tell_in_full, told_causes, verdicts},
};
use crate::grading::{mistakes::Verdict, rubric::Rule};

/// When Gradescope shows students the steps of hidden scenarios.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[value(rename_all = "snake_case")]
#[serde(rename_all = "snake_case")]
pub enum Visibility {
    Visible,
    AfterDueDate,
    AfterPublished,
    Hidden,
}

/// One test for each rubric item, and one without points for the steps of each hidden cause.
/// All output is declared as text, so none is rendered as HTML.
pub fn gradescope_json(report: &Report, visibility: Visibility) -> Value {
    let Ok(grade) = &report.grade else { return incomplete_json(report) };
    let test = |ItemPoints { item, earned, most }: &ItemPoints| {
        let item_of = |rule: &Rule| grade.rules.get(rule).map(|result| result.item);
        let own = told_causes(report).filter(|cause| item_of(&cause.finding.rule) == Some(*item));
        let exposure = grade.exposure_of(*item);
        let told = own.map(tell).chain(exposure.map(tell_exposure));
        let output: Vec<String> = told.chain([verdicts(grade, *item).join("\n")]).collect();
        let is_shown = exposure.is_none_or(|own| own.share() == 1.0)
            && grade.rules.values().all(|own| own.item != *item || own.verdict == Verdict::Shown);
        json!({
            "number": item.number().to_string(),
            "name": item.title(),
            "name_format": "text",
            "score": rounded(*earned),
            "max_score": rounded(*most),
            "status": if is_shown { "passed" } else { "failed" },
            "output": output.join("\n\n"),
            "output_format": "text",
            "tags": [item.name()],
            "visibility": "visible",
        })
    };
    let steps = |cause: &Cause| {
        json!({
            "name": format!("The steps that break the rule `{}`", cause.finding.rule.facts().name),
            "name_format": "text",
            "score": 0,
            "max_score": 0,
            "status": "failed",
            "output": tell_in_full(cause),
            "output_format": "text",
            "visibility": visibility,
        })
    };
    let hidden = told_causes(report).filter(|cause| cause.is_hidden).map(steps);
    let mut results = json!({
        "score": grade.score(),
        "execution_time": report.time.as_secs(),
        "output": conclusion(report),
        "output_format": "text",
        "visibility": "visible",
        "stdout_visibility": "hidden",
        "extra_data": {
            "status": "graded",
            "broken_rules": grade.broken_rules(),
            "rules": rules_json(grade),
            "causes": causes_json(report),
        },
        "tests": grade.points.iter().map(test).chain(hidden).collect::<Vec<_>>(),
    });
    if let Some(exposure) = &grade.exposure {
        results["extra_data"]["tests"] = exposure_json(exposure);
    }
    results
}

fn rules_json(grade: &Grade) -> Map<String, Value> {
    let entries = grade.rules.iter().map(|(rule, result)| {
        let mend_first = grade.blocker(result.verdict).map(|cause| &cause.name);
        (
            rule.facts().name.into(),
            json!({ "verdict": result.verdict.name(), "mend_first": mend_first }),
        )
    });
    entries.collect()
}

fn causes_json(report: &Report) -> Vec<Value> {
    let cause = |Cause { name, finding, cost, .. }: &Cause| {
        json!({
            "name": name,
            "rule": finding.rule.facts().name,
            "text": finding.sentence,
            "promised_points": cost.as_ref().and_then(Cost::promise),
        })
    };
    told_causes(report).map(cause).collect()
}

/// Gradescope wants a score overall or on each test. A test worth nothing satisfies it, and leaves
/// no `score` for a script to copy into a gradebook.
fn incomplete_json(report: &Report) -> Value {
    json!({
        "execution_time": report.time.as_secs(),
        "output": summary(report),
        "output_format": "text",
        "visibility": "visible",
        "extra_data": { "status": "incomplete", "causes": causes_json(report) },
        "tests": [{
            "name": "Grading is incomplete: this is not a score",
            "name_format": "text",
            "score": 0,
            "max_score": 0,
            "status": "failed",
            "visibility": "visible",
        }],
    })
}
