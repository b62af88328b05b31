//! The report as a page, with an index and a diagram for each cause.

use super::{
    evidence::{Excerpt, evidence, output_excerpt},
    grade::{Report, rounded},
    text::{incomplete, table, tell},
};
use crate::{
    grading::judge::{Run, Violation},
    markup::{escape, page},
    picture::{Trace, svg},
};

const TITLE: &str = "Grading report";

pub fn html_page(report: &Report) -> String {
    let grade = match &report.grade {
        Ok(grade) => grade,
        Err(reason) => {
            return page(
                TITLE,
                &format!("<h2>Incomplete</h2>\n<pre>{}</pre>\n", escape(&incomplete(reason))),
            );
        }
    };
    let (mut index, mut sections) = (String::new(), String::new());
    for cause in &grade.causes {
        let (name, heading) = (cause.rule.facts().name, escape(&cause.describe()));
        index += &format!(
            "<li><a href=\"#{name}\">{heading}</a> ({} points)</li>\n",
            rounded(cause.cost())
        );
        sections += &format!(
            "<h2 id=\"{name}\">{heading}</h2>\n<pre>{}</pre>\n{}",
            escape(&tell(grade, cause)),
            if grade.is_hidden(cause) {
                String::new()
            } else {
                diagram(&cause.example, &cause.violation)
            }
        );
    }
    page(
        TITLE,
        &format!(
            "<pre>{}</pre>\n<nav><ol>\n{index}</ol></nav>\n{sections}",
            escape(&table(grade, report))
        ),
    )
}

pub fn replay_page(run: &Run, wrong: Option<&Violation>) -> String {
    let (text, picture) = match wrong {
        Some(wrong) => (evidence(run, wrong) + &output_excerpt(&run.output), diagram(run, wrong)),
        None => (run.transcript.beside(&run.script) + "Every reply was right.", String::new()),
    };
    page("Replay", &format!("<pre>{}</pre>\n{picture}", escape(&text)))
}

fn diagram(run: &Run, violation: &Violation) -> String {
    if run.failed_start.is_some() {
        return String::new();
    }
    let Excerpt { script, transcript, traffic, .. } = Excerpt::of(run, violation.step);
    let mut trace = Trace::of_run(&script, &transcript, traffic.as_ref());
    trace.object(format!("expected: {}\nactual: {}", violation.expected, violation.actual));
    format!("<div>{}</div>\n", svg(&trace))
}
