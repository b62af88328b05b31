//! Which scripts ask only for what the handout does.

use std::{collections::BTreeMap, time::Duration};

use mydynamo::Quorums;

use super::file::Objection;
use crate::script::{Action, Call, Context, Fault, NodeFault, Script, Sender, Step, Wait};

/// The handout sets no limits on sizes, so a scenario keeps to what any server takes.
const KEY_BYTES: usize = 1000;
const VALUE_BYTES_OF_A_KEY: usize = 256 << 10;
const LONGEST_WAITING: Duration = Duration::from_secs(120);

/// For a scenario that an instructor or a student has written.
pub fn check_scenario(script: &Script) -> Result<(), Objection> {
    if script.setup.has_foreign_keys() {
        return Err((
            None,
            "a submission's cluster takes only nodes, r and w, and in part three mode, n and order"
                .into(),
        ));
    } else if let Some((step, cause)) = ungradable_step(script) {
        return Err((Some(step), cause));
    }
    check_sizes(script)
}

/// The index of the first step that the model cannot judge, and why.
pub fn ungradable_step(script: &Script) -> Option<(usize, String)> {
    let is_ring = script.setup.is_ring();
    let is_gradable = |step: &&Step| match step {
        Step::Call(Call {
            action: Action::Local { .. } | Action::Ring(_), within: None, ..
        }) => is_ring,
        Step::Fault(Fault::Node(NodeFault::Restart, _)) => is_ring,
        // The others would tell a newcomer the addresses of their own relays.
        step if step.adds_a_node() => !script.needs_relays(),
        Step::Call(call) => {
            let is_plain = call.quorums == Quorums::default()
                && call.within.is_none()
                && call.sender == Sender::Plain;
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
        Step::Fault(fault) => fault.suits_relays(),
        _ => true,
    };
    let index = script.steps.iter().position(|step| !is_gradable(&step))?;
    let cure = "use plain put (also with blind or over), get, crash, recover, gossip, wait, and \
                the faults of the network but for duplicate";
    let more = if is_ring {
        ", and the steps of part three; join and grow go with no such fault, nor with `at most`"
    } else {
        ""
    };
    Some((index, format!("the grader cannot judge `{}`; {cure}{more}", script.steps[index])))
}

fn check_sizes(script: &Script) -> Result<(), Objection> {
    let (mut bytes, mut waiting) = (BTreeMap::new(), Duration::ZERO);
    for (index, step) in script.steps.iter().enumerate() {
        let refuse = |cause: String| Err((Some(index), cause));
        match step {
            Step::Wait(Wait::Time(time)) | Step::Expect { within: Some(time), .. } => {
                waiting += *time
            }
            Step::Call(Call { action: Action::Crash { seconds: Some(seconds) }, .. }) => {
                waiting = waiting.max(Duration::from_secs(*seconds));
            }
            Step::Call(Call { action: Action::Write { key, value: Some(value), .. }, .. }) => {
                let total: &mut usize = bytes.entry(key).or_default();
                *total += value.len();
                if *total > VALUE_BYTES_OF_A_KEY {
                    return refuse("the values of one key may take 256 KiB in all".into());
                }
            }
            _ => {}
        }
        if let Step::Call(call) = step
            && call.action.key().is_some_and(|key| key.is_empty() || key.len() > KEY_BYTES)
        {
            return refuse(format!("a key has 1 to {KEY_BYTES} bytes"));
        } else if waiting > LONGEST_WAITING {
            return refuse(format!("a scenario may wait for {LONGEST_WAITING:?} in all"));
        }
    }
    Ok(())
}
