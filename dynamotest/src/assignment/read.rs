//! Reading `assignment.toml`. Every error names its line.

use std::{
    fs,
    ops::{Range, RangeInclusive},
    path::{Path, PathBuf},
};

use mydynamo::unstable::{nearest, preview, printable};
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{language::Language, settings::Assignment};
use crate::{
    grading::{
        judge::Staleness,
        rubric::{Part, Rule},
    },
    saved::{about, text_of},
};

const TOP_KEYS: [&str; 8] =
    ["title", "language", "build", "command", "setup", "parts", "points", "staleness"];
const TABLES: [&str; 4] = ["rules", "checkpoints", "handout", "hidden"];
const FILE_BYTES: u64 = 1 << 20;

/// What is wrong, and at which bytes of the text.
type Objection = (Range<usize>, String);

/// A key with its value.
#[derive(Clone, Copy)]
struct Entry<'a> {
    key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

impl Assignment {
    pub fn load(path: &Path) -> Result<Assignment, String> {
        let about = |cause: String| about(path, cause);
        if fs::metadata(path).is_ok_and(|facts| facts.len() > FILE_BYTES) {
            return Err(about("is over 1 MiB, so it is no assignment; check the path".into()));
        }
        let bytes = fs::read(path).map_err(|error| about(format!("cannot be read: {error}")))?;
        Assignment::parse(&text_of(&bytes), path).map_err(about)
    }

    /// The paths in the text start from the folder of `path`.
    pub(super) fn parse(text: &str, path: &Path) -> Result<Assignment, String> {
        let text = &if DeTable::parse(text).is_ok() { text.into() } else { as_typed(text) };
        let at_its_line = |(span, cause): Objection| {
            let line = text.bytes().take(span.start).filter(|byte| *byte == b'\n').count();
            let shown = preview(text.lines().nth(line).unwrap_or_default().trim());
            format!("line {}: {cause}\n  {shown}", line + 1)
        };
        let table = DeTable::parse(text)
            .map_err(|error| at_its_line((error.span().unwrap_or(0..0), error.message().into())))?;
        let mut assignment = Assignment { file: Some(path.into()), ..Assignment::default() };
        assignment.read(table.get_ref()).map_err(at_its_line)?;
        Ok(assignment)
    }

    fn read(&mut self, top: &DeTable) -> Result<(), Objection> {
        let (mut tables, keys): (Vec<Entry>, Vec<Entry>) =
            entries(top).into_iter().partition(|entry| TABLES.contains(&entry.key));
        keys.into_iter().try_for_each(|entry| self.read_top_key(entry))?;
        // A checkpoint is checked against the rules.
        tables.sort_by_key(|table| table.key != "rules");
        for table in tables {
            let inner = table.value.get_ref().as_table();
            let inner = inner.ok_or(table.objection(format!(
                "write [{}] on a line of its own, and its keys below it",
                table.key
            )))?;
            for entry in entries(inner) {
                match (table.key, entry.key) {
                    (_, key) if TOP_KEYS.contains(&key) => {
                        let cause = format!(
                            "`{key}` is no key of [{}]; move it above the first line in brackets",
                            table.key
                        );
                        return Err(entry.objection(cause));
                    }
                    ("rules", _) => self.read_rule(entry)?,
                    ("checkpoints", _) => self.read_checkpoint(entry)?,
                    ("handout", "introduction") => {
                        self.introduction = Some(self.path(entry.text()?))
                    }
                    ("handout", _) => return Err(entry.unknown("key", ["introduction"])),
                    (_, "seed") => self.hidden_seed = Some(entry.whole_number()?),
                    (_, "scenarios") => {
                        let paths =
                            entry.list().into_iter().map(|path| Ok(self.path(path.text()?)));
                        self.hidden_scenarios = paths.collect::<Result<_, Objection>>()?;
                    }
                    _ => return Err(entry.unknown("key", ["scenarios", "seed"])),
                }
            }
            if self.rubric().items().is_empty() {
                return Err(table.objection("every rule is dropped, so nothing earns points"));
            }
        }
        Ok(())
    }

