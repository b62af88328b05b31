//! Keeping a script playable after steps have been taken out of it.

use std::{collections::BTreeMap, time::Duration};

use crate::script::{Action, Call, Script, Step, Wait};

/// Drops what has lost its meaning, and keeps crashes apart from overlapping calls. Where the
/// script's waits outlast a crash, it waits for that crash to end.
pub fn tidy(script: &Script) -> Script {
    // For each crashed node, what is left of its crash, if that has an end.
    let mut crashed: BTreeMap<usize, Option<Duration>> = BTreeMap::new();
    let (mut steps, mut overlaps) = (Vec::new(), false);
    let mut rest = script.without_dangling().steps;
    rest.reverse();
    while let Some(mut step) = rest.pop() {
        let changes_a_crash = match &mut step {
            Step::Call(Call { action: Action::Crash { seconds }, node, background, .. }) => {
                *background = false;
                let is_new = !crashed.contains_key(node);
                crashed.entry(*node).or_insert(seconds.map(Duration::from_secs));
                Some(is_new)
            }
            Step::Call(Call { action: Action::Recover, node, background, .. }) => {
                *background = false;
                Some(crashed.remove(node).is_some())
            }
            Step::Wait(Wait::Node(node)) => Some(crashed.remove(node).is_some()),
            Step::Wait(Wait::Time(time)) => {
                for (node, left) in &mut crashed {
                    *left = left.map(|left| left.saturating_sub(*time));
                    if *left == Some(Duration::ZERO) {
                        rest.push(Step::Wait(Wait::Node(*node)));
                    }
                }
                None
            }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crash_of_a_crashed_node_is_never_played() {
        let script = "recover 1; gossip 0 &; crash 1; crash 1; wait".parse().unwrap();
        assert_eq!(tidy(&script), "gossip 0 &; wait; crash 1".parse().unwrap());
    }

    #[test]
    fn a_wait_that_outlasts_a_crash_ends_it() {
        let script = "crash 1 for 1s; wait 2s; gossip 1".parse().unwrap();
        assert_eq!(tidy(&script), "crash 1 for 1s; wait 2s; wait for 1; gossip 1".parse().unwrap());
    }
}
