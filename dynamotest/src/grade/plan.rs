//! From a scenario to the steps that a submission is really given.

use std::collections::BTreeSet;

use mydynamo::Quorums;

use crate::script::{Action, Call, Context, Script, Step, Wait};

/// How the crashes of a script come to their end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endings {
    ByRecover,
    /// Each stretch between two `recover` steps is given this many seconds.
    ByWaiting {
        seconds: u64,
    },
}

/// Refuses a script that the model cannot judge.
pub fn check_gradable(script: &Script) -> Result<(), String> {
    let is_gradable = |step: &&Step| match step {
        Step::Call(call) => {
            let is_plain = call.quorums == Quorums::default() && call.within.is_none();
            is_plain
                && match &call.action {
                    Action::Write { value, context, .. } => {
                        value.is_some() && !matches!(context, Context::Given(_))
                    }
                    action => matches!(
                        action,
                        Action::Get { .. }
                            | Action::Crash { .. }
                            | Action::Recover
                            | Action::Gossip
                    ),
                }
        }
        step => !matches!(step, Step::Fault(_)),
    };
    let other = script.steps.iter().find(|step| !is_gradable(step));
    other.map_or(Ok(()), |step| {
        Err(format!("the grader cannot judge `{step}`; use plain put (also with blind or over), get, crash, recover, gossip and wait"))
    })
}

/// Drops what is not graded or has lost its meaning, and keeps crashes apart from overlapping calls.
pub fn tidy(script: &Script) -> Script {
    let (mut steps, mut crashed, mut overlaps) = (Vec::new(), BTreeSet::new(), false);
    for mut step in script.without_dangling().steps {
        let changes_a_crash = match &mut step {
            Step::Call(Call { action: Action::Crash { .. }, node, background, .. }) => {
                *background = false;
                Some(crashed.insert(*node))
            }
            Step::Call(Call { action: Action::Recover, node, background, .. }) => {
                *background = false;
                Some(crashed.remove(node))
            }
            Step::Wait(Wait::Node(node)) => Some(crashed.remove(node)),
            Step::Expect { .. } => continue,
            Step::Wait(Wait::Background) if !std::mem::take(&mut overlaps) => continue,
            _ => None,
        };
        match changes_a_crash {
            Some(false) => continue,
            Some(true) if std::mem::take(&mut overlaps) => steps.push(Step::Wait(Wait::Background)),
            _ => overlaps |= matches!(step, Step::Call(Call { background: true, .. })),
        }
        steps.push(step);
    }
    script.with_steps(steps)
}

pub fn uses_recover(script: &Script) -> bool {
    script.calls().any(|call| call.action == Action::Recover)
}

/// Gives its seconds to each crash that is waited for. Each step keeps its index.
pub fn plan(script: &Script, endings: Endings) -> Script {
    let ended_node = |step: &Step| match step {
        Step::Call(Call { action: Action::Recover, node, .. }) | Step::Wait(Wait::Node(node)) => {
            Some(*node)
        }
        _ => None,
    };
    let begins_a_wait =
        |pair: &&[Step]| ended_node(&pair[0]).is_none() && ended_node(&pair[1]).is_some();
    let unit = if let Endings::ByWaiting { seconds } = endings { Some(seconds) } else { None };
    let mut steps = script.steps.clone();
    for (index, step) in steps.iter_mut().enumerate() {
        let later = &script.steps[index..];
        match step {
            Step::Call(Call { action: Action::Crash { seconds }, node, .. }) => {
                let Some(end) = later.iter().position(|step| ended_node(step) == Some(*node))
                else {
                    continue;
                };
                let stretches = later[..=end].windows(2).filter(begins_a_wait).count() as u64;
                *seconds = match later[end] {
                    Step::Wait(_) => seconds.or(Some(stretches * unit.unwrap_or(1))),
                    _ => unit.map(|unit| stretches * unit),
                };
            }
            Step::Call(Call { action: Action::Recover, node, .. }) if unit.is_some() => {
                *step = Step::Wait(Wait::Node(*node));
            }
            _ => {}
        }
    }
    script.with_steps(steps)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_recover_a_crash_lasts_until_the_wait_that_ends_it() {
        let script =
            "crash 0; crash 1; crash 2; recover 0; gossip 0; crash 0; recover 1; recover 0";
        let planned = plan(&script.parse().unwrap(), Endings::ByWaiting { seconds: 2 });
        let expected = "crash 0 for 2s; crash 1 for 4s; crash 2; wait for 0; gossip 0; \
                        crash 0 for 2s; wait for 1; wait for 0";
        assert_eq!(planned, expected.parse().unwrap());
    }

    #[test]
    fn a_crash_of_a_crashed_node_is_never_played() {
        let script =
            "recover 1; gossip 0 &; crash 1; crash 1; expect crashed; wait".parse().unwrap();
        assert_eq!(tidy(&script), "gossip 0 &; wait; crash 1".parse().unwrap());
    }
}
