//! Which scripts the lab plays. Every click plays them anew, so they must be small and quick.

use std::time::Duration;

use crate::{
    grading::rubric::ungradable_step,
    script::{Action, Call, Script, Step, Wait, large_kib},
};

const MOST_NODES: usize = 10;
const MOST_STEPS: usize = 300;
const MOST_LARGE_KIB: u64 = 4096;
const LONGEST_WAITS: Duration = Duration::from_secs(20);

/// Reading a word such as `v*4096KiB` makes its value, so these are counted before that.
pub fn check_text(text: &str) -> Result<(), String> {
    match large_kib(text) {
        ..=MOST_LARGE_KIB => Ok(()),
        _ => Err(format!("the lab takes at most {MOST_LARGE_KIB} KiB of large values")),
    }
}

pub fn check_script(script: &Script) -> Result<(), String> {
    let Script { setup, steps } = script;
    if setup.nodes > MOST_NODES {
        Err(format!("the lab has room for at most {MOST_NODES} nodes"))
    } else if steps.len() > MOST_STEPS {
        Err(format!("the lab plays at most {MOST_STEPS} steps; `dynamotest run` plays more"))
    } else if let Some(step) = steps.iter().find(|step| step.adds_a_node()) {
        Err(format!("the lab's nodes are fixed, so `{step}` needs `dynamotest run`"))
    } else if let Some((step, _)) = ungradable_step(script) {
        Err(format!(
            "`{}` is not one of the assignment's calls, or a fault that relays can make",
            steps[step]
        ))
    } else if waits(script) > LONGEST_WAITS {
        Err(format!("the lab waits at most {LONGEST_WAITS:?} in all; shorten the waits or crashes"))
    } else {
        check_text(&script.to_string())
    }
}

/// A timed crash counts only if the script waits for its end.
fn waits(script: &Script) -> Duration {
    let length = |(index, step): (usize, &Step)| match step {
        Step::Wait(Wait::Time(time)) => *time,
        Step::Call(Call { action: Action::Crash { seconds: Some(seconds) }, node, .. })
            if script.steps[index..].contains(&Step::Wait(Wait::Node(*node))) =>
        {
            Duration::from_secs(*seconds)
        }
        _ => Duration::ZERO,
    };
    script.steps.iter().enumerate().map(length).sum()
}
