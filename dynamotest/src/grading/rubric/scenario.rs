//! A scenario: a script, with its place in the rubric.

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
    /// Whether it comes from the seed, and not from a file.
    pub is_random: bool,
    /// Whether students are told only the rule that it shows broken, and not its steps.
    pub is_hidden: bool,
    /// These two are of part three. The names of the scenarios without which this one says nothing.
    pub needs: Vec<String>,
    /// Each sentence is the cause if an `expect` after its line fails. One before all is a set-up.
    pub causes: Vec<(usize, String)>,
}

impl Scenario {
    pub fn new(item: Item, name: &str, mut script: Script) -> Scenario {
        script.setup.relays |= item == Item::Network;
        let name = format!("{}::{name}", item.name());
        let (needs, causes) = Default::default();
        Scenario {
            item,
            name,
            script,
            rule: None,
            is_random: true,
            is_hidden: false,
            needs,
            causes,
        }
    }

    /// Without the name of its suite.
    pub fn short_name(&self) -> &str {
        self.name.split_once("::").map_or(&self.name, |(_, name)| name)
    }

    /// Whether the calls after its `hold` are also tried in every order of their messages.
    pub fn asks_for_every_order(&self) -> bool {
        self.short_name().starts_with("every_order")
    }

    pub fn rules(&self) -> impl Iterator<Item = Rule> {
        let is_about =
            |rule: &Rule| self.rule.map_or(rule.facts().item == self.item, |own| own == *rule);
        Rule::all().filter(is_about)
    }
}
