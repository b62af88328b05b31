//! From a scenario to the steps that a submission is really given.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    grading::judge::EARLY_RECOVERY,
    script::{Action, Call, Script, Step, Wait},
};

/// Gives each crash that is waited for enough seconds to last until that wait, even if it ends as
/// early as it may. `cost` is the time to allow for the step with this index; each keeps its index.
pub fn plan(script: &Script, uses_recover: bool, cost: impl Fn(usize) -> Duration) -> Script {
    // Part three asks every node for `recover`.
    let uses_recover = uses_recover || script.setup.is_ring();
    let mut steps = script.steps.clone();
    // The step that began each node's crash, and when.
    let mut crashes: BTreeMap<usize, (usize, Duration)> = BTreeMap::new();
    // A crash need not outlast the wait for another, so only the last step before that counts.
    let (mut now, mut last_step_ended) = (Duration::ZERO, Duration::ZERO);
    for (index, step) in script.steps.iter().enumerate() {
        match step {
            Step::Call(Call { action: Action::Crash { .. }, node, .. }) => {
                crashes.insert(*node, (index, now));
            }
            Step::Call(Call { action: Action::Recover, node, .. }) if uses_recover => {
                if let Some((crash, _)) = crashes.remove(node) {
                    *seconds_of(&mut steps[crash]) = None;
                }
            }
            Step::Call(Call { action: Action::Recover, node, .. })
            | Step::Wait(Wait::Node(node)) => {
                steps[index] = Step::Wait(Wait::Node(*node));
                if let Some((crash, began)) = crashes.remove(node) {
                    now = now.max(began + lengthen(&mut steps[crash], last_step_ended - began));
                    // Steps may be quicker than was allowed for, but this wait is not. So a later
                    // crash must last as if it had begun together with this one.
                    crashes.values_mut().for_each(|(_, own)| *own = began.min(*own));
                }
            }
            Step::Wait(Wait::Time(time)) => now += *time,
            _ => {}
        }
        now += cost(index);
        if !matches!(steps[index], Step::Wait(Wait::Node(_))) {
            last_step_ended = now;
        }
    }
    for (crash, began) in crashes.into_values() {
        if seconds_of(&mut steps[crash]).is_some() {
            lengthen(&mut steps[crash], now - began);
        }
    }
    script.with_steps(steps)
}

/// Returns the crash's new length.
fn lengthen(crash: &mut Step, needed: Duration) -> Duration {
    let needed = (needed + EARLY_RECOVERY).as_secs_f64().ceil() as u64;
    let seconds = seconds_of(crash).get_or_insert(needed);
    *seconds = needed.max(*seconds);
    Duration::from_secs(*seconds)
}

fn seconds_of(crash: &mut Step) -> &mut Option<u64> {
    match crash {
        Step::Call(Call { action: Action::Crash { seconds }, .. }) => seconds,
        _ => unreachable!("only crashes are noted"),
    }
}

/// The script as far as this step, with the calls that overlapped it.
pub fn up_to(script: &Script, last: usize) -> Script {
    let mut overlaps = false;
    let end = script.steps.iter().enumerate().position(|(index, step)| {
        overlaps = match step {
            Step::Call(call) => overlaps || call.background,
            step => overlaps && *step != Step::Wait(Wait::Background),
        };
        index >= last && !overlaps
    });
    script.with_steps(script.steps[..end.map_or(script.steps.len(), |end| end + 1)].to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crashes_that_end_together_are_sat_out_together() {
        let script = "crash 0; crash 1; gossip 2; recover 0; recover 1".parse().unwrap();
        let expected = "crash 0 for 1s; crash 1 for 1s; gossip 2; wait for 0; wait for 1";
        assert_eq!(plan(&script, false, |_| Duration::from_millis(1)), expected.parse().unwrap());
    }

    #[test]
    fn a_crash_outlasts_an_earlier_one_even_if_no_step_takes_its_time() {
        let script = "crash 1; crash 0; recover 1; get k at 1; recover 0".parse().unwrap();
        let cost = |step| Duration::from_secs(if step < 2 { 8 } else { 0 });
        let expected = "crash 1 for 17s; crash 0 for 18s; wait for 1; get k at 1; wait for 0";
        assert_eq!(plan(&script, false, cost), expected.parse().unwrap());
    }

    #[test]
    fn without_recover_a_crash_lasts_until_the_wait_that_ends_it_however_slow_the_calls() {
        let script = "crash 0; crash 1; crash 2; recover 0; gossip 0; recover 1".parse().unwrap();
        for (cost, first, second) in [(1, 1, 2), (5000, 16, 27)] {
            let expected = format!(
                "crash 0 for {first}s; crash 1 for {second}s; crash 2; wait for 0; gossip 0; wait for 1"
            );
            let planned = plan(&script, false, |_| Duration::from_millis(cost));
            assert_eq!(planned, expected.parse().unwrap());
        }
    }
}
