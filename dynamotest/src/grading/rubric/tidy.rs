//! Making a script's crashes fit for a real node, which may end them a little late.

use std::{collections::BTreeMap, time::Duration};

use crate::script::{Action, Call, Fault, Script, Step, Wait};

/// For the grader's scenarios, also after steps have been taken out: drops what has lost its
/// meaning, and keeps crashes apart from overlapping calls, so that every reply can be judged.
pub fn tidy(script: &Script) -> Script {
    let (mut progress, mut follows_a_dropped_call) = (Progress::default(), false);
    for mut step in script.without_dangling().steps {
        let is_pointless = match &step {
            Step::Expect { .. } => follows_a_dropped_call,
            step => progress.is_pointless(step),
        };
        if let Step::Call(call) = &mut step {
            call.background &= !matches!(call.action, Action::Crash { .. } | Action::Recover);
            follows_a_dropped_call = is_pointless;
        }
        if !is_pointless {
            progress.push(step);
        }
    }
    script.with_steps(progress.steps)
}

/// For a script that is played by itself: all its steps stay, and only the waits are added. While
/// messages are held, a crash does not wait for calls, since they could end only by a timeout.
pub fn with_waits(script: &Script) -> Script {
    let mut progress = Progress::default();
    let mut written = script.steps.iter().peekable();
    while let Some(step) = written.next() {
        if let Step::Fault(fault @ (Fault::Hold { .. } | Fault::Heal | Fault::Release(None))) = step
        {
            progress.lets_calls_overlap_crashes = matches!(fault, Fault::Hold { .. });
        }
        let before = progress.steps.len();
        progress.push(step.clone());
        // The script may have the waits already that have just been added after this step.
        for added in progress.steps[before..].iter().skip_while(|own| *own != step).skip(1) {
            written.next_if_eq(&added);
        }
    }
    script.with_steps(progress.steps)
}

#[derive(Default)]
struct Progress {
    steps: Vec<Step>,
    /// For each crashed node, what is left of its crash, if that has an end.
    crashed: BTreeMap<usize, Option<Duration>>,
    /// Whether calls are in the background.
    overlaps: bool,
    lets_calls_overlap_crashes: bool,
}

impl Progress {
    fn is_pointless(&self, step: &Step) -> bool {
        match step {
            Step::Call(Call { action: Action::Crash { .. }, node, .. }) => {
                self.crashed.contains_key(node)
            }
            Step::Call(Call { action: Action::Recover, node, .. })
            | Step::Wait(Wait::Node(node)) => !self.crashed.contains_key(node),
            Step::Wait(Wait::Background) => !self.overlaps,
            _ => false,
        }
    }

    /// Where the script's waits outlast a crash, it then waits for that crash to end.
    fn push(&mut self, step: Step) {
        if step.changes_a_crash() && self.overlaps && !self.lets_calls_overlap_crashes {
            self.push(Step::Wait(Wait::Background));
        }
        match &step {
            Step::Call(Call { action: Action::Crash { seconds }, node, .. }) => {
                self.crashed.entry(*node).or_insert(seconds.map(Duration::from_secs));
            }
            Step::Call(Call { action: Action::Recover, node, .. })
            | Step::Wait(Wait::Node(node))
            | Step::Fault(Fault::Node(_, node)) => drop(self.crashed.remove(node)),
            Step::Call(call) => self.overlaps |= call.background,
            Step::Wait(Wait::Background) => self.overlaps = false,
            _ => {}
        }
        let waited = if let Step::Wait(Wait::Time(time)) = step { Some(time) } else { None };
        self.steps.push(step);
        for node in waited.map(|time| self.crashes_ended_by(time)).unwrap_or_default() {
            self.push(Step::Wait(Wait::Node(node)));
        }
    }

    fn crashes_ended_by(&mut self, waited: Duration) -> Vec<usize> {
        self.crashed.values_mut().flatten().for_each(|left| *left = left.saturating_sub(waited));
        let ended = self.crashed.iter().filter(|(_, left)| **left == Some(Duration::ZERO));
        ended.map(|(node, _)| *node).collect()
    }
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
    fn an_expectation_goes_with_its_call() {
        let script = "get k at 0; recover 1; expect ok".parse().unwrap();
        assert_eq!(tidy(&script), "get k at 0".parse().unwrap());
    }

    #[test]
    fn waits_are_added_once_and_never_for_calls_that_are_held_up() {
        let script = "hold; gossip 0 &; crash 1 for 1s; release; wait 1s".parse().unwrap();
        let expected = "hold; gossip 0 &; crash 1 for 1s; release; wait 1s; wait; wait for 1";
        assert_eq!(with_waits(&script), expected.parse().unwrap());
        assert_eq!(with_waits(&with_waits(&script)), with_waits(&script));
    }

    #[test]
    fn a_wait_that_outlasts_a_crash_ends_it() {
        let script = "crash 1 for 1s; wait 2s; gossip 1".parse().unwrap();
        assert_eq!(tidy(&script), "crash 1 for 1s; wait 2s; wait for 1; gossip 1".parse().unwrap());
    }
}
