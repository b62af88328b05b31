//! How far the judge can follow a run. The grader's own scenarios are made so that it always can,
//! but a script that someone has written, or clicked together, need not be.

use std::collections::BTreeSet;

use super::run::Run;
use crate::{
    grading::rubric::ungradable_step,
    play::Played,
    script::{Action, Call, Step, Wait},
};

/// The first step that is not judged, and why.
#[derive(Clone, Debug, PartialEq)]
pub struct Horizon {
    pub step: usize,
    pub reason: &'static str,
}

impl Run {
    pub fn horizon(&self) -> Option<Horizon> {
        if self.script.setup.is_ring() {
            return Some(Horizon { step: 0, reason: "the handout leaves a ring's design open" });
        }
        let foreign = ungradable_step(&self.script).map(|(step, _)| step);
        let mut crashed = BTreeSet::new();
        // Calls that overlap are judged together, so either all of them are, or none.
        let mut overlapping: Vec<usize> = Vec::new();
        let stop = |overlapping: &[usize], step: usize, reason| {
            Some(Horizon { step: overlapping.first().copied().unwrap_or(step), reason })
        };
        for (index, step) in self.script.steps.iter().enumerate() {
            if foreign == Some(index) {
                return stop(&overlapping, index, "the handout has no rule for one of the steps");
            } else if step.changes_a_crash() {
                if !self.have_ended_before(&overlapping, index) {
                    return stop(&overlapping, index, "a crash begins or ends during a call");
                }
                overlapping.clear();
            }
            match step {
                Step::Call(Call { action: Action::Crash { .. }, node, .. })
                    if !crashed.insert(*node) =>
                {
                    return stop(&[], index, "the handout leaves a crash of a crashed node open");
                }
                Step::Call(Call { action: Action::Recover, node, .. })
                | Step::Wait(Wait::Node(node)) => drop(crashed.remove(node)),
                Step::Wait(Wait::Background) => overlapping.clear(),
                _ => {}
            }
            match step {
                Step::Call(call) if call.background && step.changes_a_crash() => {
                    return stop(&[], index, "a crash begins or ends during a call");
                }
                Step::Call(call) if call.background || !overlapping.is_empty() => {
                    overlapping.push(index)
                }
                _ => {}
            }
        }
        let is_open = self.open_calls().next().is_some();
        is_open.then(|| stop(&overlapping, 0, "a call has no reply yet")).flatten()
    }

    fn have_ended_before(&self, calls: &[usize], step: usize) -> bool {
        // A step that was never reached follows a call without a reply, which is wrong already.
        let Some(Played { began, .. }) = self.transcript.of_step(step) else { return true };
        calls.iter().all(|call| self.transcript.of_step(*call).is_some_and(|it| it.ended <= *began))
    }

    /// The calls that have begun and have no reply yet, each with the index of its step. Only a run
    /// that is looked at before its end has any.
    pub fn open_calls(&self) -> impl Iterator<Item = (usize, &Call)> {
        let begun = self.traffic.as_ref().map_or(0, |traffic| traffic.steps.len());
        self.script.steps.iter().take(begun).enumerate().filter_map(|(index, step)| match step {
            Step::Call(call) if self.transcript.of_step(index).is_none() => Some((index, call)),
            _ => None,
        })
    }
}
