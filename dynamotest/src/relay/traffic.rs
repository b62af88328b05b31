//! The messages that passed between the nodes during one run.

use std::{collections::BTreeSet, fmt, time::Duration};

use bytes::Bytes;

use super::values::LARGE_BYTES;
use crate::script::{Way, show_value};

const SHOWN_VALUES: usize = 4;

#[derive(Clone, Debug, Default)]
pub struct Traffic {
    /// In the order in which they were sent.
    pub messages: Vec<Message>,
    /// When each step began.
    pub steps: Vec<Duration>,
    /// The steps that waited for a held message in vain.
    pub missed: BTreeSet<usize>,
    pub trouble: Option<Trouble>,
}

/// Why the relays could not do their work.
#[derive(Clone, Debug, PartialEq)]
pub enum Trouble {
    /// A node did not take its preference list, and answered this.
    ListRefused { node: usize, reply: String },
    /// From this step on, the relays took no more.
    Flood { step: usize, limit: String },
}

impl fmt::Display for Trouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Trouble::ListRefused { node, reply } => {
                write!(f, "node {node} answered send_preference_list with {reply}")
            }
            Trouble::Flood { limit, .. } => {
                write!(f, "the nodes flooded the relays, with more than {limit}")
            }
        }
    }
}

#[derive(Clone, Debug)]
pub struct Message {
    pub way: Way,
    /// The last step that had begun when it was sent.
    pub step: usize,
    pub title: String,
    pub bytes: usize,
    /// Whether it is a reply that has the form of an error.
    pub is_error: bool,
    /// Those of the script's values that were recognised in it.
    pub values: Vec<Bytes>,
    /// Of a reply, the index of its request.
    pub answers: Option<usize>,
    pub was_held: bool,
    /// Since the script began, as is `ended`.
    pub sent: Duration,
    /// `None` while it is on its way.
    pub ended: Option<Duration>,
    pub is_lost: bool,
}

impl Message {
    /// One that has not been sent yet.
    pub fn new(way: Way, values: Vec<Bytes>, answers: Option<usize>) -> Message {
        Message {
            way,
            step: 0,
            title: if way.is_reply { "" } else { "a message" }.into(),
            bytes: 0,
            is_error: false,
            values,
            answers,
            was_held: false,
            sent: Duration::ZERO,
            ended: None,
            is_lost: false,
        }
    }

    /// A large value in an unknown encoding is known by the message's size. Letters and digits
    /// compress to two thirds at best.
    pub fn may_carry(&self, value: &Bytes) -> bool {
        let is_as_large = value.len() >= LARGE_BYTES && self.bytes >= value.len() / 2;
        self.values.contains(value) || self.values.is_empty() && is_as_large
    }

    pub fn has_arrived(&self) -> bool {
        self.ended.is_some() && !self.is_lost
    }

    /// Such as `POST /peer/copy with milk`. It is safe to show.
    pub fn label(&self) -> String {
        let mut label = match (self.way.is_reply, self.title.as_str()) {
            (true, "") => "reply".into(),
            (true, title) => format!("reply {title}"),
            (false, title) => title.into(),
        };
        let shown = self.values.iter().take(SHOWN_VALUES).map(|value| show_value(value));
        if !self.values.is_empty() {
            label += &format!(" with {}", shown.collect::<Vec<_>>().join(", "));
        } else if self.bytes >= LARGE_BYTES / 2 {
            label += &format!(" ({} KiB)", self.bytes / 1024);
        }
        if self.values.len() > SHOWN_VALUES {
            label += &format!(" and {} more", self.values.len() - SHOWN_VALUES);
        }
        label
    }
}

impl Traffic {
    /// The requests that one node sent to another, up to and during a step.
    pub fn requests(
        &self,
        caller: usize,
        callee: usize,
        last_step: usize,
    ) -> impl Iterator<Item = &Message> {
        let way = Way { caller, callee, is_reply: false };
        self.messages.iter().filter(move |message| message.way == way && message.step <= last_step)
    }

    /// Without the messages of the chosen steps.
    pub fn without(self, is_chosen: impl Fn(usize) -> bool) -> Traffic {
        let kept: Vec<usize> = (0..self.steps.len()).filter(|step| !is_chosen(*step)).collect();
        let mut messages = self.of_steps(&kept).messages;
        messages.iter_mut().for_each(|message| message.step = kept[message.step]);
        Traffic { messages, ..self }
    }

    /// What belongs to these steps, which are in order and are numbered anew from 0.
    pub fn of_steps(&self, kept: &[usize]) -> Traffic {
        let (mut messages, mut new_indices) = (Vec::new(), vec![None; self.messages.len()]);
        for (index, message) in self.messages.iter().enumerate() {
            if let Ok(step) = kept.binary_search(&message.step) {
                new_indices[index] = Some(messages.len());
                let answers = message.answers.and_then(|request| new_indices[request]);
                messages.push(Message { step, answers, ..message.clone() });
            }
        }
        let steps = kept.iter().filter_map(|step| self.steps.get(*step).copied()).collect();
        Traffic { messages, steps, missed: BTreeSet::new(), trouble: self.trouble.clone() }
    }
}
