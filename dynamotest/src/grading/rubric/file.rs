//! Reading a file of scenarios: one of ours, an instructor's or a student's.
//!
//! `## name` begins a scenario. Beside a script's steps, a file has the lines `item NAME` and
//! `rule NAME`. Before the first scenario they hold for all, and after its heading for that one.

use std::path::{Path, PathBuf};

use mydynamo::unstable::{decode, nearest, preview, printable};
use walkdir::{DirEntry, WalkDir};

use super::{item::Item, rules::Rule, scenario::Scenario};
use crate::script::{Expectation, Script};

/// What is wrong with a script, and the index of the step that is to blame, if one is.
pub type Objection = (Option<usize>, String);

/// One scenario's part of a file, before its steps are read.
#[derive(Default)]
pub struct Section {
    /// Its heading, or without one the file's name.
    pub name: String,
    pub first_line: usize,
    item: Option<Item>,
    pub rule: Option<Rule>,
    /// From the heading on, with an empty one in place of each that is no step.
    lines: Vec<String>,
    /// What is wrong with the first bad `item` or `rule` line.
    mistake: Option<String>,
}

/// `name` is the file's, without its extension. Every error names its line.
pub fn read(
    name: &str,
    bytes: &[u8],
    check: impl Fn(&Script) -> Result<(), Objection>,
) -> Result<Vec<Scenario>, String> {
    let sections = sections(name, bytes);
    sections.iter().map(|section| section.scenario(item_in_name(name), &check)).collect()
}

pub fn sections(name: &str, bytes: &[u8]) -> Vec<Section> {
    let mut top = Section { name: name.into(), first_line: 1, ..Section::default() };
    let mut sections: Vec<Section> = Vec::new();
    for (line, first_line) in decode(bytes).lines().zip(1..) {
        if let Some(name) = heading(line) {
            let Section { item, rule, .. } = top;
            sections.push(Section { name, first_line, item, rule, ..Section::default() });
        }
        let section = sections.last_mut().unwrap_or(&mut top);
        if let Err(cause) = section.read_line(line) {
            section.mistake.get_or_insert(format!("line {first_line}: {cause}"));
        }
    }
    if top.has_steps() || top.mistake.is_some() || sections.is_empty() {
        sections.insert(0, top);
    }
    sections
}

/// The file as one script, unless it is one of scenarios. To a script `##` begins a comment, so a
/// file can be read both ways. It is then one script if some part cannot stand alone.
pub fn as_one_script(bytes: &[u8]) -> Option<Script> {
    let whole = Script::from_bytes(bytes).ok()?;
    let has_headings = decode(bytes).lines().any(|line| heading(line).is_some());
    let stands_alone = |section: &Section| section.script().is_ok_and(|own| is_a_test(&own));
    (!has_headings || !sections("", bytes).iter().all(stands_alone)).then_some(whole)
}

/// Whether it expects something, and no value that only other steps could have put.
fn is_a_test(script: &Script) -> bool {
    let is_its_own = |expectation: &Expectation| match expectation {
        Expectation::Values(all) => {
            all.iter().all(|it| script.values().any(|put| *put == it.value))
        }
        _ => true,
    };
    script.expectations().next().is_some() && script.expectations().all(is_its_own)
}

/// Whether this file of a folder is one of scenarios, by its name.
pub fn is_scenario_file(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    !name.starts_with('.') && (name.ends_with(".dyn") || name.ends_with(".txt"))
}

/// The path itself if it is no folder, or else the files of scenarios in it and in its folders, in
/// the order of their names. A link is listed, whatever its name, but not followed.
pub fn scenario_files_below(path: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let is_visible = |entry: &DirEntry| {
        let name = entry.file_name().to_string_lossy();
        entry.depth() == 0 || !name.starts_with('.') && name != "__MACOSX"
    };
    let is_listed = |entry: &DirEntry| {
        let is_named_so = entry.depth() == 0 || is_scenario_file(entry.path());
        entry.file_type().is_symlink() || entry.file_type().is_file() && is_named_so
    };
    let entries = WalkDir::new(path).follow_root_links(false).sort_by_file_name().into_iter();
    entries.filter_entry(is_visible).flatten().filter(is_listed).map(DirEntry::into_path)
}

/// A row of `#` alone is a comment.
fn heading(line: &str) -> Option<String> {
    let name = line
        .trim()
        .strip_prefix("##")?
        .trim_matches(|sign: char| sign == '#' || sign.is_whitespace());
    let words: Vec<&str> = name.split_whitespace().collect();
    name.contains(char::is_alphanumeric).then(|| printable(words.join("_")))
}

/// `gossip`, `More-Gossip` and `3_extra` all name item 3.
fn item_in_name(name: &str) -> Option<Item> {
    let name = name.to_lowercase().replace(['-', ' '], "_");
    let named = Item::MODELLED.into_iter().filter_map(|item| Some((name.find(item.name())?, item)));
    named.min().map(|(_, item)| item).or_else(|| item_of(name.split('_').next()?))
}