    fn read_top_key(&mut self, entry: Entry) -> Result<(), Objection> {
        match entry.key {
            "title" => {
                self.title = Some(printable(entry.text()?.trim())).filter(|own| !own.is_empty())
            }
            "language" => self.language = Some(entry.choice(&Language::ALL, Language::name)?),
            "build" => self.build = Some(entry.text()?.into()),
            "command" => self.command = Some(entry.command()?),
            "setup" => self.setup = Some(entry.text()?.into()),
            "points" => self.points = entry.number(1.0..=1e6)?,
            "staleness" => {
                let choices = [None, Some(Staleness::Vector), Some(Staleness::Lenient)];
                self.staleness =
                    entry.choice(&choices, |rule| rule.map_or("either", Staleness::name))?;
            }
            "parts" => {
                let parts =
                    entry.list().into_iter().map(|part| part.choice(&Part::ALL, Part::name));
                self.parts = parts.collect::<Result<_, _>>()?;
                if self.parts.is_empty() {
                    return Err(entry.objection("list at least one part, such as \"course\""));
                }
            }
            key => {
                let home = match key {
                    "seed" | "scenarios" => "hidden",
                    "introduction" => "handout",
                    _ if Rule::named(key).is_some() || key == Part::Tests.name() => "rules",
                    _ => return Err(entry.unknown("key", TOP_KEYS.into_iter().chain(TABLES))),
                };
                return Err(entry.objection(format!("`{key}` belongs below a line [{home}]")));
            }
        }
        Ok(())
    }

    fn read_rule(&mut self, entry: Entry) -> Result<(), Objection> {
        let (rule, tests) = (Rule::named(entry.key), Part::Tests.name());
        if rule.is_none() && entry.key != tests {
            return Err(entry.unknown("rule", Rule::all().map(Rule::name).chain([tests])));
        }
        let points = entry.number(0.0..=1e6)?;
        let part = rule.map_or(Part::Tests, |rule| rule.facts().item.part());
        if points > 0.0 && !self.parts.contains(&part) {
            let cause =
                format!("`{}` earns nothing unless `parts` lists \"{}\"", entry.key, part.name());
            return Err(entry.objection(cause));
        }
        match rule {
            Some(rule) => drop(self.rules.insert(rule, points)),
            None => self.tests_points = Some(points),
        }
        Ok(())
    }

    fn read_checkpoint(&mut self, entry: Entry) -> Result<(), Objection> {
        let stage = u8::try_from(entry.whole_number()?).unwrap_or(u8::MAX);
        self.check_stage(stage).map_err(|cause| entry.objection(cause))?;
        self.checkpoints.insert(entry.key.into(), stage);
        Ok(())
    }

    fn path(&self, written: &str) -> PathBuf {
        let folder = self.file.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
        folder.join(written.replace('\\', "/"))
    }
}

/// Word processors curl quotes, and web pages bring spaces that do not break.
fn as_typed(text: &str) -> String {
    let mended = |line: &str| match DeTable::parse(line) {
        Ok(_) => line.to_owned(),
        Err(_) => line.replace(['“', '”'], "\"").replace(['‘', '’'], "'").replace('\u{A0}', " "),
    };
    text.split_inclusive('\n').map(mended).collect()
}

/// In the order of the file.
fn entries<'a>(table: &'a DeTable<'a>) -> Vec<Entry<'a>> {
    let mut all: Vec<Entry> =
        table.iter().map(|(key, value)| Entry { key: key.get_ref(), value }).collect();
    all.sort_by_key(|entry| entry.value.span().start);
    all
}

impl<'a> Entry<'a> {
    fn objection(self, cause: impl Into<String>) -> Objection {
        (self.value.span(), cause.into())
    }

