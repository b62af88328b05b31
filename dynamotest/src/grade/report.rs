//! The score, and the report that a student reads.

use std::{collections::BTreeSet, fmt, time::Duration};

use mydynamo::unstable::{printable, shell_word};

use super::{Staleness, Submission, judge::Violation, submission::Run};
use crate::{
    play::Protocol,
    rubric::{Item, Scenario},
};

/// Failures of one item that the terminal shows in full.
const SHOWN_PER_ITEM: usize = 2;
/// Of a script that could not be shrunk, only the last steps are shown.
const SHOWN_STEPS: usize = 30;

pub struct Report {
    pub graded: Vec<Graded>,
    /// The rule that the submission was held to.
    pub staleness: Staleness,
    pub submission: Submission,
    pub weights: [f64; 5],
    pub time: Duration,
}

pub struct Graded {
    pub scenario: Scenario,
    pub time: Duration,
    pub failure: Option<Failure>,
}

#[allow(clippy::large_enum_variant, reason = "there are only as many as scenarios")]
pub enum Failure {
    /// There was no cluster to play it on, or no time.
    NotPlayed(String),
    Wrong(Run, Violation),
}

impl Failure {
    /// In one line.
    pub fn summary(&self) -> &str {
        match self {
            Failure::NotPlayed(cause) => cause.lines().next().unwrap_or_default(),
            Failure::Wrong(_, violation) => &violation.rule,
        }
    }
}

impl Report {
    pub fn of_item(&self, item: Item) -> impl Iterator<Item = &Graded> {
        self.graded.iter().filter(move |graded| graded.scenario.item == item)
    }

    /// Items with no scenario, as when only some were played, are worth nothing.
    pub fn most_points(&self, item: Item) -> f64 {
        let weight =
            |item: Item| self.of_item(item).next().map_or(0.0, |_| self.weights[item as usize]);
        100.0 * weight(item) / Item::ALL.map(weight).iter().sum::<f64>().max(f64::MIN_POSITIVE)
    }

    /// An item's scenarios share its points equally.
    pub fn points(&self, item: Item) -> f64 {
        let passed = self.of_item(item).filter(|graded| graded.failure.is_none()).count();
        self.most_points(item) * passed as f64 / self.of_item(item).count().max(1) as f64
    }

    pub fn has_full_marks(&self) -> bool {
        self.graded.iter().all(|graded| {
            graded.failure.is_none() || self.weights[graded.scenario.item as usize] == 0.0
        })
    }

    /// Out of 100, to one decimal. Rounding never makes it 100.
    pub fn score(&self) -> f64 {
        let sum: f64 = Item::ALL.map(|item| self.points(item)).iter().sum();
        if self.has_full_marks() { 100.0 } else { ((sum * 10.0).round() / 10.0).min(99.9) }
    }

    /// The steps, the two replies, the rule, and how to see it again.
    pub fn explain(&self, failure: &Failure) -> String {
        match failure {
            Failure::NotPlayed(cause) => cause.clone(),
            Failure::Wrong(run, violation) => {
                explain(run, violation, self.staleness, Some(&self.submission))
            }
        }
    }

    /// An item's failures: the shortest that differ in full, and the others by name.
    pub fn explain_item(&self, item: Item) -> String {
        let mut failures: Vec<(&str, &Failure)> = self
            .of_item(item)
            .filter_map(|graded| Some((&*graded.scenario.name, graded.failure.as_ref()?)))
            .collect();
        failures.sort_by_key(|(_, failure)| match failure {
            Failure::NotPlayed(_) => 0,
            Failure::Wrong(run, _) => run.script.steps.len(),
        });
        let (mut text, mut shown, mut others) = (String::new(), BTreeSet::new(), Vec::new());
        for (name, failure) in failures {
            // Explanations of one rule differ in their nodes and values, and end alike.
            let rule = failure.summary().rsplit(['}', ':']).next();
            if shown.len() < SHOWN_PER_ITEM && shown.insert(rule) {
                text += &format!("FAILED {name}\n{}\n\n", indented(&self.explain(failure), "  "));
            } else {
                others.push(name.rsplit("::").next().unwrap_or(name));
            }
        }
        if !others.is_empty() {
            others.sort_unstable();
            text += &format!("also failed in {}:\n  {}\n\n", item.name(), others.join("\n  "));
        }
        text
    }

