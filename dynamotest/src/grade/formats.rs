//! A report as a file: Gradescope's `results.json`, JUnit XML, and a page with diagrams.

use std::time::Duration;

use serde_json::{Value, json};

use super::{Failure, Graded, Report};
use crate::{
    markup::escape,
    picture::{Trace, html},
    rubric::Item,
};

/// One test for each rubric item. All output is declared as text, so none is rendered as HTML.
pub fn gradescope_json(report: &Report) -> Value {
    let rounded = |points: f64| (points * 100.0).round() / 100.0;
    let test = |item: Item| {
        let failures = report.explain_item(item);
        json!({
            "number": item.number().to_string(),
            "name": item.title(),
            "name_format": "text",
            "score": rounded(report.points(item)),
            "max_score": rounded(report.most_points(item)),
            "status": if failures.is_empty() { "passed" } else { "failed" },
            "output": failures,
            "output_format": "text",
            "tags": [item.name()],
            "visibility": "visible",
        })
    };
    json!({
        "score": report.score(),
        "execution_time": report.time.as_secs(),
        "output": report.table(),
        "output_format": "text",
        "visibility": "visible",
        "tests": Item::ALL.map(test),
    })
}

/// One suite for each rubric item, and one case for each scenario.
pub fn junit_xml(report: &Report) -> String {
    let totals = |graded: Vec<&Graded>| {
        let failures = graded.iter().filter(|graded| graded.failure.is_some()).count();
        let time = graded.iter().map(|graded| graded.time).sum::<Duration>().as_secs_f64();
        format!(r#"tests="{}" failures="{failures}" errors="0" time="{time:.3}""#, graded.len())
    };
    let mut xml = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
    xml += &format!("<testsuites name=\"mydynamo\" {}>\n", totals(report.graded.iter().collect()));
    for item in Item::ALL {
        let suite = item.name();
        xml +=
            &format!("  <testsuite name=\"{suite}\" {}>\n", totals(report.of_item(item).collect()));
        for Graded { scenario, time, failure } in report.of_item(item) {
            let (name, time) =
                (escape(scenario.name.rsplit("::").next().unwrap_or_default()), time.as_secs_f64());
            xml +=
                &format!("    <testcase classname=\"{suite}\" name=\"{name}\" time=\"{time:.3}\">");
            if let Some(failure) = failure {
                let (message, details) =
                    (escape(failure.summary()), escape(&report.explain(failure)));
                xml +=
                    &format!("<failure type=\"rubric\" message=\"{message}\">{details}</failure>");
            }
            xml += "</testcase>\n";
        }
        xml += "  </testsuite>\n";
    }
    xml + "</testsuites>\n"
}

/// Every failure, with a diagram of the calls that led to it.
pub fn html_page(report: &Report) -> String {
    let failed = report.graded.iter().filter_map(|graded| {
        let failure = graded.failure.as_ref()?;
        let diagram = if let Failure::Wrong(run, violation) = failure {
            let mut trace = Trace::of_calls(&run.script, &run.transcript);
            trace.object(format!("expected: {}\nactual: {}", violation.expected, violation.actual));
            Some(trace)
        } else {
            None
        };
        Some((graded.scenario.name.clone(), report.explain(failure), diagram))
    });
    let sections: Vec<_> =
        [("Score".into(), report.table(), None)].into_iter().chain(failed).collect();
    html("Grading report", &sections)
}
