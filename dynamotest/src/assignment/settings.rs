//! What an instructor has chosen.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
};

use super::language::Language;
use crate::grading::{
    judge::Staleness,
    mutation::Standard,
    rubric::{Part, Rubric, Rule, TESTS_POINTS, Tests},
};

pub const FILE_NAME: &str = "assignment.toml";

/// The default is the assignment with no file.
#[derive(Clone, Debug)]
pub struct Assignment {
    /// The one that it was read from.
    pub file: Option<PathBuf>,
    pub title: Option<String>,
    pub language: Option<Language>,
    /// These two replace the language's own. An empty build is none.
    pub build: Option<String>,
    pub command: Option<Vec<String>>,
    /// A shell command for Gradescope's image.
    pub setup: Option<String>,
    /// Those that earn points.
    pub parts: BTreeSet<Part>,
    pub points: f64,
    /// Without one, students choose.
    pub staleness: Option<Staleness>,
    /// The points that replace a rule's own. With 0 the rule is dropped.
    pub rules: BTreeMap<Rule, f64>,
    /// Those of the part `tests`, in proportion to the rules'.
    pub tests_points: Option<f64>,
    /// Each with the last stage that is due.
    pub checkpoints: BTreeMap<String, u8>,
    pub introduction: Option<PathBuf>,
    pub hidden_scenarios: Vec<PathBuf>,
    pub hidden_seed: Option<u64>,
}

impl Default for Assignment {
    fn default() -> Assignment {
        Assignment {
            file: None,
            title: None,
            language: None,
            build: None,
            command: None,
            setup: None,
            parts: [Part::Course].into(),
            points: 100.0,
            staleness: None,
            rules: BTreeMap::new(),
            tests_points: None,
            checkpoints: BTreeMap::new(),
            introduction: None,
            hidden_scenarios: Vec::new(),
            hidden_seed: None,
        }
    }
}

impl Assignment {
    /// Rust, unless a command shows that it is not.
    pub fn language(&self) -> Language {
        let is_rusts = |program: &String| program == "cargo" || program.contains("target/");
        let is_foreign = self.command.as_ref().is_some_and(|words| !is_rusts(&words[0]));
        self.language.unwrap_or(if is_foreign { Language::Other } else { Language::Rust })
    }

    pub fn build(&self) -> Option<String> {
        let line = self.build.as_deref().or(self.language().build());
        line.filter(|line| !line.is_empty()).map(Into::into)
    }

    pub fn command(&self) -> Vec<String> {
        let own = || self.language().command().iter().copied().map(Into::into).collect();
        self.command.clone().unwrap_or_else(own)
    }

    /// Whether the handout has part two. Part three builds on it.
    pub fn has_network(&self) -> bool {
        self.parts.contains(&Part::Network) || self.has_ring()
    }

    pub fn has_ring(&self) -> bool {
        self.parts.contains(&Part::Ring)
    }

    /// The last of the handout.
    pub fn last_stage(&self) -> u8 {
        match (self.has_ring(), self.has_network()) {
            (true, _) => 12,
            (_, true) => 7,
            _ => 6,
        }
    }

    pub fn has_secrets(&self) -> bool {
        self.hidden_seed.is_some() || !self.hidden_scenarios.is_empty()
    }

    /// Work in a starter without a file was never asked for `remote`.
    pub fn is_dropped(&self, rule: Rule) -> bool {
        self.rules.get(&rule) == Some(&0.0) || rule == Rule::Remote && self.file.is_none()
    }

    pub fn rubric(&self) -> Rubric {
        let counts =
            |rule: &Rule| self.parts.contains(&rule.facts().item.part()) && !self.is_dropped(*rule);
        let points = |rule| self.rules.get(&rule).copied().unwrap_or(rule.facts().points.into());
        let mut rubric =
            Rubric::new(Rule::all().filter(counts).map(|rule| (rule, points(rule))), self.points);
        let tests = self.tests();
        let has_tests =
            self.parts.contains(&Part::Tests) && tests.points > 0.0 && !tests.rules.is_empty();
        rubric.tests = has_tests.then_some(tests);
        if self.file.is_some() { rubric } else { rubric.with_least_loss() }
    }

    /// Students test every rule in their handout, whether or not their own node earns points for it.
    pub fn tests(&self) -> Tests {
        let is_in_the_handout =
            |rule: &Rule| rule.facts().stage <= self.last_stage() && !self.is_dropped(*rule);
        let rules = Rule::all().filter(is_in_the_handout).collect();
        Tests { points: self.tests_points.unwrap_or(TESTS_POINTS), rules }
    }

    /// The rules that a right node may follow.
    pub fn staleness_rules(&self) -> Vec<Staleness> {
        self.staleness.map_or(Staleness::BOTH.into(), |rule| vec![rule])
    }

    /// What scenarios are held to.
    pub fn standard(&self) -> Standard {
        Standard {
            staleness: self.staleness_rules(),
            has_network: self.has_network(),
            has_remote: !self.is_dropped(Rule::Remote),
            has_ring: self.has_ring(),
        }
    }

    /// Why nothing can be graded at this stage, if that is so.
    pub fn check_stage(&self, stage: u8) -> Result<(), String> {
        let first = self.rubric().stages().first().copied().unwrap_or(0);
        let last = self.last_stage();
        match (first..=last).contains(&stage) {
            true => Ok(()),
            false => {
                Err(format!("the stages of this assignment that have points are {first} to {last}"))
            }
        }
    }
}
