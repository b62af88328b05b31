//! The writes as their clients know them: by their values, and by what each was meant to replace.
//! No clock or dot is looked into here.

use std::{collections::BTreeMap, time::Duration};

use bytes::Bytes;
use mydynamo::{Error, VectorClock};

use crate::{
    play::{Played, Reply, Request, Transcript},
    script::{Action, Call, Context, Script, Sender, Step},
};

/// All that clients did about one value of one key.
#[derive(Default)]
pub struct Value<'a> {
    /// Its put, and the repeats of that.
    pub puts: Vec<&'a Played>,
    /// Whether separate writes have these same bytes. Nothing can be said of such a value.
    pub is_ambiguous: bool,
    pub replacements: Vec<Replacement<'a>>,
}

/// A write whose context came from a reply that showed or wrote the value.
pub struct Replacement<'a> {
    pub write: &'a Played,
    pub source: &'a Played,
}

#[derive(Default)]
pub struct KeyWrites<'a> {
    pub values: BTreeMap<&'a Bytes, Value<'a>>,
    /// The deletes without a context.
    pub sweeps: Vec<&'a Played>,
}

#[derive(Default)]
pub struct Writes<'a> {
    pub keys: BTreeMap<&'a str, KeyWrites<'a>>,
    /// For each step that repeats a write, the step that first sent it.
    pub repeats: BTreeMap<usize, usize>,
}

impl<'a> Writes<'a> {
    pub fn of(script: &'a Script, transcript: &'a Transcript) -> Writes<'a> {
        let mut writes = Writes::default();
        // The replies so far, by client and key.
        let mut replies: BTreeMap<(&Option<String>, &str), Vec<&Played>> = BTreeMap::new();
        // The first step with each key and id, and its sources.
        let mut firsts: BTreeMap<(&str, &str), (usize, Vec<&Played>)> = BTreeMap::new();
        for played in &transcript.0 {
            let (Step::Call(call), Some(key)) = (&script.steps[played.step], played.request.key())
            else {
                continue;
            };
            let own = replies.entry((&call.client, key)).or_default();
            let (mut first, mut sources) = (played.step, writes.sources(call, played, own));
            if let Sender::WithId(id) = &call.sender {
                (first, sources) = firsts.entry((key, id)).or_insert((first, sources)).clone();
                writes.repeats.insert(played.step, first);
            }
            writes.add(played, first, &sources);
            own.extend(context_given_by(played).map(|_| played));
        }
        writes
    }

    /// The calls whose replies gave a write its context.
    fn sources(&self, call: &Call, write: &Played, own: &[&'a Played]) -> Vec<&'a Played> {
        let (Action::Write { key, context, .. }, Request::Write { context: sent, .. }) =
            (&call.action, &write.request)
        else {
            return Vec::new();
        };
        let has_replied =
            |earlier: &&Played| earlier.ended <= write.began && context_given_by(earlier).is_some();
        let is_own = matches!(context, Context::OfKey(other) if other == key);
        match context {
            Context::Over(values) => {
                let puts = values.iter().filter_map(|value| self.value(key, value));
                let replied =
                    puts.filter_map(|value| value.puts.iter().copied().rfind(has_replied));
                // A reply in the very millisecond of the write may have come too late for it.
                replied
                    .filter(|put| put.ended < write.began || *sent != VectorClock::new())
                    .collect()
            }
            _ if *context == Context::Remembered || is_own => {
                let mut earlier = own.iter().copied().filter(has_replied);
                Vec::from_iter(earlier.rfind(|earlier| context_given_by(earlier) == Some(sent)))
            }
            _ => Vec::new(),
        }
    }

    fn add(&mut self, write: &'a Played, first: usize, sources: &[&'a Played]) {
        let Request::Write { key, value, reads_first, .. } = &write.request else { return };
        if is_refused(write) {
            return;
        }
        let of_key = self.keys.entry(key).or_default();
        of_key.sweeps.extend(reads_first.then_some(write));
        if let Some(value) = value {
            let value = of_key.values.entry(value).or_default();
            let first_of = |put: &&Played| self.repeats.get(&put.step).copied().unwrap_or(put.step);
            value.is_ambiguous |= value.puts.first().is_some_and(|put| first_of(put) != first);
            value.puts.push(write);
        }
        for source in sources {
            for value in values_known_from(source) {
                let replacements = &mut of_key.values.entry(value).or_default().replacements;
                replacements.push(Replacement { write, source });
            }
        }
    }

    pub fn value(&self, key: &str, value: &Bytes) -> Option<&Value<'a>> {
        self.keys.get(key)?.values.get(value)
    }
}

impl KeyWrites<'_> {
    /// Whether any client had asked by then, with success or not, for the value to go.
    pub fn may_be_gone(&self, value: &Value, time: Duration) -> bool {
        let may_find = |sweep: &&Played| {
            // A request that may be sent again is not called off when its client has gone.
            let lingers = !matches!(sweep.request, Request::Write { sender: Sender::Plain, .. });
            sweep.began <= time
                && (lingers || value.puts.iter().any(|put| put.began <= sweep.ended))
        };
        value.replacements.iter().any(|replacement| replacement.write.began <= time)
            || self.sweeps.iter().any(may_find)
    }
}

/// Whether its error promises that nothing changed.
fn is_refused(write: &Played) -> bool {
    use Error::{Crashed, Invalid, Overloaded, Stale, TooLarge};
    matches!(write.reply, Err(Stale | Crashed | Invalid(_) | TooLarge(_) | Overloaded))
}

/// The context that a client remembers after this call.
fn context_given_by(played: &Played) -> Option<&VectorClock> {
    match (&played.request, &played.reply) {
        (Request::Write { .. }, Ok(Reply::Written(reply))) => Some(&reply.context),
        (Request::Get { .. }, Ok(Reply::Read(reply))) => Some(&reply.context),
        _ => None,
    }
}

/// What a call showed or wrote.
fn values_known_from(played: &Played) -> Vec<&Bytes> {
    match (&played.request, &played.reply) {
        (Request::Write { value, .. }, _) => value.iter().collect(),
        (_, Ok(Reply::Read(reply))) => reply.entries.iter().map(|entry| &entry.value).collect(),
        _ => Vec::new(),
    }
}
