//! A scenario, and the files that hold named ones.

use super::{item::Item, rules::Rule};
use crate::script::Script;

#[derive(Clone, Debug)]
pub struct Scenario {
    pub item: Item,
    /// `suite::name`, as `cargo test` shows it.
    pub name: String,
    pub script: Script,
    /// The rule that it was written for. Without one, it is about all rules of its item.
    pub rule: Option<Rule>,
}

impl Scenario {
    pub fn new(item: Item, name: &str, script: Script) -> Scenario {
        Scenario { item, name: format!("{}::{name}", item.name()), script, rule: None }
    }

    /// Without the name of its suite.
    pub fn short_name(&self) -> &str {
        self.name.split_once("::").map_or(&self.name, |(_, name)| name)
    }

    pub fn rules(&self) -> impl Iterator<Item = Rule> {
        let is_about =
            |rule: &Rule| self.rule.map_or(rule.facts().item == self.item, |own| own == *rule);
        Rule::all().filter(is_about)
    }
}

/// The scenarios of one of the rubric's files. Each keeps the file's line numbers.
pub fn read_named(item: Item, file: &str) -> impl Iterator<Item = Scenario> {
    file.match_indices("\n## ").map(move |(start, heading)| {
        let text = file[start + heading.len()..].split("\n## ").next().unwrap_or_default();
        let (name, rest) = text.split_once("\nrule ").expect("a rule follows the heading");
        let (rule, steps) = rest.split_once('\n').unwrap_or_default();
        let lines_before = "\n".repeat(file[..start].matches('\n').count() + 3);
        let script =
            (lines_before + steps).parse().unwrap_or_else(|error| panic!("{name}: {error}"));
        let rule = Rule::all().find(|known| known.facts().name == rule).expect("the rule is known");
        Scenario { rule: Some(rule), ..Scenario::new(item, name, script) }
    })
}
