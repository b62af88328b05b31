//! The report as text.

use super::{
    cause::{Cause, Cost},
    evidence::{evidence, output_excerpt},
    exposure::{exposure_in_a_line, tell_exposure},
    grade::{Grade, Incomplete, ItemPoints, Orders, Report},
};
use crate::grading::{mistakes::Verdict, rubric::Item};

/// Each cause once, and then the points.
pub fn summary(report: &Report) -> String {
    let causes: String = told_causes(report).map(|cause| tell(cause) + "\n\n").collect();
    let exposure = report.grade.iter().flat_map(|grade| &grade.exposure);
    let exposure: String = exposure.map(|own| tell_exposure(own) + "\n").collect();
    causes + &exposure + &conclusion(report)
}

/// A mistake that has no bearing on the rules that count is left out.
pub fn told_causes(report: &Report) -> impl Iterator<Item = &Cause> {
    report.causes().iter().filter(|cause| cause.cost.is_some() || report.grade.is_err())
}

/// The table of points, or why there is none.
pub fn conclusion(report: &Report) -> String {
    match &report.grade {
        Ok(grade) => table(grade, report),
        Err(Incomplete { reason, causes }) => format!(
            "Grading is incomplete, so there is no score: {reason}.\n{}",
            match causes.len() {
                0 => "This says nothing of the submission's worth.".into(),
                count =>
                    format!("By then it had found {}. There may be more.", plural(count, "mistake")),
            }
        ),
    }
}

/// What a student may see, in at most 40 lines.
pub fn tell(cause: &Cause) -> String {
    match cause.is_hidden {
        true => format!("FAILED a hidden scenario\n  {}", heading(cause).replace('\n', "\n  ")),
        false => tell_in_full(cause),
    }
}

pub fn tell_in_full(cause: &Cause) -> String {
    let run = &cause.finding.run;
    let mut lines = vec![heading(cause), evidence(run, &cause.finding.violation)];
    lines.extend(cause.replay.iter().map(|command| format!("  replay: {command}")));
    let body = lines.join("\n") + &output_excerpt(&run.output);
    let source = cause
        .source
        .clone()
        .unwrap_or_else(|| format!("the rule `{}`", cause.finding.rule.facts().name));
    format!("FAILED {source}\n  {}", body.replace('\n', "\n  "))
}

fn heading(cause: &Cause) -> String {
    let facts = cause.finding.rule.facts();
    let rule = format!("{} (`{}`, item {})", facts.text, cause.name, facts.item.number());
    let mut text = format!("   cause: {}\n    rule: {rule}", cause.finding.sentence);
    if let Some(cost) = &cause.cost {
        text += &format!("\n    cost: {}", own_cost(cost));
        if let count @ 2.. = cause.explained.len() {
            text += &format!(" It fails {count} scenarios.");
        }
        if !cost.behind.is_empty() {
            text += &format!("\n   hides: {}", hidden_rules(cost));
        }
    }
    text
}

fn own_cost(cost: &Cost) -> String {
    let points = cost.points;
    if !cost.companions.is_empty() {
        format!(
            "{points} points, for which {} may have to be mended too.",
            quoted(&cost.companions)
        )
    } else if cost.hides_more_of_its_rule {
        format!(
            "{points} points. More of this rule lies behind it, and is judged once it is mended."
        )
    } else if cost.promise().is_some() {
        format!("{points} points, which mending it gives back.")
    } else {
        format!("{points} points.")
    }
}

fn hidden_rules(cost: &Cost) -> String {
    let names: Vec<&str> = cost.behind.iter().map(|rule| rule.facts().name).collect();
    let why = cost.lack.map(|lack| format!(": {}", lack.lack())).unwrap_or_default();
    format!(
        "{} more points. Until it is mended, {} cannot be judged{why}.",
        cost.points_behind,
        quoted(&names)
    )
}

fn quoted(names: &[impl AsRef<str>]) -> String {
    names.iter().map(|name| format!("`{}`", name.as_ref())).collect::<Vec<_>>().join(", ")
}

fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A rule's verdict in words, with what to mend first if it is not judged.
pub fn verdict_in_words(grade: &Grade, verdict: Verdict) -> String {
    match grade.blocker(verdict) {
        Some(cause) => format!("not judged (mend `{}` first)", cause.name),
        None => verdict.name().into(),
    }
}

/// A line for each verdict that the item's rules have.
pub fn verdicts(grade: &Grade, item: Item) -> Vec<String> {
    if let Some(exposure) = grade.exposure_of(item) {
        return vec![exposure_in_a_line(exposure)];
    }
    let mut lines: Vec<(Verdict, Vec<&str>)> = Vec::new();
    for (rule, result) in grade.rules.iter().filter(|(_, result)| result.item == item) {
        match lines.iter_mut().find(|(verdict, _)| *verdict == result.verdict) {
            Some((_, names)) => names.push(rule.facts().name),
            None => lines.push((result.verdict, vec![rule.facts().name])),
        }
    }
    lines.sort_by_key(|(verdict, _)| *verdict);
    lines
        .iter()
        .map(|(verdict, names)| {
            format!("{}: {}", verdict_in_words(grade, *verdict), names.join(", "))
        })
        .collect()
}

fn table(grade: &Grade, report: &Report) -> String {
    let row = |ItemPoints { item, earned, most }: &ItemPoints| {
        let verdicts: String =
            verdicts(grade, *item).iter().map(|line| format!("     {line}\n")).collect();
        format!("{}. {:44} {earned:5.1} / {most:4.1}\n{verdicts}", item.number(), item.title())
    };
    let is_played = |points: &&ItemPoints| grade.covers(points.item);
    let searched = |Orders { scenario, tried, is_complete }: &Orders| {
        let scenario = &grade.results[*scenario].scenario;
        let name = if scenario.is_hidden { "a hidden scenario" } else { scenario.short_name() };
        let extent = if *is_complete { "and that was all" } else { "and more were left" };
        format!("   {name}: tried {}, {extent}\n", plural(*tried, "order"))
    };
    let staleness = match grade.rules.is_empty() {
        true => String::new(),
        false => format!(" (staleness rule: {}, {:.1?})", grade.staleness.name(), report.time),
    };
    format!(
        "{}{}Score: {} / {}{staleness}",
        grade.points.iter().filter(is_played).map(row).collect::<String>(),
        grade.orders.iter().map(searched).collect::<String>(),
        grade.score(),
        grade.total(),
    )
}

/// The script that `--replay` takes.
pub fn replay_steps(cause: &Cause) -> String {
    // With `order=`, these steps stay right when the student changes their placement.
    if cause.finding.script.setup.is_ring() {
        return cause.finding.script.to_string();
    }
    let mut script = cause.finding.run.script.clone();
    script.setup.keys = vec![("versioning".into(), cause.staleness.name().into())];
    script.to_string()
}
