//! Reading a file of scenarios: one of ours, or an instructor's.
//!
//! `## name` begins a scenario. Beside a script's steps, a file has the lines `item NAME` and
//! `rule NAME`. Before the first scenario they hold for all, and after its heading for that one.

use mydynamo::unstable::{decode, nearest, preview, printable};

use super::{item::Item, rules::Rule, scenario::Scenario};
use crate::script::Script;

/// What is wrong with a script, and the index of the step that is to blame, if one is.
pub type Objection = (Option<usize>, String);

#[derive(Clone, Default)]
struct Section {
    name: String,
    first_line: usize,
    item: Option<Item>,
    rule: Option<Rule>,
    /// From the heading on, with an empty one in place of each that is no step.
    lines: Vec<String>,
}

/// `name` is the file's, without its extension. Every error names its line.
pub fn read(
    name: &str,
    bytes: &[u8],
    check: impl Fn(&Script) -> Result<(), Objection>,
) -> Result<Vec<Scenario>, String> {
    let mut top = Section { name: name.into(), first_line: 1, ..Section::default() };
    let mut sections: Vec<Section> = Vec::new();
    for (line, number) in decode(bytes).lines().zip(1..) {
        if let Some(name) = heading(line) {
            sections.push(Section { name, first_line: number, lines: Vec::new(), ..top.clone() });
        }
        let section = sections.last_mut().unwrap_or(&mut top);
        section.read_line(line).map_err(|cause| format!("line {number}: {cause}"))?;
    }
    if top.has_steps() || sections.is_empty() {
        sections.insert(0, top);
    }
    sections.iter().map(|section| section.scenario(item_in_name(name), &check)).collect()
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

    /// Of its first `count` lines, which keep their numbers.
    fn script(&self, count: usize) -> Result<Script, String> {
        ("\n".repeat(self.first_line - 1) + &self.lines[..count].join("\n")).parse()
    }

    fn scenario(
        &self,
        item_of_file: Option<Item>,
        check: impl Fn(&Script) -> Result<(), Objection>,
    ) -> Result<Scenario, String> {
        let at_heading = |cause: &str| format!("line {}: {cause}", self.first_line);
        let script = self.script(self.lines.len());
        let script = script
            .map_err(|cause| if cause.starts_with("line ") { cause } else { at_heading(&cause) })?;
        let item = self.item.or(item_of_file).or(self.rule.map(|rule| rule.facts().item));
        let item = item.ok_or_else(|| {
            let known = Item::MODELLED.map(Item::name).join(", ");
            at_heading(&format!("say which item this adds to, in the file's name or with a line such as `item gossip`; the items are {known}"))
        })?;
        if let Err((step, cause)) = check(&script) {
            let counts: Vec<usize> = (1..=self.lines.len()).collect();
            let lacks = |step: usize, count: usize| {
                !self.script(count).is_ok_and(|start| start.steps.len() > step)
            };
            let before = step.map_or(0, |step| counts.partition_point(|count| lacks(step, *count)));
            return Err(format!("line {}: {cause}", self.first_line + before));
        }
        Ok(Scenario {
            rule: self.rule,
            is_random: false,
            ..Scenario::new(item, &self.name, script)
        })
    }
}
