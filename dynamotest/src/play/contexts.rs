//! What a script's clients remember, and so which context each of their writes sends.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use mydynamo::{Result, VectorClock};

use super::transcript::{OPEN_CRASH_SECONDS, Reply, Request};
use crate::script::{Action, Call, Context, Sender};

#[derive(Default)]
pub struct Contexts {
    /// Of the last get or put, by client and key.
    last: BTreeMap<(Option<String>, String), VectorClock>,
    /// The reply to the last put of each value, by key and value.
    written: BTreeMap<(String, Bytes), VectorClock>,
    /// The keys and values of puts that returned no clock. The next get that finds one tells it.
    unread: BTreeSet<(String, Bytes)>,
    /// What each write with an id was first sent with, by key and id.
    sent: BTreeMap<(String, String), VectorClock>,
}

impl Contexts {
    pub fn request(&self, call: &Call) -> Request {
        let quorums = call.quorums;
        match call.action.clone() {
            Action::Write { key, value, context } => {
                let (mut clock, reads_first) = (VectorClock::new(), context == Context::Found);
                match context {
                    Context::Given(given) => clock = given,
                    Context::Remembered => {
                        clock.combine(self.last.get(&(call.client.clone(), key.clone())))
                    }
                    Context::OfKey(other) => {
                        clock.combine(self.last.get(&(call.client.clone(), other)))
                    }
                    Context::Found => {}
                    Context::Over(values) => {
                        clock.combine(
                            values.into_iter().filter_map(|v| self.written.get(&(key.clone(), v))),
                        );
                    }
                }
                let sender = call.sender.clone();
                if let Sender::WithId(id) = &sender {
                    clock = self.sent.get(&(key.clone(), id.clone())).cloned().unwrap_or(clock);
                }
                Request::Write { key, context: clock, value, quorums, sender, reads_first }
            }
            Action::Get { key } => Request::Get { key, quorums },
            Action::Local { key } => Request::Local { key },
            Action::Crash { seconds } => {
                Request::Crash { seconds: seconds.unwrap_or(OPEN_CRASH_SECONDS) }
            }
            Action::Recover => Request::Recover,
            Action::Gossip => Request::Gossip,
            Action::Leave => Request::Leave,
            Action::Remove { node } => Request::Remove { node },
            Action::Ring(call) => Request::Ring(call),
        }
    }

    pub fn learn(&mut self, client: Option<String>, request: &Request, reply: &Result<Reply>) {
        if let Request::Write { key, context, sender: Sender::WithId(id), .. } = request {
            self.sent.entry((key.clone(), id.clone())).or_insert_with(|| context.clone());
        }
        match (request, reply) {
            (Request::Write { key, value, .. }, Ok(Reply::Written(reply))) => {
                self.written.extend(
                    value.clone().map(|value| ((key.clone(), value), reply.context.clone())),
                );
                self.last.insert((client, key.clone()), reply.context.clone());
            }
            (Request::Write { key, value: Some(value), .. }, Ok(Reply::Done)) => {
                self.unread.insert((key.clone(), value.clone()));
            }
            (Request::Get { key, .. }, Ok(Reply::Read(reply))) => {
                for entry in &reply.entries {
                    if let Some(put) = self.unread.take(&(key.clone(), entry.value.clone())) {
                        self.written.insert(put, entry.context.clone());
                    }
                }
                self.last.insert((client, key.clone()), reply.context.clone());
            }
            _ => {}
        }
    }
}
