//! Which scripts the lab plays. Every click plays them anew, so they must be small and quick.

use std::time::Duration;

use crate::{
    grading::grade::ungradable_step,
    script::{Action, Call, Script, Step, Wait},
};

const MOST_NODES: usize = 10;
const MOST_STEPS: usize = 300;
const MOST_LARGE_KIB: u64 = 4096;
const LONGEST_WAITS: Duration = Duration::from_secs(20);

pub fn read_script(text: &str) -> Result<Script, String> {
    // Reading a word such as `v*4096KiB` makes its value, so these are counted first.
    if large_kib(text) > MOST_LARGE_KIB {
        return Err(format!("the lab takes at most {MOST_LARGE_KIB} KiB of large values"));
    }
    let script = text.parse()?;
    check_script(&script)?;
    Ok(script)
}

pub fn check_script(script: &Script) -> Result<(), String> {
    let Script { setup, steps } = script;
    if setup.nodes > MOST_NODES {
        Err(format!("the lab has room for at most {MOST_NODES} nodes"))
    } else if steps.len() > MOST_STEPS {
        Err(format!("the lab plays at most {MOST_STEPS} steps; `dynamotest run` plays more"))
    } else if setup.sync.is_some() || setup.keys.iter().any(|(key, _)| key != "versioning") {
        Err("the lab's cluster takes only nodes, r and w".into())
    } else if let Some((step, _)) = ungradable_step(script) {
        Err(format!("`{}` is not one of the assignment's calls", steps[step]))
    } else if waits(script) > LONGEST_WAITS {
        Err(format!("the lab waits at most {LONGEST_WAITS:?} in all; shorten the waits or crashes"))
    } else if large_kib(&script.to_string()) > MOST_LARGE_KIB {
        Err(format!("the lab takes at most {MOST_LARGE_KIB} KiB of large values"))
    } else {
        Ok(())
    }
}

fn large_kib(text: &str) -> u64 {
    let size = |rest: &str| rest.split_once("kib")?.0.parse::<u32>().ok();
    text.to_lowercase().split('*').skip(1).filter_map(size).map(u64::from).sum()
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
