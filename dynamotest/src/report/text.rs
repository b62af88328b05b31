//! The report as text.

use super::{
    evidence::{evidence, output_excerpt},
    grade::{Cause, Grade, ItemPoints, Report, rounded},
};
use crate::judge::{Run, Staleness};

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
         This says nothing of the submission. Grade it again, with a longer --time-limit or on a \
         quieter machine."
    )
}

/// At most 40 lines.
pub fn tell(grade: &Grade, cause: &Cause) -> String {
    let facts = cause.rule.facts();
    let mut lines = vec![
        format!("   cause: {}", cause.describe()),
        format!("    rule: {} (`{}`, item {})", facts.text, facts.name, facts.item.number()),
        format!("    cost: {}", cost(cause)),
        evidence(&cause.example, &cause.violation),
    ];
    lines.extend(cause.replay.iter().map(|command| format!("  replay: {command}")));
    let body = lines.join("\n") + &output_excerpt(&cause.example.output);
    format!("FAILED {}\n  {}", grade.source_of(cause), body.replace('\n', "\n  "))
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
    format!("{text}. It explains {}.", plural(others, "other scenario"))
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
    format!(
        "{}Score: {} / {} (staleness rule: {}, {:.1?})",
        grade.points.iter().filter(is_played).map(row).collect::<String>(),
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
