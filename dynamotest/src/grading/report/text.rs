//! The report as text.

use super::{
    evidence::{evidence, output_excerpt},
    grade::{Cause, Grade, ItemPoints, Orders, Report, rounded},
};
use crate::grading::judge::{Run, Staleness};

/// Each cause once, and then the points.
pub fn summary(report: &Report) -> String {
    match &report.grade {
        Ok(grade) => {
            let causes: String =
                grade.causes.iter().map(|cause| tell(grade, cause) + "\n\n").collect();
            causes + &table(grade, report)
        }
        Err(reason) => incomplete(reason),
    }
}

pub fn incomplete(reason: &str) -> String {
    format!(
        "Grading is incomplete, so there is no score: {reason}.\n\
         This says nothing of the submission's worth."
    )
}

/// What a student may see, in at most 40 lines.
pub fn tell(grade: &Grade, cause: &Cause) -> String {
    match grade.is_hidden(cause) {
        true => format!("FAILED a hidden scenario\n  {}", heading(cause).replace('\n', "\n  ")),
        false => tell_in_full(grade, cause),
    }
}

pub fn tell_in_full(grade: &Grade, cause: &Cause) -> String {
    let mut lines = vec![heading(cause), evidence(&cause.example, &cause.violation)];
    lines.extend(cause.replay.iter().map(|command| format!("  replay: {command}")));
    let body = lines.join("\n") + &output_excerpt(&cause.example.output);
    format!("FAILED {}\n  {}", grade.source_of(cause), body.replace('\n', "\n  "))
}

fn heading(cause: &Cause) -> String {
    let (facts, item) = (cause.rule.facts(), cause.rule.facts().item.number());
    let rule = format!("{} (`{}`, item {item})", facts.text, facts.name);
    format!("   cause: {}\n    rule: {rule}\n    cost: {}", cause.describe(), cost(cause))
}

fn cost(cause: &Cause) -> String {
    let mut text = format!("{} points", rounded(cause.cost()));
    if let (Some(lack), count @ 1..) = (cause.lack, cause.blocked.len()) {
        text += &format!(
            ", with {} that cannot hold since {}",
            plural(count, "more rule"),
            lack.lack()
        );
    }
    let others = cause.explained.iter().filter(|scenario| **scenario != cause.scenario).count();
    match others {
        0 => format!("{text}. No other scenario shows it."),
        _ => format!("{text}. It explains {}.", plural(others, "other scenario")),
    }
}

fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn table(grade: &Grade, report: &Report) -> String {
    let row = |ItemPoints { item, earned, most }: &ItemPoints| {
        let causes =
            grade.causes.iter().filter(|cause| cause.costs.iter().any(|(own, _)| own == item));
        let broken: Vec<&str> = causes.map(|cause| cause.rule.facts().name).collect();
        let broken = if broken.is_empty() {
            String::new()
        } else {
            format!("  broken: {}", broken.join(", "))
        };
        format!("{}. {:44} {earned:5.1} / {most:4.1}{broken}\n", item.number(), item.title())
    };
    let is_played = |points: &&ItemPoints| {
        grade.results.iter().any(|result| result.scenario.item == points.item)
    };
    let searched = |Orders { scenario, tried, is_complete }: &Orders| {
        let scenario = &grade.results[*scenario].scenario;
        let name = if scenario.is_hidden { "a hidden scenario" } else { scenario.short_name() };
        let extent = if *is_complete { "and that was all" } else { "and more were left" };
        format!("   {name}: tried {}, {extent}\n", plural(*tried, "order"))
    };
    format!(
        "{}{}Score: {} / {} (staleness rule: {}, {:.1?})",
        grade.points.iter().filter(is_played).map(row).collect::<String>(),
        grade.orders.iter().map(searched).collect::<String>(),
        grade.score(),
        grade.total(),
        grade.staleness.name(),
        report.time
    )
}

/// The script that `--replay` takes.
pub fn replay_steps(run: &Run, staleness: Staleness) -> String {
    let mut script = run.script.clone();
    script.setup.keys = vec![("versioning".into(), staleness.name().into())];
    script.to_string()
}
