//! One page for the class: what needs a look, the spread of its scores, and the rules that it broke most.

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

use super::{
    adjustments::Adjustment, handin::Student, record::Record, roster::Member, standings::Standings,
};
use crate::{
    grading::{report::rounded, rubric::Rule},
    markup::{escape, page},
};

const STYLE: &str = "<style>td, th { padding: .15em .8em .15em 0; text-align: left; vertical-align: top } \
    .bar { display: inline-block; height: .9em; margin-right: .4em; background: #1d4ed8 }</style>\n";

pub fn class_page(standings: &Standings) -> String {
    let (members, total) = (&standings.roster.members, standings.rubric.total);
    let mut scores: Vec<f64> =
        members.iter().filter_map(|member| standings.score(member)).collect();
    scores.sort_by(f64::total_cmp);
    let mut summary = format!("{} of {} students have a score.", scores.len(), members.len());
    if let Some(last) = scores.len().checked_sub(1) {
        let median = rounded((scores[last / 2] + scores[scores.len() / 2]) / 2.0);
        let mean = rounded(scores.iter().sum::<f64>() / scores.len() as f64);
        summary += &format!(" The median is {median} of {total}, and the mean {mean}.");
    }
    let body = format!(
        "{STYLE}<p>{summary}</p>\n{}<h2>Scores</h2>\n<table>\n{}</table>\n\
         <h2>Rules that were broken most</h2>\n<table>\n{}</table>\n\
         <h2>Submissions</h2>\n<table>\n<tr><th>student<th>score<th>status<th>broken rules<th>not judged<th>notes\n{}</table>\n",
        standings.notices().iter().map(notice).collect::<String>(),
        spread(&scores, total),
        broken_rules(standings),
        members.iter().map(|member| student_row(standings, member)).collect::<String>()
    );
    page(standings.title.as_deref().unwrap_or("The class"), &body)
}

fn notice((heading, names): &(&str, Vec<String>)) -> String {
    let items: String = names.iter().map(|name| format!("<li>{}\n", escape(name))).collect();
    format!("<h2>{heading}</h2>\n<ul>\n{items}</ul>\n")
}

fn bar(count: usize, of: usize) -> String {
    format!("<span class=\"bar\" style=\"width: {}px\"></span>{count}", 300 * count / of.max(1))
}

/// A row for full marks, and one for each tenth below.
fn spread(scores: &[f64], total: f64) -> String {
    let tenth_of = |score: &f64| ((score * 10.0 / total + 1e-9) as usize).min(10);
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

fn broken_rules(standings: &Standings) -> String {
    let records = &standings.records;
    let breakers = |rule: Rule| -> Vec<usize> {
        let has_broken =
            |handin: &usize| records[*handin].broken_rules.iter().any(|name| name == rule.name());
        (0..records.len()).filter(has_broken).collect()
    };
    let mut rules: Vec<_> = Rule::all().map(|rule| (rule, breakers(rule))).collect();
    rules.retain(|(_, handins)| !handins.is_empty());
    rules.sort_by_key(|(_, handins)| std::cmp::Reverse(handins.len()));
    let row = |(rule, handins): &(Rule, Vec<usize>)| {
        let anchor = format!("#{}", rule.name());
        let link =
            |handin: &usize| link(standings, *handin, &anchor, &standings.roster.names(*handin));
        format!(
            "<tr><td><code>{}</code><td>{}<td>{}<td>{}\n",
            rule.name(),
            escape(rule.facts().text),
            bar(handins.len(), records.len()),
            handins.iter().map(link).collect::<Vec<_>>().join(" · ")
        )
    };
    if rules.is_empty() { "<tr><td>None.\n".into() } else { rules.iter().map(row).collect() }
}

/// To a hand-in's report, if it has one.
fn link(standings: &Standings, handin: usize, anchor: &str, text: &str) -> String {
    let folder = standings.roster.handins[handin].name.as_encoded_bytes();
    let folder = percent_encode(folder, NON_ALPHANUMERIC);
    match standings.records[handin].status == Record::WAITING {
        true => escape(text),
        false => format!("<a href=\"reports/{folder}/report.html{anchor}\">{}</a>", escape(text)),
    }
}

fn student_row(standings: &Standings, member: &Member) -> String {
    let record = &standings.records[member.handin];
    let Student { name, id, .. } = &member.student;
    let label = id.as_ref().map_or(name.clone(), |id| format!("{name} ({})", id.text()));
    let mut notes = Vec::from_iter(member.is_late.then(|| "late".to_owned()));
    if let Some(graded) = record.score.filter(|_| !member.adjustments.is_empty()) {
        notes.push(format!("graded {graded}"));
    }
    for Adjustment { points, score, reason, .. } in &member.adjustments {
        let set = score.map(|score| format!("set to {score}"));
        let added = (*points != 0.0 || set.is_none()).then(|| format!("{points:+}"));
        notes.push(format!("{}: {reason}", Vec::from_iter(set.into_iter().chain(added)).join(" ")));
    }
    notes.extend(record.earlier_scores.iter().rev().map(|score| format!("earlier score {score}")));
    notes.extend(standings.notes(member.handin));
    format!(
        "<tr><td>{}<td>{}<td>{}<td>{}<td>{}<td>{}\n",
        link(standings, member.handin, "", &label),
        standings.score(member).map(|score| score.to_string()).unwrap_or_default(),
        escape(&record.status),
        escape(&record.broken_rules.join(", ")),
        escape(&record.unjudged_in_words()),
        notes.iter().map(|note| escape(note)).collect::<Vec<_>>().join("<br>")
    )
}
