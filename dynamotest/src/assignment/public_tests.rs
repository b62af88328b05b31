//! Choosing the public tests that suit an assignment.
//!
//! In a starter's tests, a comment such as `// Rules: reads, skips` stands above each test and names
//! the rules that it needs. `Staleness: vector` marks one for assignments that ask for that rule.

use super::settings::Assignment;
use crate::grading::rubric::Rule;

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
