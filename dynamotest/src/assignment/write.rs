//! Writing `assignment.toml`: an instructor's first one, and the part of it that students get.

use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

use toml::{Table, Value};

use super::{
    language::Language,
    settings::{Assignment, FILE_NAME},
};
use crate::grading::rubric::Rule;

/// Never replaces a file. Returns the path of the new one.
pub fn write_first_file(folder: &Path, language: Language) -> Result<PathBuf, String> {
    let path = folder.join(FILE_NAME);
    let write = || {
        fs::create_dir_all(folder)?;
        File::create_new(&path)?.write_all(first_text(language).as_bytes())
    };
    write().map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    Ok(path)
}

fn first_text(language: Language) -> String {
    let line = |rule: Rule| {
        let facts = rule.facts();
        let setting = format!("# {} = {}", facts.name, facts.points);
        format!("{setting:17} # stage {}. {}\n", facts.stage, facts.text)
    };
    include_str!("../../assignment/assignment.toml.in")
        .replace("{language}", language.name())
        .replace("{build}", &Value::from(language.build().unwrap_or_default()).to_string())
        .replace("{command}", &Value::from(language.command().to_vec()).to_string())
        .replace("{rules}\n", &Rule::all().map(line).collect::<String>())
}

impl Assignment {
    /// What a student's grader needs. It is written anew, since a comment could hold a secret.
    pub fn public_text(&self) -> String {
        let parts: Vec<&str> = self.parts.iter().map(|part| part.name()).collect();
        let rules = self.rules.iter().map(|(rule, points)| (rule.name().into(), number(*points)));
        let rules = rules.chain(self.tests_points.map(|points| ("tests".into(), number(points))));
        let checkpoints =
            self.checkpoints.iter().map(|(name, stage)| (name.clone(), (*stage).into()));
        let unless_empty = |table: Table| (!table.is_empty()).then(|| table.into());
        let keys: [(&str, Option<Value>); 9] = [
            ("title", self.title.clone().map(Into::into)),
            ("language", Some(self.language().name().into())),
            ("build", self.build.clone().map(Into::into)),
            ("command", self.command.clone().map(Into::into)),
            ("parts", Some(parts.into())),
            ("points", Some(number(self.points))),
            ("staleness", self.staleness.map(|rule| rule.name().into())),
            ("rules", unless_empty(rules.collect())),
            ("checkpoints", unless_empty(checkpoints.collect())),
        ];
        let table: Table =
            keys.into_iter().filter_map(|(key, value)| Some((key.into(), value?))).collect();
        format!(
            "# `dynamotest grade` and `dynamotest lab` read this file. Your instructor grades by a copy\n\
             # of their own, so a change here changes no grade.\n\n{table}"
        )
    }
}

fn number(value: f64) -> Value {
    if value.fract() == 0.0 { Value::Integer(value as i64) } else { Value::Float(value) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Assignment {
        Assignment::parse(text, FILE_NAME.as_ref()).unwrap_or_else(|error| panic!("{error}"))
    }

    #[test]
    fn every_key_of_the_first_file_works_once_its_comment_sign_is_gone() {
        for language in Language::ALL {
            let text = first_text(language);
            assert_eq!(parse(&text).rubric().sum(), 120.0);
            let is_key = |rest: &&str| rest.split(' ').nth(1) == Some("=");
            let lines =
                text.lines().map(|line| line.strip_prefix("# ").filter(is_key).unwrap_or(line));
            let text = lines
                .collect::<Vec<_>>()
                .join("\n")
                .replace(r#"["course"]"#, r#"["course", "network", "ring", "tests"]"#);
            let all = parse(&text);
            assert!(all.setup.is_some() && all.introduction.is_some() && all.has_secrets());
            assert_eq!(all.tests_points, Some(crate::grading::rubric::TESTS_POINTS));
            assert_eq!((all.rules.len(), all.checkpoints.len()), (Rule::all().count(), 1));
            assert_eq!((all.build().as_deref(), all.language()), (language.build(), language));
            assert_eq!(all.command(), language.command());
        }
    }

    #[test]
    fn the_public_part_has_all_but_the_secrets() {
        let whole = parse(
            "title = 'A \"B\"' # secret\nlanguage = 'go'\nbuild = ''\ncommand = ['a b', 'c']\npoints = 12.5\n\
             setup = 'secret'\nparts = ['course', 'network', 'tests']\nstaleness = 'vector'\n[rules]\ntests = 5\nstale = 0\n\
             [checkpoints]\n'week 2' = 4\n[handout]\nintroduction = 'secret'\n\
             [hidden]\nscenarios = 'secret'\nseed = 98765",
        );
        let text = whole.public_text();
        assert!(!text.contains("secret") && !text.contains("98765"), "{text}");
        let expected = Assignment {
            setup: None,
            introduction: None,
            hidden_scenarios: Vec::new(),
            hidden_seed: None,
            ..whole
        };
        assert_eq!(format!("{:?}", parse(&text)), format!("{expected:?}"));
    }
}
