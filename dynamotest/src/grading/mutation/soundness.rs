//! Whether some right node could fail a scenario.
//!
//! No sample of right nodes is all of them, so there are two checks. The scenario is played on each
//! design, under several timings. And where the judge would take other replies than those nodes
//! gave, each of those must meet the `expect` too.

use super::{design::Design, network::Timing, play::play, store::Build};
use crate::{
    grading::{
        judge::Staleness,
        rubric::{Objection, check_scenario, with_waits},
    },
    play::{Unmet, checks, is_met, outcome},
    script::{AUDITED_KEYS, Expectation, Fault, Mishap, Script, Step},
};

/// The random timings of a scenario with races: on the plain design, and on each other one.
const DRAWS: u64 = 24;
const DRAWS_OF_OTHERS: u64 = 2;

/// What an assignment asks of a right node.
#[derive(Clone, Debug, Default)]
pub struct Standard {
    /// Those that a right node may follow. The mutants follow the first.
    pub staleness: Vec<Staleness>,
    pub has_network: bool,
    pub has_remote: bool,
    pub has_ring: bool,
}

impl Standard {
    /// Whether the scenario keeps to what the handout asks of a node.
    pub fn check_steps(&self, script: &Script) -> Result<(), Objection> {
        check_scenario(script)?;
        let needs_relays = |step: &Step| script.with_steps(vec![step.clone()]).needs_relays();
        if script.setup.is_ring() && !self.has_ring {
            Err((None, "this is about a ring, and the assignment has no part `ring`".into()))
        } else if let Some(objection) =
            script.setup.is_ring().then(|| objection_to_a_ring(script)).flatten()
        {
            Err(objection)
        } else if script.needs_relays() && !self.has_network {
            let cause = "this is about the network, and the assignment has no part `network`";
            Err((script.steps.iter().position(needs_relays), cause.into()))
        } else if script.setup.is_apart && !self.has_remote && !script.setup.is_ring() {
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

    /// The same on a thread of its own, for a caller that may be inside a runtime.
    pub fn check_soundness_apart(&self, script: &Script) -> Result<(), String> {
        std::thread::scope(|scope| scope.spawn(|| self.check_soundness(script)).join())
            .expect("no playing panics")
    }

    /// An error names the line of the `expect`, and the right node that fails it.
    pub fn check_soundness(&self, script: &Script) -> Result<(), String> {
        for (index, rule) in self.staleness.iter().copied().enumerate() {
            let follows = format!("follows the staleness rule `{}`", rule.name());
            let plain = (Design::plain(rule), if index == 0 { "" } else { &follows });
            let mut tries: Vec<_> = Timing::for_script(script, DRAWS)
                .into_iter()
                .map(|timing| (plain, timing))
                .collect();
            if !script.setup.is_ring() {
                let timings = Timing::for_script(script, DRAWS_OF_OTHERS);
                tries.extend(
                    Design::others(rule)
                        .into_iter()
                        .flat_map(|other| timings.iter().map(move |timing| (other, *timing))),
                );
            } else if index == 0 {
                // In a ring, what follows a reply races with the next step.
                tries.extend(Design::other_rings(rule).into_iter().zip((0..).map(Timing::Drawn)));
            }
            for ((design, choice), timing) in tries {
                let run = play(script, Build { design, mutant: None }, timing);
                if let Some(unmet) = run.transcript.unmet_expectation(script, run.traffic.as_ref())
                {
                    return Err(tell(&unmet, choice, timing));
                }
            }
        }
        self.staleness.iter().try_for_each(|rule| check_other_replies(script, *rule))
    }
}

fn objection_to_a_ring(script: &Script) -> Option<Objection> {
    let is_beyond_an_audit = |key: &str| {
        key.strip_prefix("key").and_then(|rest| rest.parse::<usize>().ok()) >= Some(AUDITED_KEYS)
    };
    script.steps.iter().enumerate().find_map(|(index, step)| {
        let has_a_clock = |one: &Expectation| matches!(one, Expectation::Values(all) if all.iter().any(|it| it.clock.is_some()));
        let cause = match step {
            Step::Expect { expectation, .. } if expectation.alternatives().iter().any(has_a_clock) => {
                "a ring may choose its own clocks, so expect only values".into()
            }
            Step::Call(call) if call.action.key().is_some_and(is_beyond_an_audit) => {
                format!("of the keys of `load`, a step may name the first {AUDITED_KEYS}")
            }
            _ => return None,
        };
        Some((Some(index), cause))
    })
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
    // soon it is delivered. And it has no model of a ring.
    let keeps_waiting = |fault: &Fault| {
        matches!(fault, Fault::Hold { .. } | Fault::Next { mishap: Mishap::Delay(_), .. })
    };
    if script.setup.is_ring() || script.faults().any(keeps_waiting) {
        return Ok(());
    }
    // The judge must be told where a crash ends.
    let script = &with_waits(script);
    let build = Build { design: Design::plain(staleness), mutant: None };
    let run = play(script, build, Timing::for_script(script, 0)[0]);
    let right_replies = run.right_replies(staleness);
    for check in checks(script) {
        let mut replies = right_replies.get(&check.step).into_iter().flatten();
        if let Some(reply) = replies.find(|reply| !is_met(check.expectation, reply)) {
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
