//! Whether some right node could fail a scenario.
//!
//! No sample of right nodes is all of them, so there are two checks. The scenario is played on each
//! design, under several timings. And where the judge would take other replies than those nodes
//! gave, each of those must meet the `expect` too.

use std::collections::BTreeSet;

use super::{cluster::play, design::Design, network::Timing, store::Build};
use crate::{
    grading::{
        judge::Staleness,
        rubric::{Objection, Rule, check_scenario, with_waits},
    },
    play::{Unmet, checks, outcome},
    script::{Expectation, Fault, Mishap, Script, Step},
};

/// The random timings of a scenario with races: on the plain design, and on each other one.
const DRAWS: u64 = 24;
const DRAWS_OF_OTHERS: u64 = 2;

/// What an assignment asks of a right node, and which of its rules the scenarios are to test.
#[derive(Clone, Debug)]
pub struct Standard {
    /// Those that a right node may follow. The mutants follow the first.
    pub staleness: Vec<Staleness>,
    pub has_network: bool,
    pub has_remote: bool,
    pub tested: BTreeSet<Rule>,
}

impl Standard {
    /// Whether the scenario keeps to what the handout asks of a node.
    pub fn check_steps(&self, script: &Script) -> Result<(), Objection> {
        check_scenario(script)?;
        let needs_relays = |step: &Step| script.with_steps(vec![step.clone()]).needs_relays();
        if script.needs_relays() && !self.has_network {
            let cause = "this is about the network, and the assignment has no part `network`";
            Err((script.steps.iter().position(needs_relays), cause.into()))
        } else if script.setup.is_apart && !self.has_remote {
            Err((
                None,
                "`processes=each` needs the rule `remote`, which the assignment lacks".into(),
            ))
        } else if script.expectations().any(|it| *it == Expectation::NothingSent)
            && has_a_value_like_a_name(script)
        {
            let cause = "with `nothing sent`, no value may be a key or a number, since a right node may send those";
            Err((None, cause.into()))
        } else if script.expectations().next().is_none() {
            Err((None, "it has no `expect`, and only your own expectations count".into()))
        } else {
            Ok(())
        }
    }

    /// An error names the line of the `expect`, and the right node that fails it.
    pub fn check_soundness(&self, script: &Script) -> Result<(), String> {
        for (index, rule) in self.staleness.iter().copied().enumerate() {
            let plain = Design::plain(rule);
            let follows = format!("follows the staleness rule `{}`", rule.name());
            let first = if index == 0 { "" } else { &follows };
            let others = Design::others(rule)
                .into_iter()
                .map(|(design, choice)| (design, choice, DRAWS_OF_OTHERS));
            for (design, choice, draws) in [(plain, first, DRAWS)].into_iter().chain(others) {
                for timing in Timing::for_script(script, draws) {
                    let run = play(script, Build { design, mutant: None }, timing);
                    if let Some(unmet) =
                        run.transcript.unmet_expectation(script, run.traffic.as_ref())
                    {
                        return Err(tell(&unmet, choice, timing));
                    }
                }
            }
        }
        self.staleness.iter().try_for_each(|rule| check_other_replies(script, *rule))
    }
}

fn has_a_value_like_a_name(script: &Script) -> bool {
    let is_a_key = |value: &[u8]| {
        script.calls().filter_map(|call| call.action.key()).any(|key| key.as_bytes() == value)
    };
    script.values().any(|value| is_a_key(value) || value.iter().all(u8::is_ascii_digit))
}

fn tell(unmet: &Unmet, choice: &str, timing: Timing) -> String {
    let which = match (choice, timing) {
        ("", Timing::Drawn(_)) => {
            "a right node fails this when the overlapping calls take another order".into()
        }
        ("", _) => "a right node fails this".into(),
        _ => format!("a right node that {choice} fails this"),
    };
    format!("line {}: {which}: {}", unmet.check.line, unmet.details())
}

fn check_other_replies(script: &Script, staleness: Staleness) -> Result<(), String> {
    // The judge knows nothing of time. To it any message that waits may be given up on, however
    // soon it is delivered.
    let keeps_waiting = |fault: &Fault| {
        matches!(fault, Fault::Hold { .. } | Fault::Next { mishap: Mishap::Delay(_), .. })
    };
    if script.faults().any(keeps_waiting) {
        return Ok(());
    }
    // The judge must be told where a crash ends.
    let script = &with_waits(script);
    let build = Build { design: Design::plain(staleness), mutant: None };
    let run = play(script, build, Timing::for_script(script, 0)[0]);
    let right_replies = run.right_replies(staleness);
    for check in checks(script) {
        let mut replies = right_replies.get(&check.step).into_iter().flatten();
        if let Some(reply) = replies.find(|reply| !check.holds_for(reply, || false)) {
            let unmet = Unmet { check, actual: outcome(reply) };
            return Err(format!(
                "line {}: the handout leaves this reply open, so a right node can fail it: {}",
                check.line,
                unmet.details()
            ));
        }
    }
    Ok(())
}
