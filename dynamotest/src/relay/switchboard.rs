//! What the script has cut or holds, and so what becomes of each message. All relays share it.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, oneshot},
    time::{Instant, sleep},
};

use super::{
    frame::Frame,
    traffic::{Message, Traffic, Trouble},
    values::Recogniser,
};
use crate::script::{Action, Call, Fate, Fault, Mishap, RingCall, Script, Way, cuts_of};

/// The handout states these. They bound the relays' memory too, since nothing else is kept.
const MOST_MIB: usize = 64;
const MOST_MESSAGES: usize = 20_000;
const MOST_OPEN_CONNECTIONS: usize = 1000;

pub struct Switchboard {
    state: Mutex<State>,
    /// Wakes a step that waits for a message.
    arrivals: Notify,
    recogniser: Recogniser,
    nodes: usize,
    /// A script that is long, or has large values, is allowed more.
    most_bytes: usize,
    most_messages: usize,
}

struct State {
    /// By sender and receiver.
    cuts: BTreeSet<(usize, usize)>,
    /// By caller and callee.
    mishaps: BTreeMap<(usize, usize), VecDeque<Mishap>>,
    holds: Vec<(Option<Way>, Vec<Bytes>)>,
    /// By the index of the message. Each is told whether it is delivered.
    held: BTreeMap<usize, oneshot::Sender<bool>>,
    /// The requests whose reply is to be lost.
    doomed: BTreeSet<usize>,
    traffic: Traffic,
    started: Instant,
    last_event: Instant,
    bytes: usize,
    connections: usize,
}

/// A message that waits, with the number by which a step names it.
pub struct Held {
    pub message: Message,
    pub number: usize,
}

/// A message on its way. If this is dropped before it has passed, the message is lost.
pub struct Ticket<'a> {
    board: &'a Switchboard,
    pub index: usize,
    passage: Passage,
}

enum Passage {
    After(Duration),
    Held(oneshot::Receiver<bool>),
    Lost,
}

impl Switchboard {
    pub fn new(script: &Script) -> Switchboard {
        let nodes = script.setup.nodes;
        let state = State {
            cuts: BTreeSet::new(),
            mishaps: BTreeMap::new(),
            holds: Vec::new(),
            held: BTreeMap::new(),
            doomed: BTreeSet::new(),
            traffic: Traffic::default(),
            started: Instant::now(),
            last_event: Instant::now(),
            bytes: 0,
            connections: 0,
        };
        let loaded = |call: &Call| match call.action {
            Action::Ring(RingCall::Load { keys }) => keys,
            _ => 1,
        };
        let calls = script.steps.len() + script.calls().map(loaded).sum::<usize>();
        let written: usize = script.values().map(Bytes::len).sum();
        Switchboard {
            state: Mutex::new(state),
            arrivals: Notify::new(),
            recogniser: Recogniser::new(script.values()),
            nodes,
            most_bytes: (MOST_MIB << 20).max(8 * nodes * nodes * written),
            most_messages: MOST_MESSAGES.max(10 * nodes * calls),
        }
    }

    /// Notes that the next step begins, `time` after the script did.
    pub fn begin_step(&self, time: Duration) {
        let state = &mut *self.state.lock();
        state.last_event = Instant::now();
        if state.traffic.steps.is_empty() {
            state.started = state.last_event - time;
        }
        state.traffic.steps.push(time);
    }

    pub async fn apply(&self, fault: &Fault) {
        while !self.try_to_apply(fault) {
            self.arrivals.notified().await;
        }
    }