fn item_of(word: &str) -> Option<Item> {
    Item::MODELLED.into_iter().find(|item| word == item.name() || word == item.number().to_string())
}

impl Section {
    fn read_line(&mut self, line: &str) -> Result<(), String> {
        let lower = line.to_lowercase();
        let is_gap = |sign: char| sign.is_whitespace() || ":=,;`'\"".contains(sign);
        let words = |text: &'_ str| -> Vec<String> {
            text.split(is_gap).filter(|word| !word.is_empty()).map(Into::into).collect()
        };
        let (code, comment) = lower.split_once('#').unwrap_or((&lower, ""));
        // Our own files say it in their first comment.
        if let [rubric, item, number, ..] = &words(comment)[..]
            && (rubric.as_str(), item.as_str()) == ("rubric", "item")
        {
            self.item = self.item.or(item_of(number));
        }
        match &words(code)[..] {
            [verb, name] if verb == "item" => {
                let known = Item::MODELLED.map(Item::name).join(", ");
                self.item = Some(item_of(name).ok_or(format!(
                    "there is no item `{}`; the items are {known}",
                    preview(name)
                ))?);
            }
            [verb, name] if verb == "rule" => {
                let nearest = nearest(name, Rule::all().map(Rule::name));
                let rule = Rule::named(name);
                self.rule = Some(rule.ok_or(format!(
                    "the handout has no rule `{}`; the nearest is {nearest}",
                    preview(name)
                ))?);
            }
            _ => {
                self.lines.push(line.into());
                return Ok(());
            }
        }
        self.lines.push(String::new());
        Ok(())
    }

    fn has_steps(&self) -> bool {
        let is_empty =
            |line: &str| line.is_empty() || line.starts_with('#') || line.starts_with("//");
        !self.lines.iter().all(|line| is_empty(line.trim()))
    }

    /// Its lines, with an empty one in place of each that is no step.
    pub fn text(&self) -> String {
        self.lines.join("\n")
    }

    /// An error names its line.
    pub fn script(&self) -> Result<Script, String> {
        if let Some(mistake) = &self.mistake {
            return Err(mistake.clone());
        }
        let with_line = |cause: String| match cause.starts_with("line ") {
            true => cause,
            false => self.at_its_line((None, cause)),
        };
        self.beginning(self.lines.len()).map_err(with_line)
    }

    /// The comments of the form `# label: text`, each with its line.
    pub fn remarks(&self, label: &str) -> impl Iterator<Item = (usize, String)> {
        let text = move |line: &str| {
            Some(printable(
                line.strip_prefix("# ")?.strip_prefix(label)?.strip_prefix(": ")?.trim(),
            ))
        };
        (self.first_line..)
            .zip(&self.lines)
            .filter_map(move |(number, line)| Some((number, text(line)?)))
    }

    /// The script of its first `count` lines.
    fn beginning(&self, count: usize) -> Result<Script, String> {
        Script::from_lines(self.lines[..count].iter().map(String::as_str), self.first_line)
    }

    /// With the line of its step, or else of the heading.
    pub fn at_its_line(&self, (step, cause): Objection) -> String {
        let counts: Vec<usize> = (1..=self.lines.len()).collect();
        let lacks = |step: usize, count: usize| {
            !self.beginning(count).is_ok_and(|start| start.steps.len() > step)
        };
        let before = step.map_or(0, |step| counts.partition_point(|count| lacks(step, *count)));
        format!("line {}: {cause}", self.first_line + before)
    }

    fn scenario(
        &self,
        item_of_file: Option<Item>,
        check: impl Fn(&Script) -> Result<(), Objection>,
    ) -> Result<Scenario, String> {
        let script = self.script()?;
        if script.setup.is_ring() != self.rule.is_some_and(Rule::is_of_the_ring) {
            let cause = "a scenario with mode=ring needs a line such as `rule handoff`, and only it can have a rule of part three";
            return Err(self.at_its_line((None, cause.into())));
        }
        let of_its_rule = self.rule.map(|rule| rule.facts().item);
        let item = of_its_rule
            .filter(|_| script.setup.is_ring())
            .or(self.item)
            .or(item_of_file)
            .or(of_its_rule);
        let item = item.ok_or_else(|| {
            let known = Item::MODELLED.map(Item::name).join(", ");
            self.at_its_line((None, format!("say which item this adds to, in the file's name or with a line such as `item gossip`; the items are {known}")))
        })?;
        check(&script).map_err(|objection| self.at_its_line(objection))?;
        Ok(Scenario {
            rule: self.rule,
            is_random: false,
            needs: self.remarks("needs").map(|(_, name)| name).collect(),
            causes: self.remarks("cause").collect(),
            ..Scenario::new(item, &self.name, script)
        })
    }
}
