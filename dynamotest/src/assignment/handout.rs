//! The handout, which is a starter's README. Only its opening differs between the languages, and
//! its tables come from the rubric that the grader uses, so neither can drift.

use std::fs;

use mydynamo::unstable::{printable, shell_word};

use super::{language::Language, settings::Assignment};
use crate::{
    grading::{
        judge::Staleness,
        mutation::mutants_of,
        report::rounded,
        rubric::{Item, Rubric, Rule},
    },
    saved::text_of,
};

macro_rules! page {
    ($name:literal) => {
        include_str!(concat!("../../assignment/handout/", $name, ".md"))
    };
}

const STAGES: [&str; 12] = [
    "clock",
    "put and get",
    "gossip",
    "conflicts",
    "quorums",
    "recovery",
    "network",
    "placement",
    "replicas",
    "handoff",
    "repair",
    "membership",
];

/// Words of the pages, and what replaces them.
type Amendment = (&'static str, &'static str);

const WITH_PART_TWO: &[Amendment] = &[
    ("`send_preference_list`, a Crash of", "a Crash of"),
    ("answered within 5 s.", "answered within 5 s, unless it meets a silent peer (part two)."),
    ("Part two, if your course has it, grades", "Part two grades"),
];
const WITH_PART_THREE: &[Amendment] =
    &[("You need no `recover`.", "Before part three you need no `recover`.")];
const WITH_VECTOR: &[Amendment] = &[(
    " In its place you may use `vector_lenient`: increment\nfirst, and fail only if the new clock is \
     less than or equal to a stored one. The two differ when an old\ncontext comes to another node. \
     Choose one, and keep to it everywhere.",
    " This assignment allows no other.",
)];
const WITH_LENIENT: &[Amendment] = &[
    (
        "If the context is less than the clock of any version of the key on this node, fail",
        "If the new version's clock (step 2) is less than or equal to that of any version of the key on\n   this node, fail",
    ),
    (WITH_VECTOR[0].0, WITH_VECTOR[0].1),
    ("the staleness rule `vector`.", "the staleness rule `vector_lenient`."),
];

pub fn handout(assignment: &Assignment) -> Result<String, String> {
    let title = assignment.title.as_deref().unwrap_or("Assignment: a small Dynamo");
    let mut sections = vec![format!("# {title}\n"), page!("introduction").into()];
    if let Some(path) = &assignment.introduction {
        let bytes = fs::read(path)
            .map_err(|error| format!("cannot read the introduction {}: {error}", path.display()))?;
        sections.push(format!("{}\n", text_of(&bytes).trim_end()));
    }
    sections.push(format!("## Your work\n\n{}", opening(assignment)));
    sections.push(amended(page!("rules"), assignment));
    let rubric = assignment.rubric();
    if rubric.counts(Rule::Remote) {
        let launcher = match assignment.language() {
            Language::Other => "Without the variable it starts all nodes.",
            _ => "The starter's launcher does this already.",
        };
        sections.push(page!("remote").replace("{launcher}", launcher));
    }
    sections.extend(assignment.has_network().then(|| page!("network").into()));
    sections.extend(
        assignment
            .has_ring()
            .then(|| page!("ring").replace("{where}", ring_files(assignment.language()))),
    );
    sections.extend(rubric.tests.as_ref().map(|tests| {
        let count = tests.rules.iter().copied().flat_map(mutants_of).count();
        page!("tests").replace("{count}", &count.to_string())
    }));
    sections.push(
        amended(page!("rubric"), assignment)
            .replace("{items}", &item_table(&rubric))
            .replace("{rules}", &rule_table(&rubric))
            .replace("{stages}", &(stage_table(&rubric) + &checkpoints(assignment))),
    );
    sections.push(page!("http").into());
    Ok(sections.join("\n"))
}

fn amended(text: &str, assignment: &Assignment) -> String {
    let for_staleness = match assignment.staleness {
        Some(Staleness::Vector) => WITH_VECTOR,
        Some(Staleness::Lenient) => WITH_LENIENT,
        None => &[],
    };
    let for_parts = if assignment.has_network() { WITH_PART_TWO } else { &[] };
    let amendments = for_staleness
        .iter()
        .chain(for_parts)
        .chain(WITH_PART_THREE.iter().filter(|_| assignment.has_ring()));
    amendments.fold(text.into(), |text: String, (old, new)| text.replace(old, new))
}

fn ring_files(language: Language) -> &'static str {
    match language {
        Language::Rust => {
            "Write `src/ring/server.rs`, and add your nodes' own methods to `src/ring/rpc.rs`. The launcher is written."
        }
        Language::Go => "Write `ring.go`. The launcher and the HTTP layer are written.",
        Language::Python => {
            "Write `dynamo/ring/server.py`. The launcher and the HTTP layer are written."
        }
        Language::Other => "The ring has the same routes, and those below.",
    }
}

