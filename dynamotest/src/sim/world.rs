//! The cluster as the script's player sees it: the calls that clients make, and the faults.

use std::{sync::Arc, time::Duration};

use futures::future::BoxFuture;
use mydynamo::{
    Error, Result,
    unstable::{Attempt, Node, Write, request_timeout},
};
use tokio::time::{sleep, timeout};

use super::{cluster::Simulation, network::over_the_wire, retries::write_id, tally::Event};
use crate::{
    picture::{Lane, Mark, Outage},
    play::{Reply, Request, World, outcome},
    script::{Fault, Sender},
};

impl Simulation {
    pub async fn perform(
        &self,
        index: usize,
        cause: Option<usize>,
        request: Request,
        attempt: Attempt,
    ) -> Result<Reply> {
        let mut _under_way = None;
        if matches!(request, Request::Leave | Request::Remove { .. }) {
            self.begin_unrest();
            _under_way = Some(self.member_calls.clone());
        }
        let work = async |node: Arc<Node>| match request {
            Request::Write { key, context, value, quorums, sender, reads_first } => {
                let id = write_id(sender, cause, attempt);
                let (key, write, quorums, id) =
                    over_the_wire(&(key, Write { context, value }, quorums, id));
                let reply = match id {
                    id if reads_first => node.delete_found(key, quorums, id).await,
                    Some(id) => node.put_once(key, write, quorums, id).await,
                    None => node.put(key, write, quorums).await,
                };
                over_the_wire(&reply).map(Reply::Written)
            }
            Request::Get { key, quorums } => {
                over_the_wire(&node.get(key, quorums).await).map(Reply::Read)
            }
            Request::Local { key } => node.local(&key).await.map(Reply::Read),
            Request::Ring(call) => {
                Err(mydynamo::Error::Invalid(format!("`{call}` needs real sockets")))
            }
            Request::Gossip => node.gossip().await.map(|_| Reply::Done),
            Request::Leave => node.remove(&index.to_string()).await.map(|()| Reply::Done),
            Request::Remove { node: other } => {
                node.remove(&other.to_string()).await.map(|()| Reply::Done)
            }
            Request::Crash { seconds } => {
                node.crash(seconds)?;
                let length = Duration::from_secs(seconds);
                self.machines()[index].crashed_until = self.now() + length;
                self.state().tally.count(Event::Crashed);
                self.mark(|| Mark::Down {
                    node: index,
                    outage: Outage::Crashed,
                    length: Some(length),
                });
                Ok(Reply::Done)
            }
            Request::Recover => {
                node.recover();
                self.end_crash(index);
                Ok(Reply::Done)
            }
        };
        self.at_node(index, cause, work).await
    }

    /// One request of a client to one node, and its reply.
    pub async fn ask(
        &self,
        step: usize,
        node: usize,
        request: Request,
        attempt: Attempt,
    ) -> Result<Reply> {
        let (client, server) = (Lane::of_step(&self.script, step), Lane::Node(node));
        self.hop(&client, &server, || request.to_string()).await;
        // As long as the node may take to try every peer, and as a real client waits.
        let rounds =
            if matches!(request, Request::Write { reads_first: true, .. }) { 2 } else { 1 };
        let patience = request_timeout(&self.config) * (2 * self.node_count as u32 + 3) * rounds;
        let arrival = self.note_arrival(step, node, &request);
        let reply = timeout(patience, self.perform(node, Some(step), request, attempt)).await;
        if let Some(arrival) = arrival {
            self.note_setback(arrival, reply.as_ref().ok());
        }
        let reply = reply.map_err(|_| Error::Timeout("the node did not answer".into()))?;
        self.hop(&server, &client, || outcome(&reply)).await;
        reply
    }

    /// A client's message, which is never lost.
    async fn hop(&self, from: &Lane, to: &Lane, label: impl FnOnce() -> String) {
        let is_reply = matches!(from, Lane::Node(_));
        let sent = self.mark(|| Mark::Sent {
            from: from.clone(),
            to: to.clone(),
            label: label(),
            is_reply,
        });
        let latency = self.state().latency();
        sleep(latency).await;
        sent.map(|sent| self.mark(|| Mark::Delivered { sent, is_lost: false }));
    }
}

pub struct SimulatedWorld(pub Arc<Simulation>);

impl World for SimulatedWorld {
    fn call(&self, step: usize, node: usize, request: Request) -> BoxFuture<'_, Result<Reply>> {
        let Request::Write { sender, .. } = &request else {
            return Box::pin(self.0.ask(step, node, request, Attempt::First));
        };
        match sender {
            Sender::Plain => Box::pin(self.0.ask(step, node, request, Attempt::First)),
            Sender::WithId(_) => Box::pin(self.0.ask_for_good(step, node, request, Attempt::First)),
            Sender::Routing => Box::pin(self.0.route(step, node, request)),
        }
    }

    fn fault<'a>(&'a self, fault: &'a Fault) -> BoxFuture<'a, Result<()>> {
        Box::pin(self.0.inflict(fault))
    }

    fn is_fatal(&self, _: &Error) -> bool {
        false
    }
}
