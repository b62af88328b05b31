//! The report of the part `tests`. A faulty node that was missed is told only by its rule.

use serde_json::{Value, json};

use super::grade::rounded;
use crate::grading::{mutation::Exposure, rubric::Rule};

/// The scenarios that earn nothing, and then each rule with its faulty nodes.
pub fn tell_exposure(exposure: &Exposure) -> String {
    let mut text = String::new();
    for scenario in &exposure.scenarios {
        if let Some(objection) = &scenario.objection {
            let objection = objection.replace('\n', "\n  ");
            text +=
                &format!("EARNS NOTHING {}\n  {}: {objection}\n\n", scenario.name, scenario.file);
        }
    }
    text.extend(exposure.notes.iter().map(|note| format!("{note}\n\n")));
    for rule in rules(exposure) {
        let (exposed, all) = counts(exposure, rule);
        text += &format!("{:10} {exposed} of {all} exposed\n", rule.name());
        for (mutant, exposer) in exposure.mutants.iter().filter(|(own, _)| own.rule() == rule) {
            let by = |index: usize| &exposure.scenarios[index].name;
            text.extend(
                exposer.map(|index| format!("   found: {} ({})\n", mutant.mistake(), by(index))),
            );
        }
        if exposed < all {
            text +=
                &format!("  MISSED: {} against this rule: {}\n", all - exposed, rule.facts().text);
        }
    }
    text
}

pub fn exposure_in_a_line(exposure: &Exposure) -> String {
    let sound = exposure.scenarios.iter().filter(|own| own.objection.is_none()).count();
    format!(
        "{} of {} faulty nodes are exposed; {sound} of {} scenarios count",
        exposure.exposed(),
        exposure.mutants.len(),
        exposure.scenarios.len()
    )
}

/// In the handout's order.
pub fn rules(exposure: &Exposure) -> impl Iterator<Item = Rule> {
    Rule::all().filter(|rule| counts(exposure, *rule).1 > 0)
}

/// Of the rule's faulty nodes, those that are exposed, and all.
pub fn counts(exposure: &Exposure, rule: Rule) -> (usize, usize) {
    let own = || exposure.mutants.iter().filter(|(mutant, _)| mutant.rule() == rule);
    (own().filter(|(_, exposer)| exposer.is_some()).count(), own().count())
}

pub fn exposure_json(exposure: &Exposure) -> Value {
    let rule = |rule: Rule| {
        let (exposed, all) = counts(exposure, rule);
        (rule.name(), json!({ "exposed": exposed, "faulty_nodes": all }))
    };
    let scenarios = exposure.scenarios.iter();
    json!({
        "exposed": exposure.exposed(),
        "faulty_nodes": exposure.mutants.len(),
        "percent": rounded(100.0 * exposure.share()),
        "rules": rules(exposure).map(rule).collect::<Value>(),
        "scenarios": scenarios.map(|own| json!({ "file": own.file, "name": own.name, "objection": own.objection })).collect::<Value>(),
        "notes": exposure.notes,
    })
}
