//! The clocks that a run's puts have made.

use std::collections::BTreeSet;

use super::telling::Detour;
use crate::{
    clock::Clock,
    grading::judge::Run,
    play::{Played, Reply, Request},
    script::{Action, Call, Context, Script, Step},
};

pub struct Put<'a> {
    pub step: usize,
    pub key: &'a str,
    pub context: Clock,
    /// `None` if it was refused, or its value was not found afterwards.
    pub clock: Option<Clock>,
    /// The step whose reply tells that. A put that returns no clock shows it in the get after it.
    pub known_at: usize,
    pub races: bool,
}

pub fn puts_of(run: &Run) -> Vec<Put<'_>> {
    let calls = &run.transcript.0;
    (0..calls.len()).filter_map(|index| put(run, &calls[index], &calls[index + 1..])).collect()
}

fn put<'a>(run: &Run, played: &'a Played, later: &[Played]) -> Option<Put<'a>> {
    let Request::Write { key, context, value, .. } = &played.request else { return None };
    let read_back = later.iter().find(|next| next.request == Request::get(key));
    let (clock, known_at) = match (&played.reply, read_back.map(|get| (&get.reply, get.step))) {
        (Ok(Reply::Written(reply)), _) => (Some(&reply.context), played.step),
        (Ok(_), Some((Ok(Reply::Read(read)), step))) => {
            let own = read.entries.iter().find(|entry| Some(&entry.value) == value.as_ref());
            (own.map(|entry| &entry.context), step)
        }
        (Err(mydynamo::Error::Stale), _) => (None, played.step),
        _ => (None, usize::MAX),
    };
    let races = matches!(&run.script.steps[played.step], Step::Call(call) if call.background);
    Some(Put {
        step: played.step,
        key,
        context: context.into(),
        clock: clock.map(Clock::from),
        known_at,
        races,
    })
}

/// Whether clocks, right or wrong, make the same ancestors and siblings as on right nodes. Each put
/// is paired with its like in a right run. `with_contexts` also compares contexts with earlier clocks.
pub fn keep_their_order(pairs: &[(&Put, &Put)], with_contexts: bool) -> bool {
    let order = |earlier: &Put, later: Option<&Clock>| {
        earlier.clock.as_ref().zip(later).map(|(a, b)| (a.at_most(b), b.at_most(a)))
    };
    let agree = |seen: Option<_>, right: Option<_>| {
        seen.zip(right).is_none_or(|(seen, right)| seen == right)
    };
    pairs.iter().enumerate().all(|(index, (later, right_later))| {
        pairs[..index].iter().filter(|(earlier, _)| earlier.key == later.key).all(
            |(earlier, right)| {
                agree(
                    order(earlier, later.clock.as_ref()),
                    order(right, right_later.clock.as_ref()),
                ) && (!with_contexts
                    || agree(
                        order(earlier, Some(&later.context)),
                        order(right, Some(&right_later.context)),
                    ))
            },
        )
    })
}

/// The script of a right run, with the contexts that these detours ask for.
pub fn with_contexts(right: &Run, detours: &BTreeSet<Detour>) -> Script {
    let mut script = right.script.clone();
    for Put { step, context, clock, .. } in puts_of(right).into_iter().filter(|put| !put.races) {
        let given = match detours.contains(&Detour::StampForIt) {
            true => clock,
            false => detours.contains(&Detour::GiveContexts).then_some(context),
        };
        if let Step::Call(Call { action: Action::Write { context, .. }, .. }) =
            &mut script.steps[step]
            && let Some(given) = given
        {
            *context = Context::Given(given.0.into_iter().collect());
        }
    }
    script
}
