//! The network between nodes: it delays, reorders, loses and duplicates.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use futures::{channel::oneshot, future::BoxFuture};
use mydynamo::{
    Error, Peer, Result,
    unstable::{PeerRequest, PeerResponse, Transport, decode_message, encode_message},
};
use serde::{Serialize, de::DeserializeOwned};
use tokio::time::{sleep, timeout};

use super::{Objection, cluster::Simulation, incarnation::cause, labels, tally::Event};
use crate::{
    picture::{Lane, Mark},
    script::Mishap,
};

/// Far more than any script needs. A node that calls in a loop gets here.
const MOST_CALLS: u64 = 3_000_000;

/// A copy that has been through the real encoding.
pub fn over_the_wire<T: Serialize + DeserializeOwned>(message: &T) -> T {
    let mut bytes = Vec::new();
    encode_message(&mut bytes, message)
        .and_then(|()| decode_message(&bytes))
        .expect("messages survive their encoding")
}

/// One node's way of calling the others.
pub struct Caller {
    pub sim: Arc<Simulation>,
    pub node: usize,
}

impl Transport for Caller {
    fn call(
        &self,
        peer: &Peer,
        request: PeerRequest,
        limit: Duration,
    ) -> BoxFuture<'static, Result<PeerResponse>> {
        let (sender, reply) = oneshot::channel();
        let (target, step) = (self.sim.node_at(peer.address()), cause());
        if let Some(to) = target.filter(|to| self.sim.has_moved_from(*to, peer.address())) {
            let now = self.sim.now();
            self.sim.state().links.note_trouble(self.node, to, now + limit);
        } else if let Some(to) = target {
            let state = &mut *self.sim.state();
            state.links.calls += 1;
            // Someone who writes `lose request` by hand means the next one that carries data.
            let is_spared = self.sim.script.setup.seed == 0 && labels::is_chatter(&request.request);
            let waiting = state.links.mishaps.get_mut(&(self.node, to)).filter(|_| !is_spared);
            let mishap = waiting.and_then(VecDeque::pop_front);
            let number = state.links.calls;
            let call = Call {
                from: self.node,
                to,
                number,
                cause: step,
                request: over_the_wire(&request),
                mishap,
            };
            if number > MOST_CALLS {
                state.panic = Some(Objection::new(
                    "a node never stops calling",
                    format!("node {}", self.node),
                ));
                return Box::pin(std::future::pending());
            }
            if mishap == Some(Mishap::Duplicate) {
                state.tally.count(Event::Duplicated);
                let echo = Call { mishap: Some(Mishap::Delay(state.echo_delay())), ..call.clone() };
                tokio::spawn(echo.travel(self.sim.clone(), oneshot::channel().0));
            }
            tokio::spawn(call.travel(self.sim.clone(), sender));
        }
        let sim = self.sim.clone();
        Box::pin(async move {
            // A caller cannot tell a lost message from a slow one.
            let reply = async {
                if let Ok(reply) = reply.await { reply } else { std::future::pending().await }
            };
            let reply = timeout(limit, reply).await.unwrap_or_else(|_| {
                sim.state().tally.count(Event::PeerTimedOut);
                Err(Error::Timeout("the peer did not answer in time".into()))
            });
            sim.state().history.failed_calls.extend(step.zip(target).filter(|_| reply.is_err()));
            reply
        })
    }
}

#[derive(Clone)]
struct Call {
    from: usize,
    to: usize,
    number: u64,
    cause: Option<usize>,
    request: PeerRequest,
    mishap: Option<Mishap>,
}

impl Call {
    async fn travel(
        self,
        sim: Arc<Simulation>,
        caller: oneshot::Sender<Result<PeerResponse>>,
    ) -> Option<()> {
        let Call { from, to, number, cause, request, mishap } = self;
        let is_chatter = labels::is_chatter(&request.request);
        let is_shown = sim.state().is_traced && (cause.is_some() || !is_chatter);
        let label = is_shown.then(|| labels::request(&request.request));
        let delay = if let Some(Mishap::Delay(delay)) = mishap { delay } else { Duration::ZERO };
        let loss = (mishap == Some(Mishap::LoseRequest)).then_some(Event::RequestLost);

        carry(&sim, Hop { from, to, is_reply: false, is_chatter, label, delay, loss }).await?;
        {
            let state = &mut *sim.state();
            let latest = state.links.latest.entry((from, to)).or_default();
            let is_overtaken = number < *latest;
            *latest = number.max(*latest);
            state.tally.count_if(is_overtaken, Event::Reordered);
            state.tally.count_if(!delay.is_zero(), Event::Delayed);
        }

        let answer = async |node: Arc<mydynamo::unstable::Node>| {
            let was_crashed = sim.is_crashed(to);
            sim.state().tally.count_request(&request.request);
            let reply = node.answer(request).await;
            sim.note_placement_of(&node);
            sim.state().history.answered(to, was_crashed, reply.is_ok());
            reply
        };
        let reply = over_the_wire(&sim.at_node(to, cause, answer).await);

        sim.state().tally.count_reply(&reply);
        let label = is_shown.then(|| labels::reply(&reply));
        let loss = (mishap == Some(Mishap::LoseReply)).then_some(Event::ReplyLost);
        carry(
            &sim,
            Hop {
                from: to,
                to: from,
                is_reply: true,
                is_chatter,
                label,
                delay: Duration::ZERO,
                loss,
            },
        )
        .await?;
        caller.send(reply).ok()
    }
}

/// One message on its way.
struct Hop {
    from: usize,
    to: usize,
    is_reply: bool,
    /// Shown only if it is lost.
    is_chatter: bool,
    /// `None` keeps it out of the trace.
    label: Option<String>,
    delay: Duration,
    loss: Option<Event>,
}

/// Returns `None` if the message is lost.
async fn carry(sim: &Simulation, hop: Hop) -> Option<()> {
    let Hop { from, to, is_reply, is_chatter, mut label, delay, loss } = hop;
    let mut mark_sent = || {
        label.take().and_then(|label| {
            sim.mark(|| Mark::Sent { from: Lane::Node(from), to: Lane::Node(to), label, is_reply })
        })
    };
    let sent = if is_chatter { None } else { mark_sent() };
    let latency = sim.state().latency();
    if !delay.is_zero() {
        sim.state().links.note_trouble(from, to, sim.now() + latency + delay);
    }
    sleep(latency + delay).await;
    let loss = {
        let state = &mut *sim.state();
        let is_cut = |from, to| state.links.cuts.contains(&(from, to));
        let cut = is_cut(from, to)
            .then(|| if is_cut(to, from) { Event::Partitioned } else { Event::CutOneWay });
        loss.or(cut).inspect(|loss| {
            state.tally.count(*loss);
            state.links.note_trouble(from, to, sim.now());
        })
    };
    if let Some(sent) = sent.or_else(|| loss.and_then(|_| mark_sent())) {
        sim.mark(|| Mark::Delivered { sent, is_lost: loss.is_some() });
    }
    loss.is_none().then_some(())
}