    /// Fails only if the step is about a message that has not come yet.
    fn try_to_apply(&self, fault: &Fault) -> bool {
        let state = &mut *self.state.lock();
        match fault {
            Fault::Partition(groups) => state.cuts = cuts_of(groups, self.nodes).collect(),
            Fault::Cut { from, to } => state.cuts.extend([(*from, *to)]),
            Fault::Next { from, to, mishap } => {
                state.mishaps.entry((*from, *to)).or_default().push_back(*mishap);
            }
            Fault::Heal => {
                (state.cuts, state.mishaps) = Default::default();
                state.release(None);
            }
            Fault::Hold { way, with } => state.holds.push((*way, with.clone())),
            Fault::Release(way) => state.release(*way),
            Fault::Held { fate, way, number } => {
                let step = state.step();
                let Some(index) = state.held_on(Some(*way)).get(number - 1).copied() else {
                    state.traffic.missed.insert(step);
                    return false;
                };
                state.traffic.missed.remove(&step);
                if *fate != Fate::Await {
                    state.decide(index, *fate == Fate::Deliver);
                }
            }
            Fault::Node(..) | Fault::SlowSync { .. } => {}
        }
        state.last_event = Instant::now();
        true
    }

    pub fn traffic(&self) -> Traffic {
        self.state.lock().traffic.clone()
    }

    pub fn give_up(&self, trouble: Trouble) {
        self.state.lock().traffic.trouble.get_or_insert(trouble);
    }

    /// The oldest first.
    pub fn held(&self) -> Vec<Held> {
        let state = self.state.lock();
        let mut counts: BTreeMap<Way, usize> = BTreeMap::new();
        let number = |index: &usize| {
            let message = state.traffic.messages[*index].clone();
            let count = counts.entry(message.way).or_default();
            *count += 1;
            Held { message, number: *count }
        };
        state.held.keys().map(number).collect()
    }

    pub fn is_holding(&self) -> bool {
        !self.state.lock().holds.is_empty()
    }

    /// New messages pass from now on. Those that wait stay where they are.
    pub fn stop_holding(&self) {
        self.state.lock().holds.clear();
    }

    /// By sender and receiver.
    pub fn cuts(&self) -> Vec<(usize, usize)> {
        self.state.lock().cuts.iter().copied().collect()
    }

    /// Whether a node is working on another's request, which it got during this step.
    pub fn awaits_a_reply(&self) -> bool {
        let state = self.state.lock();
        let (messages, step) = (&state.traffic.messages, state.step());
        let is_answered =
            |index| messages[index..].iter().any(|reply| reply.answers == Some(index));
        let mut recent =
            messages.iter().enumerate().rev().take_while(|(_, message)| message.step == step);
        recent.any(|(index, message)| {
            !message.way.is_reply && message.has_arrived() && !is_answered(index)
        })
    }

    /// How long it is since a step began, or a message came or went.
    pub fn quiet_time(&self) -> Duration {
        self.state.lock().last_event.elapsed()
    }

    /// Whether the relays still take bytes, with these counted.
    pub fn admit_bytes(&self, count: usize) -> bool {
        let state = &mut *self.state.lock();
        state.bytes += count;
        state.stays_within(state.bytes, self.most_bytes, "bytes")
    }

    /// Whether the relays still take connections. Each must be followed by [`Self::end_connection`].
    pub fn admit_connection(&self) -> bool {
        let state = &mut *self.state.lock();
        state.connections += 1;
        state.stays_within(state.connections, MOST_OPEN_CONNECTIONS, "open connections")
    }

    pub fn end_connection(&self) {
        self.state.lock().connections -= 1;
    }

    /// Records a message, and decides about it. `answers` is the index of a reply's request.
    pub fn submit(&self, way: Way, frame: &Frame, answers: Option<usize>) -> Option<Ticket<'_>> {
        let Frame { bytes, head } = frame;
        let values = self.recogniser.find(&bytes[head.length..]);
        let (title, is_error) = (head.title.clone(), head.is_error);
        let message = Message::new(way, values, answers);
        self.submit_known(Message { title, is_error, bytes: bytes.len(), ..message })
    }

    /// The same for a message that has no bytes to look into.
    pub fn submit_known(&self, message: Message) -> Option<Ticket<'_>> {
        let state = &mut *self.state.lock();
        let index = state.traffic.messages.len();
        if !state.stays_within(index + 1, self.most_messages, "messages") {
            return None;
        }
        state.last_event = Instant::now();
        let sent = state.last_event - state.started;
        state.traffic.messages.push(Message { step: state.step(), sent, ..message });
        self.arrivals.notify_one();
        Some(Ticket { board: self, index, passage: state.passage(index) })
    }
}