    fn unknown<'k>(self, kind: &str, known: impl IntoIterator<Item = &'k str>) -> Objection {
        let nearest = nearest(&self.key.to_lowercase(), known);
        self.objection(format!(
            "there is no {kind} `{}`; the nearest is `{nearest}`",
            preview(self.key)
        ))
    }

    fn text(self) -> Result<&'a str, Objection> {
        let text = self.value.get_ref().as_str();
        text.ok_or_else(|| self.objection(format!("`{}` takes text in quotes", self.key)))
    }

    /// A lone value is a list of one.
    fn list(self) -> Vec<Entry<'a>> {
        match self.value.get_ref().as_array() {
            Some(values) => values.iter().map(|value| Entry { value, ..self }).collect(),
            None => vec![self],
        }
    }

    fn choice<T: Copy>(self, all: &[T], name: fn(T) -> &'static str) -> Result<T, Objection> {
        let text = self.text()?.trim().to_lowercase();
        all.iter().copied().find(|choice| name(*choice) == text).ok_or_else(|| {
            let names: Vec<&str> = all.iter().copied().map(name).collect();
            let (nearest, names) = (nearest(&text, names.iter().copied()), names.join(", "));
            self.objection(format!(
                "`{}` has no choice `{}`; the nearest is `{nearest}`, and all are {names}",
                self.key,
                preview(&text)
            ))
        })
    }

    fn command(self) -> Result<Vec<String>, Objection> {
        let is_plain =
            |line: &&str| !line.contains(['"', '\'', '\\', '$', '&', ';', '|', '<', '>']);
        let words: Result<Vec<&str>, Objection> = match self.value.get_ref().as_str() {
            Some(line) => {
                Ok(Some(line).filter(is_plain).unwrap_or("").split_whitespace().collect())
            }
            None => self.list().into_iter().map(Entry::text).collect(),
        };
        match &words?[..] {
            [] | ["", ..] => {
                Err(self.objection(r#"`command` is a list of words, such as ["java", "Main"]"#))
            }
            words => Ok(words.iter().copied().map(Into::into).collect()),
        }
    }

    fn whole_number(self) -> Result<u64, Objection> {
        let number = match self.value.get_ref() {
            DeValue::Integer(number) => u64::from_str_radix(number.as_str(), number.radix()).ok(),
            other => other.as_str().and_then(|text| text.parse().ok()),
        };
        number
            .ok_or_else(|| self.objection(format!("`{}` takes a whole number", preview(self.key))))
    }

    fn number(self, allowed: RangeInclusive<f64>) -> Result<f64, Objection> {
        let number = match self.value.get_ref() {
            DeValue::Float(number) => number.as_str().parse().ok(),
            DeValue::String(text) => text.parse().ok(),
            _ => self.whole_number().ok().map(|number| number as f64),
        };
        number.filter(|number| allowed.contains(number)).ok_or_else(|| {
            let (least, most) = allowed.into_inner();
            self.objection(format!("`{}` takes a number from {least} to {most}", self.key))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Assignment, String> {
        Assignment::parse(text, "course/assignment.toml".as_ref())
    }

    #[test]
    fn a_mistake_is_refused_with_its_line_and_its_cure() {
        for (text, line, words) in [
            ("\ntitel = 'x'", 2, "no key `titel`; the nearest is `title`"),
            ("Points = 5", 1, "the nearest is `points`"),
            ("[rules]\nstale = 1\nsibling = 3", 3, "no rule `sibling`; the nearest is `siblings`"),
            ("title = 'x'\n[rule]\nstale = 1", 2, "the nearest is `rules`"),
            ("[hidden]\nsead = 1", 2, "the nearest is `seed`"),
            ("[handout]\nintro = 'x'", 2, "the nearest is `introduction`"),
            ("[rules]\npoints = 50", 2, "move it above"),
            ("seed = 7", 1, "below a line [hidden]"),
            ("readonly = 0", 1, "below a line [rules]"),
            ("language = 'pyton'", 1, "the nearest is `python`"),
            ("staleness = 'lenient'", 1, "either, vector, vector_lenient"),
            ("parts = [\n'course',\n'netwrk']", 3, "the nearest is `network`"),
            ("parts = []", 1, "at least one part"),
            ("[rules]\nstale = -1", 2, "from 0 to"),
            ("[rules]\nstale = nan", 2, "from 0 to"),
            ("[rules]\nstale = false", 2, "takes a number"),
            ("[rules]\nlost = 2", 2, "unless `parts` lists \"network\""),
            ("[rules]\ntests = 2", 2, "unless `parts` lists \"tests\""),
            ("points = 0", 1, "from 1 to"),
            ("[checkpoints]\nfirst = 1", 2, "are 2 to 6"),
            ("[checkpoints]\nlast = 7", 2, "are 2 to 6"),
            ("command = []", 1, "a list of words"),
            ("command = 'cd x && ./y'", 1, "a list of words"),
            ("title = 'a'\ntitle = 'b'", 2, "duplicate"),
            ("\n\nlanguage = python", 3, "quoted"),
            (
                "parts = 'network'\n[rules]\nlist=0\nsilent=0\nlost=0\nresend=0\nheld=0\npartition=0",
                2,
                "every rule",
            ),
        ] {
            let error = parse(text).expect_err(text);
            assert!(
                error.starts_with(&format!("line {line}: ")) && error.contains(words),
                "{text}: {error}"
            );
        }
    }

    #[test]
    fn the_file_is_read_as_people_save_it() {
        let text = "title = “Zoë’s”\r\ncommand\u{A0}= 'node main.js'\r\n[hidden]\r\nscenarios = 'a\\b'\r\n";
        let utf16: Vec<u8> =
            format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let legacy = encoding_rs::WINDOWS_1252.encode(text).0.to_vec();
        for bytes in [text.into(), format!("\u{FEFF}{text}").into(), utf16, legacy] {
            let assignment = parse(&text_of(&bytes)).unwrap();
            assert_eq!(assignment.title.as_deref(), Some("Zoë's"));
            assert_eq!((assignment.language(), assignment.build()), (Language::Other, None));
            assert_eq!(assignment.command(), ["node", "main.js"]);
            assert_eq!(assignment.hidden_scenarios, [Path::new("course/a/b")]);
        }
    }
}