fn opening(assignment: &Assignment) -> String {
    let language = assignment.language();
    let text = match language {
        Language::Rust => page!("opening-rust"),
        Language::Go => page!("opening-go"),
        Language::Python => page!("opening-python"),
        Language::Other => page!("opening-other"),
    };
    let words: Vec<String> = assignment.command().iter().map(|word| shell_word(word)).collect();
    let (build, command) = (assignment.build(), words.join(" "));
    // Without a file, the grader must be told all of this.
    let grade = match assignment.file {
        Some(_) => "dynamotest grade --html report.html".into(),
        None => format!(
            "{}dynamotest grade{} --html report.html -- {command}",
            build.as_ref().map(|line| format!("{line} && ")).unwrap_or_default(),
            if assignment.has_network() { " --network" } else { "" }
        ),
    };
    let commands: Vec<String> = build.into_iter().chain([command]).collect();
    text.replace("{version}", language.version().unwrap_or_default())
        .replace("{grade}", &grade)
        .replace("{commands}", &commands.join("\n"))
}

/// What these points are worth of the total.
fn score(rubric: &Rubric, points: f64) -> f64 {
    rounded(rubric.total * points / rubric.sum())
}

fn item_table(rubric: &Rubric) -> String {
    let row = |item: Item| {
        let score = score(rubric, rubric.points_of(item));
        format!("| {}. {} | {score} |\n", item.number(), item.title())
    };
    let rows: String = rubric.items().into_iter().map(row).collect();
    format!("| item | of {} |\n|---|---|\n{rows}", rubric.total)
}

fn rule_table(rubric: &Rubric) -> String {
    let row = |rule: Rule| {
        let (facts, points) = (rule.facts(), rubric.worth(rule).points);
        let item = facts.item.number();
        format!("| {item} | {} | {points} | `{}` | {} |\n", facts.stage, facts.name, facts.text)
    };
    let mut rows: String = rubric.rules().map(row).collect();
    rows.extend(rubric.tests.as_ref().map(|tests| {
        let (item, points) = (Item::Tests.number(), tests.points);
        format!("| {item} | all | {points} | `tests` | Your scenarios earn a share of these for each faulty node that they expose. |\n")
    }));
    let mut text =
        format!("| item | stage | points | name | rule |\n|---|---|---|---|---|\n{rows}");
    let (sum, total) = (rounded(rubric.sum()), rubric.total);
    if sum != total {
        text += &format!("\nThese points add up to {sum}, and are scaled to a score of {total}.\n");
    }
    if rubric.rules().any(|rule| rubric.worth(rule).loss > rubric.worth(rule).points) {
        text += "A mistake still costs at least 3 of 100.\n";
    }
    text
}

fn stage_table(rubric: &Rubric) -> String {
    let [mut names, mut line, mut scores] =
        ["| finished stage |", "|---|", "| score so far |"].map(String::from);
    for (stage, name) in (1..=rubric.stages().pop_last().unwrap_or(0)).zip(STAGES) {
        names += &format!(" {stage}, {name} |");
        line += "---|";
        scores += &format!(" {} |", score(rubric, rubric.clone().up_to(stage).sum()));
    }
    format!("{names}\n{line}\n{scores}\n")
}

fn checkpoints(assignment: &Assignment) -> String {
    let mut all: Vec<_> = assignment.checkpoints.iter().collect();
    all.sort_by_key(|(_, stage)| **stage);
    let line = |(name, stage): (&String, &u8)| {
        let name = shell_word(&printable(name));
        format!("dynamotest grade --checkpoint {name}    # stages 1 to {stage}\n")
    };
    match all.into_iter().map(line).collect::<String>() {
        lines if lines.is_empty() => lines,
        lines => format!(
            "\nA *checkpoint* grades only the stages that are due by then, and their rules share all {} points:\n\n```sh\n{lines}```\n",
            assignment.points
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grading::rubric::Part;

    #[test]
    fn every_amendment_finds_its_words() {
        for (old, _) in [WITH_PART_TWO, WITH_PART_THREE, WITH_VECTOR, WITH_LENIENT].concat() {
            assert_eq!([page!("rules"), page!("rubric")].concat().matches(old).count(), 1, "{old}");
        }
    }

    #[test]
    fn the_manual_lists_every_rule() {
        let rules = Rule::all().map(|rule| (rule, rule.facts().points.into()));
        let table = rule_table(&Rubric::new(rules, 240.0));
        assert!(
            include_str!("../../../docs/instructors/assignment.md").contains(&table),
            "it lacks:\n{table}"
        );
    }

    #[test]
    fn with_no_file_the_stages_have_their_released_points() {
        let plain = handout(&Assignment::default()).unwrap();
        assert!(plain.contains("| score so far | 0 | 20 | 40 | 60 | 75 | 100 |"), "{plain}");
        assert!(!plain.contains("scaled") && !plain.contains("DYNAMO_NODE"), "{plain}");
        let both = handout(&Assignment {
            parts: [Part::Course, Part::Network].into(),
            ..Assignment::default()
        })
        .unwrap();
        assert!(
            both.contains("up to 120, and are scaled to a score of 100.\nA mistake still"),
            "{both}"
        );
    }
}
