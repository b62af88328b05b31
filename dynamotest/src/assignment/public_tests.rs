//! Choosing the public tests that suit an assignment.
//!
//! In a starter's tests, a comment such as `// Rules: reads, skips` stands above each test and names
//! the rules that it needs. `Staleness: vector` marks one for assignments that ask for that rule.

use std::collections::BTreeMap;

use super::settings::Assignment;
use crate::grading::rubric::{RING_FILE, Rule, sections};

/// The file without the tests that do not suit. `None` if it had tests, and none is left.
pub fn chosen(text: &str, assignment: &Assignment) -> Option<String> {
    let (mut kept, mut is_keeping, mut verdicts) = (String::new(), true, Vec::new());
    for line in text.split_inclusive('\n') {
        if let Some(suits) = suits(line, assignment) {
            is_keeping = suits;
            verdicts.push(suits);
        }
        kept.extend(is_keeping.then_some(line));
    }
    (verdicts.is_empty() || verdicts.contains(&true)).then(|| format!("{}\n", kept.trim_end()))
}

/// Those of part three, by their paths. They are scenarios, and so the same in every language.
pub fn of_the_ring(assignment: &Assignment) -> BTreeMap<String, String> {
    let mut files = BTreeMap::new();
    for section in sections("ring", RING_FILE.as_bytes()) {
        let Some((_, name)) = section.remarks("public").next() else { continue };
        let path = format!("tests/{name}.dyn");
        let head = format!("# Play these on your nodes with: dynamotest run {path} -- COMMAND\n");
        let is_for_students = |line: &&str| !line.is_empty() && !line.starts_with("# ");
        if section.rule.is_some_and(|rule| !assignment.is_dropped(rule)) {
            let steps: String = section
                .text()
                .lines()
                .filter(is_for_students)
                .map(|line| format!("{line}\n"))
                .collect();
            *files.entry(path).or_insert(head) += &format!("\n{steps}");
        }
    }
    files
}

/// If the line is the comment above a test, whether that test suits the assignment.
fn suits(line: &str, assignment: &Assignment) -> Option<bool> {
    let line = line.trim();
    let comment = line.strip_prefix("// ").or(line.strip_prefix("# "))?;
    match comment.split_once(": ")? {
        ("Staleness", name) => Some(
            assignment.staleness.is_some_and(|rule| rule.name() == name)
                && !assignment.is_dropped(Rule::Stale),
        ),
        ("Rules", names) => Some(names.split(", ").all(|name| {
            let rule = Rule::named(name).expect("a public test names only the handout's rules");
            !assignment.is_dropped(rule) && (rule.facts().stage < 7 || assignment.has_network())
        })),
        _ => None,
    }
}
