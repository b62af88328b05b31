//! The report as JUnit XML: a suite for each rubric item, with a case for each scenario, and the
//! suite `rules`, with a case for each verdict.

use std::time::Duration;

use super::{
    exposure,
    grade::{Grade, Incomplete, Report, ScenarioResult},
    text::{summary, tell, verdict_in_words},
};
use crate::{
    grading::{mistakes::Verdict, mutation::Exposure, rubric::Rule},
    markup::escape,
};

struct Case {
    name: String,
    time: Duration,
    result: CaseResult,
}

/// Each with its message, and its details if it has any.
enum CaseResult {
    Passed,
    Skipped(String),
    Failed(String, String),
    Incomplete(String, String),
}

pub fn junit_xml(report: &Report) -> String {
    let suites: Vec<(&str, Vec<Case>)> = match &report.grade {
        Ok(grade) => {
            let of_item = |item| {
                if let Some(exposure) = grade.exposure_of(item) {
                    return exposure::rules(exposure)
                        .map(|rule| mutants_case(exposure, rule))
                        .collect();
                }
                let own = (0..grade.results.len())
                    .filter(|index| grade.results[*index].scenario.item == item);
                own.map(|index| scenario_case(grade, index)).collect()
            };
            let items =
                grade.points.iter().map(|points| (points.item.name(), of_item(points.item)));
            items
                .chain([(
                    "rules",
                    grade.rules.keys().map(|rule| rule_case(grade, *rule)).collect(),
                )])
                .collect()
        }
        Err(Incomplete { reason, .. }) => {
            let result = CaseResult::Incomplete(reason.clone(), summary(report));
            vec![("grader", vec![Case { name: "incomplete".into(), time: Duration::ZERO, result }])]
        }
    };
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"mydynamo\" {}>\n",
        totals(suites.iter().flat_map(|(_, cases)| cases).collect())
    );
    for (suite, cases) in &suites {
        xml += &format!("  <testsuite name=\"{suite}\" {}>\n", totals(cases.iter().collect()));
        xml.extend(cases.iter().map(|case| case.xml(suite)));
        xml += "  </testsuite>\n";
    }
    xml + "</testsuites>\n"
}

fn scenario_case(grade: &Grade, index: usize) -> Case {
    let played @ ScenarioResult { scenario, time, was_played_whole, failure } =
        &grade.results[index];
    let is_secret = scenario.is_hidden && !scenario.is_random;
    let name = if is_secret { format!("hidden_{index}") } else { scenario.short_name().into() };
    let result = match grade.failure(played).map(|(cause, _)| cause) {
        Some(cause) if cause.source.as_ref() == Some(&scenario.name) => {
            CaseResult::Failed(cause.finding.sentence.clone(), tell(cause))
        }
        Some(cause) => {
            let details =
                format!("See `{}` in the suite `rules`.", cause.finding.rule.facts().name);
            CaseResult::Failed(cause.finding.sentence.clone(), details)
        }
        None if failure.is_some() => {
            CaseResult::Skipped("It fails only for a rule that does not count.".into())
        }
        None if *was_played_whole => CaseResult::Passed,
        None => CaseResult::Skipped(
            "It was played without the steps that a mistake would spoil.".into(),
        ),
    };
    Case { name, time: *time, result }
}

fn rule_case(grade: &Grade, rule: Rule) -> Case {
    let result = match grade.rules[&rule].verdict {
        Verdict::Shown => CaseResult::Passed,
        Verdict::Broken => {
            let own = grade.causes.iter().filter(|cause| cause.finding.rule == rule);
            CaseResult::Failed("broken".into(), own.map(tell).collect::<Vec<_>>().join("\n\n"))
        }
        verdict => CaseResult::Skipped(verdict_in_words(grade, verdict)),
    };
    Case { name: rule.facts().name.into(), time: Duration::ZERO, result }
}

fn mutants_case(exposure: &Exposure, rule: Rule) -> Case {
    let result = match exposure::counts(exposure, rule) {
        (exposed, all) if exposed == all => CaseResult::Passed,
        (exposed, all) => CaseResult::Failed(
            format!("{exposed} of {all} faulty nodes are exposed"),
            rule.facts().text.into(),
        ),
    };
    Case { name: rule.name().into(), time: Duration::ZERO, result }
}

fn totals(cases: Vec<&Case>) -> String {
    let count =
        |is_one: fn(&CaseResult) -> bool| cases.iter().filter(|case| is_one(&case.result)).count();
    format!(
        r#"tests="{}" failures="{}" errors="{}" time="{:.3}""#,
        cases.len(),
        count(|result| matches!(result, CaseResult::Failed(..))),
        count(|result| matches!(result, CaseResult::Incomplete(..))),
        cases.iter().map(|case| case.time).sum::<Duration>().as_secs_f64()
    )
}

impl Case {
    fn xml(&self, suite: &str) -> String {
        let element = |tag: &str, kind: &str, message: &str, details: &str| {
            format!(
                "<{tag} type=\"{kind}\" message=\"{}\">{}</{tag}>",
                escape(message),
                escape(details)
            )
        };
        let body = match &self.result {
            CaseResult::Passed => String::new(),
            CaseResult::Skipped(message) => format!("<skipped message=\"{}\"/>", escape(message)),
            CaseResult::Failed(message, details) => element("failure", "rubric", message, details),
            CaseResult::Incomplete(message, details) => {
                element("error", "incomplete", message, details)
            }
        };
        let (name, time) = (escape(&self.name), self.time.as_secs_f64());
        format!(
            "    <testcase classname=\"{suite}\" name=\"{name}\" time=\"{time:.3}\">{body}</testcase>\n"
        )
    }
}
