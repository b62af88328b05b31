//! One page for the class: the spread of its scores, and the rules that it broke most.

use std::{collections::BTreeMap, ffi::OsString};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

use super::record::Record;
use crate::{
    grading::{report::rounded, rubric::Rule},
    markup::{escape, page},
};

const STYLE: &str = "<style>td, th { padding: .15em .8em .15em 0; text-align: left; vertical-align: top } \
    .bar { display: inline-block; height: .9em; margin-right: .4em; background: #1d4ed8 }</style>\n";

pub fn class_page(records: &BTreeMap<OsString, Record>, total: f64) -> String {
    let mut scores: Vec<f64> = records.values().filter_map(|record| record.score).collect();
    scores.sort_by(f64::total_cmp);
    let mut summary = format!("{} of {} submissions have a score.", scores.len(), records.len());
    if let Some(last) = scores.len().checked_sub(1) {
        let median = rounded((scores[last / 2] + scores[scores.len() / 2]) / 2.0);
        let mean = rounded(scores.iter().sum::<f64>() / scores.len() as f64);
        summary += &format!(" The median is {median} of {total}, and the mean {mean}.");
    }
    let body = format!(
        "{STYLE}<p>{summary}</p>\n<h2>Scores</h2>\n<table>\n{}</table>\n\
         <h2>Rules that were broken most</h2>\n<table>\n{}</table>\n\
         <h2>Submissions</h2>\n<table>\n<tr><th>submission<th>score<th>status<th>broken rules<th>not judged\n{}</table>\n",
        spread(&scores, total),
        broken_rules(records),
        records.iter().map(submission_row).collect::<String>()
    );
    page("The class", &body)
}

fn bar(count: usize, of: usize) -> String {
    format!("<span class=\"bar\" style=\"width: {}px\"></span>{count}", 300 * count / of.max(1))
}

/// A row for full marks, and one for each tenth below.
fn spread(scores: &[f64], total: f64) -> String {
    let tenth_of = |score: &f64| (score * 10.0 / total + 1e-9) as usize;
    let row = |tenth: usize| {
        let from = |tenth: usize| rounded(total * tenth as f64 / 10.0);
        let label = if tenth == 10 {
            total.to_string()
        } else {
            format!("{} to under {}", from(tenth), from(tenth + 1))
        };
        let count = scores.iter().filter(|score| tenth_of(score) == tenth).count();
        format!("<tr><td>{label}<td>{}\n", bar(count, scores.len()))
    };
    (0..=10).rev().map(row).collect()
}

fn broken_rules(records: &BTreeMap<OsString, Record>) -> String {
    let count = |rule: Rule| {
        records
            .values()
            .filter(|record| record.broken_rules.iter().any(|name| name == rule.facts().name))
            .count()
    };
    let mut rules: Vec<(Rule, usize)> =
        Rule::all().map(|rule| (rule, count(rule))).filter(|(_, count)| *count > 0).collect();
    rules.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    let row = |(rule, count): &(Rule, usize)| {
        let facts = rule.facts();
        format!(
            "<tr><td><code>{}</code><td>{}<td>{}\n",
            facts.name,
            escape(facts.text),
            bar(*count, records.len())
        )
    };
    if rules.is_empty() { "<tr><td>None.\n".into() } else { rules.iter().map(row).collect() }
}

fn submission_row((name, record): (&OsString, &Record)) -> String {
    let mut cell = escape(&name.to_string_lossy());
    if record.status != Record::WAITING {
        let folder = percent_encode(name.as_encoded_bytes(), NON_ALPHANUMERIC);
        cell = format!("<a href=\"reports/{folder}/report.html\">{cell}</a>");
    }
    format!(
        "<tr><td>{cell}<td>{}<td>{}<td>{}<td>{}\n",
        record.score.map(|score| score.to_string()).unwrap_or_default(),
        escape(&record.status),
        escape(&record.broken_rules.join(", ")),
        escape(&record.unjudged_in_words())
    )
}