    pub fn table(&self) -> String {
        let row = |item: Item| {
            let failed = self.of_item(item).filter(|graded| graded.failure.is_some()).count();
            let (all, points, most) =
                (self.of_item(item).count(), self.points(item), self.most_points(item));
            format!(
                "{}. {:44} {points:5.1} / {most:4.1}  {} of {all} scenarios\n",
                item.number(),
                item.title(),
                all - failed
            )
        };
        let rows: String = Item::ALL
            .into_iter()
            .filter(|item| self.of_item(*item).next().is_some())
            .map(row)
            .collect();
        format!(
            "{rows}Score: {} / 100 (staleness rule: {}, {:.1?})",
            self.score(),
            self.staleness.name(),
            self.time
        )
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let was_played = |graded: &Graded| !matches!(graded.failure, Some(Failure::NotPlayed(_)));
        match self.graded.first().and_then(|graded| graded.failure.as_ref()) {
            Some(failure) if !self.graded.iter().any(was_played) => {
                writeln!(f, "No scenario could be played: {}\n", self.explain(failure))?;
            }
            _ => Item::ALL.iter().try_for_each(|item| f.write_str(&self.explain_item(*item)))?,
        }
        f.write_str(&self.table())
    }
}

pub fn explain(
    run: &Run,
    violation: &Violation,
    staleness: Staleness,
    submission: Option<&Submission>,
) -> String {
    let Violation { step, expected, actual, rule, .. } = violation;
    let played = run.transcript.beside(&run.script);
    let mut lines: Vec<String> = played.lines().map(|line| format!("  {line}")).collect();
    // The first line is the cluster's.
    lines[step + 1].replace_range(..1, ">");
    let skipped = (step + 1).saturating_sub(SHOWN_STEPS);
    lines.truncate(step + SHOWN_STEPS);
    if skipped > 0 {
        lines.splice(1..=skipped, [format!("  ({skipped} steps)")]);
    }
    let mut text =
        format!("{}\nexpected: {expected}\n  actual: {actual}\n    rule: {rule}", lines.join("\n"));
    if let Some(submission) = submission {
        text += &format!("\n  replay: {}", replay_command(run, staleness, submission));
    }
    text + &output_tail(&run.output)
}

fn replay_command(run: &Run, staleness: Staleness, submission: &Submission) -> String {
    let mut script = run.script.clone();
    script.setup.keys = vec![("versioning".into(), staleness.name().into())];
    let steps = script.to_string().trim_end().replace('\n', "; ");
    let protocol = if submission.protocol == Protocol::Http { " --protocol http" } else { "" };
    let command: Vec<String> =
        submission.command.iter().map(|word| shell_word(&word.to_string_lossy())).collect();
    printable(format!(
        "dynamotest grade{protocol} --replay {} -- {}",
        shell_word(&steps),
        command.join(" ")
    ))
}

/// Every line is marked, so that nothing a submission prints can pass for the grader's words.
pub fn output_tail(output: &str) -> String {
    const LINES: usize = 12;
    let lines: Vec<&str> = output.lines().collect();
    let tail = indented(&lines[lines.len().saturating_sub(LINES)..].join("\n"), "  | ");
    if tail.is_empty() { tail } else { format!("\nits last output:\n{tail}") }
}

fn indented(text: &str, margin: &str) -> String {
    text.lines().map(|line| format!("{margin}{line}")).collect::<Vec<_>>().join("\n")
}
