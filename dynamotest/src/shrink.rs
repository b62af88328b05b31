//! Cutting a failing script down to the steps that matter, for the grader and the simulator.

use std::collections::BTreeSet;

use crate::script::{Action, Call, Context, Script, Step};

/// Scripts up to this long are also tried without each pair of their steps.
const SHORT: usize = 14;

/// Tries ever smaller scripts, until none of them fails.
///
/// `fails` plays a candidate. If it still fails, it returns the script to go on with, which it may
/// have tidied or cut after the failing step.
pub async fn shrink(
    mut best: Script,
    mut fails: impl AsyncFnMut(Script) -> Option<Script>,
) -> Script {
    let mut tried = BTreeSet::new();
    let mut improve = async |best: &mut Script, candidate: Script| {
        let is_new = !candidate.steps.is_empty() && tried.insert(candidate.to_string());
        let smaller = if is_new { fails(candidate.without_dangling()).await } else { None };
        smaller.filter(|smaller| smaller != best).map(|smaller| *best = smaller).is_some()
    };
    // Keys have little to do with each other, so one is usually enough.
    let mut keys: Vec<String> =
        best.calls().filter_map(|call| call.action.key().map(Into::into)).collect();
    keys.reverse();
    keys.dedup();
    for key in keys.into_iter().take(3) {
        let is_other = |step: &Step| matches!(step, Step::Call(call) if call.action.key().is_some_and(|k| k != key));
        let candidate = without(&best, |_, step| is_other(step));
        if improve(&mut best, candidate).await {
            break;
        }
    }
    'again: loop {
        let before = best.clone();
        let mut chunk = best.steps.len().div_ceil(2).max(1);
        while chunk > 0 {
            let mut start = 0;
            while start < best.steps.len() {
                let candidate = without(&best, |index, _| (start..start + chunk).contains(&index));
                if !improve(&mut best, candidate).await {
                    start += chunk;
                }
            }
            chunk /= 2;
        }
        if best != before {
            continue;
        }
        for candidate in simpler(&best) {
            if improve(&mut best, candidate).await {
                continue 'again;
            }
        }
        return best;
    }
}

fn without(script: &Script, is_dropped: impl Fn(usize, &Step) -> bool) -> Script {
    let kept = script.steps.iter().enumerate().filter(|(index, step)| !is_dropped(*index, step));
    script.with_steps(kept.map(|(_, step)| step.clone()).collect())
}

/// Scripts that are easier to read, or that dropping one step at a time cannot reach.
fn simpler(script: &Script) -> Vec<Script> {
    let mut candidates = Vec::new();
    if script.setup.seed != 0 {
        candidates.push(script.clone());
        candidates[0].setup.seed = 0;
    }
    for (index, step) in script.steps.iter().enumerate() {
        let Step::Call(call) = step else { continue };
        for plainer in plainer_calls(call, &script.with_steps(script.steps[..index].to_vec()))
            .into_iter()
            .filter(|plainer| plainer != call)
        {
            let mut steps = script.steps.clone();
            steps[index] = plainer.into();
            candidates.push(script.with_steps(steps));
        }
    }
    candidates.extend((0..script.setup.nodes).rev().filter_map(|node| without_node(script, node)));
    let length = Some(script.steps.len()).filter(|length| *length <= SHORT).unwrap_or(0);
    for (first, second) in
        (0..length).flat_map(|first| (first + 1..length).map(move |second| (first, second)))
    {
        candidates.push(without(script, |index, _| index == first || index == second));
    }
    candidates
}

fn plainer_calls(call: &Call, before: &Script) -> Vec<Call> {
    let mut calls = vec![
        Call { background: false, ..call.clone() },
        Call { within: None, ..call.clone() },
        Call { sender: Default::default(), ..call.clone() },
        Call { quorums: Default::default(), ..call.clone() },
    ];
    if let Action::Write { key, value, context } = &call.action {
        let over = if let Context::Over(values) = context { values.as_slice() } else { &[] };
        let mut contexts = vec![over.iter().skip(1).cloned().collect()];
        // A context that is named needs no get before it.
        if *context == Context::Remembered && before.steps.len() <= 2 * SHORT {
            contexts.extend(before.calls().filter_map(|earlier| match &earlier.action {
                Action::Write { key: same, value: Some(value), .. } if same == key => {
                    Some(vec![value.clone()])
                }
                _ => None,
            }));
        }
        let with = |values| Action::Write {
            key: key.clone(),
            value: value.clone(),
            context: Context::Over(values),
        };
        calls.extend(
            contexts.into_iter().map(|values| Call { action: with(values), ..call.clone() }),
        );
    }
    calls
}

/// The cluster without a node that no step names. Those after it move down.
fn without_node(script: &Script, unused: usize) -> Option<Script> {
    let mut script = script.clone();
    for step in &mut script.steps {
        for node in step.nodes_mut() {
            *node -= usize::from((*node != unused).then_some(*node > unused)?);
        }
    }
    let setup = &mut script.setup;
    setup.nodes -= 1;
    (setup.r, setup.w) = (setup.r.min(setup.nodes), setup.w.min(setup.nodes));
    setup.config().is_ok().then_some(script)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_the_steps_and_nodes_that_matter_are_left() {
        let noise = "put other x at 1; get k at 2; gossip 3\n".repeat(9);
        let script =
            format!("cluster nodes=5\n{noise}crash 4\n{noise}put k v at 0 w=all &\n{noise}");
        let script = script.parse().unwrap();
        let fails = async |script: Script| {
            let text = script.to_string();
            (text.contains("crash") && text.contains("put k v")).then_some(script)
        };
        let shrunk = shrink(script, fails).await.to_string();
        assert_eq!(shrunk, "cluster nodes=2 r=1 w=1\ncrash 1\nput k v at 0 blind\n");
    }
}
