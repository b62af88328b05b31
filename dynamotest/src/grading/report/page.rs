//! The report as a page, with an index and a diagram for each cause.

use super::{
    evidence::{Excerpt, expected_and_actual},
    exposure::tell_exposure,
    grade::Report,
    text::{conclusion, tell, told_causes},
};
use crate::{
    grading::judge::{Run, Violation},
    markup::{escape, page},
    picture::{Trace, shares_svg, svg},
};

/// Whose report it is, in a class.
pub struct Owner<'a> {
    pub name: &'a str,
    /// The path from the report to the class's page.
    pub class_page: &'a str,
}

pub fn html_page(report: &Report, owner: Option<&Owner>) -> String {
    let (mut index, mut sections) = (String::new(), String::new());
    for cause in told_causes(report) {
        let (name, finding) = (&cause.name, &cause.finding);
        let heading = escape(&finding.sentence);
        let cost = cause.cost.as_ref().map(|cost| format!(" ({} points)", cost.points));
        index +=
            &format!("<li><a href=\"#{name}\">{heading}</a>{}</li>\n", cost.unwrap_or_default());
        sections +=
            &format!("<h2 id=\"{name}\">{heading}</h2>\n<pre>{}</pre>\n", escape(&tell(cause)));
        if !cause.is_hidden {
            sections += &diagram(&finding.run, &finding.violation);
        }
    }
    for exposure in report.grade.iter().flat_map(|grade| &grade.exposure) {
        index += "<li><a href=\"#tests\">Your scenarios</a></li>\n";
        let text = escape(&tell_exposure(exposure));
        sections += &format!("<h2 id=\"tests\">Your scenarios</h2>\n<pre>{text}</pre>\n");
    }
    let heading = if report.grade.is_ok() { "" } else { "<h2>Incomplete</h2>\n" };
    let conclusion = escape(&conclusion(report));
    let body =
        format!("{heading}<pre>{conclusion}</pre>\n<nav><ol>\n{index}</ol></nav>\n{sections}");
    match owner {
        None => page("Grading report", &body),
        Some(Owner { name, class_page }) => page(
            &format!("Grading report: {name}"),
            &format!("<p><a href=\"{class_page}\">Back to the class</a></p>\n{body}"),
        ),
    }
}

pub fn replay_page(text: &str, run: &Run, wrong: Option<&Violation>) -> String {
    let picture = wrong.map(|wrong| diagram(run, wrong)).unwrap_or_default();
    page("Replay", &format!("<pre>{}</pre>\n{picture}", escape(text)))
}

fn diagram(run: &Run, violation: &Violation) -> String {
    if run.failed_start.is_some() {
        return String::new();
    }
    if let Some(shares) = run.transcript.shares(&run.script, violation.step) {
        return format!("<div>{}</div>\n", shares_svg(&shares));
    }
    let Excerpt { script, transcript, traffic, wrong, .. } = Excerpt::of(run, violation.step);
    let mut trace = Trace::of_run(&script, &transcript, traffic.as_ref());
    trace.object_to(transcript.of_step(wrong), expected_and_actual(violation));
    format!("<div>{}</div>\n", svg(&trace))
}
