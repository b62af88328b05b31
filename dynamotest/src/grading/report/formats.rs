//! A report for programs: Gradescope's `results.json`, JUnit XML, and the logs of failures.

use std::time::Duration;

use serde_json::{Value, json};

use super::{
    evidence::evidence,
    grade::{Cause, Grade, ItemPoints, Report, ScenarioResult, rounded},
    text::{incomplete, table, tell, tell_in_full},
};
use crate::{grading::judge::Run, markup::escape};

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
    let grade = match &report.grade {
        Ok(grade) => grade,
        Err(reason) => return incomplete_json(reason, report.time),
    };
    let test = |ItemPoints { item, earned, most }: &ItemPoints| {
        let told = |cause: &Cause| match cause.costs.iter().position(|(own, _)| own == item)? {
            0 => Some(tell(grade, cause)),
            _ => Some(format!("See item {}: {}", cause.costs[0].0.number(), cause.describe())),
        };
        let causes: Vec<String> = grade.causes.iter().filter_map(told).collect();
        json!({
            "number": item.number().to_string(),
            "name": item.title(),
            "name_format": "text",
            "score": rounded(*earned),
            "max_score": rounded(*most),
            "status": if causes.is_empty() { "passed" } else { "failed" },
            "output": causes.join("\n\n"),
            "output_format": "text",
            "tags": [item.name()],
            "visibility": "visible",
        })
    };
    let steps = |cause: &Cause| {
        json!({
            "name": format!("The steps that break the rule `{}`", cause.rule.facts().name),
            "name_format": "text",
            "score": 0,
            "max_score": 0,
            "status": "failed",
            "output": tell_in_full(grade, cause),
            "output_format": "text",
            "visibility": visibility,
        })
    };
    let hidden = grade.causes.iter().filter(|cause| grade.is_hidden(cause)).map(steps);
    let broken: Vec<&str> = grade.causes.iter().map(|cause| cause.rule.facts().name).collect();
    json!({
        "score": grade.score(),
        "execution_time": report.time.as_secs(),
        "output": table(grade, report),
        "output_format": "text",
        "visibility": "visible",
        "stdout_visibility": "hidden",
        "extra_data": { "status": "graded", "broken_rules": broken },
        "tests": grade.points.iter().map(test).chain(hidden).collect::<Vec<_>>(),
    })
}

/// Gradescope wants a score overall or on each test. A test worth nothing satisfies it, and leaves
/// no `score` for a script to copy into a gradebook.
fn incomplete_json(reason: &str, time: Duration) -> Value {
    json!({
        "execution_time": time.as_secs(),
        "output": incomplete(reason),
        "output_format": "text",
        "visibility": "visible",
        "extra_data": { "status": "incomplete" },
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

/// One suite for each rubric item, and one case for each scenario.
pub fn junit_xml(report: &Report) -> String {
    let suites = match &report.grade {
        Ok(grade) => junit_suites(grade),
        Err(reason) => {
            let totals = r#"tests="1" failures="0" errors="1" time="0.000""#;
            format!(
                "<testsuites name=\"mydynamo\" {totals}>\n  <testsuite name=\"grader\" {totals}>\n    \
                 <testcase classname=\"grader\" name=\"incomplete\" time=\"0.000\">\
                 <error type=\"incomplete\" message=\"{}\">{}</error></testcase>\n  </testsuite>\n",
                escape(reason),
                escape(&incomplete(reason))
            )
        }
    };
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{suites}</testsuites>\n")
}

fn junit_suites(grade: &Grade) -> String {
    let causes_of =
        |index: usize| grade.causes.iter().filter(move |cause| cause.explained.contains(&index));
    let totals = |indices: &[usize]| {
        let failures = indices.iter().filter(|index| causes_of(**index).next().is_some()).count();
        let time =
            indices.iter().map(|index| grade.results[*index].time).sum::<Duration>().as_secs_f64();
        format!(r#"tests="{}" failures="{failures}" errors="0" time="{time:.3}""#, indices.len())
    };
    let all: Vec<usize> = (0..grade.results.len()).collect();
    let mut xml = format!("<testsuites name=\"mydynamo\" {}>\n", totals(&all));
    for item in grade.points.iter().map(|points| points.item) {
        let (suite, mut indices) = (item.name(), all.clone());
        indices.retain(|index| grade.results[*index].scenario.item == item);
        xml += &format!("  <testsuite name=\"{suite}\" {}>\n", totals(&indices));
        for index in indices {
            let ScenarioResult { scenario, time, was_played, .. } = &grade.results[index];
            let is_secret = scenario.is_hidden && !scenario.is_random;
            let name =
                if is_secret { format!("hidden_{index}") } else { escape(scenario.short_name()) };
            let time = time.as_secs_f64();
            xml +=
                &format!("    <testcase classname=\"{suite}\" name=\"{name}\" time=\"{time:.3}\">");
            let told = |cause: &Cause| match cause.scenario == index {
                true => tell(grade, cause),
                false if grade.is_hidden(cause) => "The same cause as in a hidden scenario.".into(),
                false => format!("The same cause as in {}.", grade.source_of(cause)),
            };
            if let Some(first) = causes_of(index).next() {
                let message = escape(&first.describe());
                let details = escape(&causes_of(index).map(told).collect::<Vec<_>>().join("\n\n"));
                xml +=
                    &format!("<failure type=\"rubric\" message=\"{message}\">{details}</failure>");
            } else if !was_played {
                xml += "<skipped/>";
            }
            xml += "</testcase>\n";
        }
        xml += "  </testsuite>\n";
    }
    xml
}

/// A file's name and text for each scenario that failed: its steps, and all that the program printed.
pub fn logs(grade: &Grade) -> impl Iterator<Item = (String, String)> {
    grade.results.iter().filter_map(|ScenarioResult { scenario, failed_run, .. }| {
        let run = failed_run.as_ref()?;
        let is_safe = |sign: char| sign.is_alphanumeric() || "_-".contains(sign);
        let name = scenario.short_name().replace(|sign| !is_safe(sign), "_");
        let wrong = run.verdict(grade.staleness, &[]).err().map(|wrong| evidence(run, &wrong));
        let text = format!(
            "The first wrong reply:\n{}\n\nAll steps:\n{}",
            wrong.unwrap_or_default(),
            log(run)
        );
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