impl State {
    fn step(&self) -> usize {
        self.traffic.steps.len().saturating_sub(1)
    }

    fn stays_within(&mut self, count: usize, most: usize, unit: &str) -> bool {
        if count > most {
            let flood = Trouble::Flood { step: self.step(), limit: format!("{most} {unit}") };
            self.traffic.trouble.get_or_insert(flood);
        }
        self.traffic.trouble.is_none()
    }

    fn passage(&mut self, index: usize) -> Passage {
        let Message { way, answers, .. } = self.traffic.messages[index];
        let mishap = match way.is_reply {
            true => None,
            false => self.mishaps.get_mut(&(way.caller, way.callee)).and_then(VecDeque::pop_front),
        };
        if mishap == Some(Mishap::LoseReply) {
            self.doomed.insert(index);
        }
        let is_doomed = answers.is_some_and(|request| self.doomed.contains(&request));
        if is_doomed || mishap == Some(Mishap::LoseRequest) || self.cuts.contains(&way.ends()) {
            Passage::Lost
        } else if self.is_to_be_held(index) {
            let (decision, decided) = oneshot::channel();
            self.traffic.messages[index].was_held = true;
            self.held.insert(index, decision);
            Passage::Held(decided)
        } else if let Some(Mishap::Delay(delay)) = mishap {
            Passage::After(delay)
        } else {
            Passage::After(Duration::ZERO)
        }
    }

    /// A reply counts as carrying its request's values.
    fn is_to_be_held(&self, index: usize) -> bool {
        let messages = &self.traffic.messages;
        let call = || [Some(index), messages[index].answers].into_iter().flatten();
        let is_in_the_call = |value: &Bytes| call().any(|part| messages[part].may_carry(value));
        self.holds.iter().any(|(way, with)| {
            way.is_none_or(|way| way == messages[index].way)
                && (with.is_empty() || with.iter().any(is_in_the_call))
        })
    }

    fn held_on(&self, way: Option<Way>) -> Vec<usize> {
        let is_on_it =
            |index: &usize| way.is_none_or(|way| way == self.traffic.messages[*index].way);
        self.held.keys().copied().filter(is_on_it).collect()
    }

    fn release(&mut self, way: Option<Way>) {
        self.holds.retain(|(held, _)| way.is_some() && *held != way);
        for index in self.held_on(way) {
            self.decide(index, true);
        }
    }

    fn decide(&mut self, index: usize, is_delivered: bool) {
        let is_cut = self.cuts.contains(&self.traffic.messages[index].way.ends());
        if let Some(decision) = self.held.remove(&index) {
            let _ = decision.send(is_delivered && !is_cut);
        }
    }

    fn end(&mut self, index: usize, is_lost: bool) {
        self.held.remove(&index);
        self.last_event = Instant::now();
        let message = &mut self.traffic.messages[index];
        if message.ended.is_none() {
            (message.ended, message.is_lost) = (Some(self.started.elapsed()), is_lost);
        }
    }
}

impl Ticket<'_> {
    /// Waits until the message is to be delivered, or returns false if it is lost.
    pub async fn pass(mut self) -> bool {
        let is_delivered = match &mut self.passage {
            Passage::After(Duration::ZERO) => true,
            Passage::After(delay) => {
                sleep(*delay).await;
                true
            }
            Passage::Held(decided) => decided.await.unwrap_or(false),
            Passage::Lost => false,
        };
        self.board.state.lock().end(self.index, !is_delivered);
        is_delivered
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.board.state.lock().end(self.index, true);
    }
}
