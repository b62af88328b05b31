//! The cluster as the script's player sees it: the calls that clients make, and the faults.

use std::{sync::Arc, time::Duration};

use futures::future::BoxFuture;
use mydynamo::{
    Error, Result,
    unstable::{Node, Write},
};
use tokio::time::{sleep, timeout};

use super::{cluster::Simulation, network::over_the_wire, tally::Event};
use crate::{
    picture::{Lane, Mark, Outage},
    play::{Reply, Request, World, outcome},
    script::Fault,
};

impl Simulation {
    pub async fn perform(
        &self,
        index: usize,
        cause: Option<usize>,
        request: Request,
    ) -> Result<Reply> {
        let work = async |node: Arc<Node>| match request {
            Request::Write { key, context, value, quorums } => {
                let (key, write, quorums) =
                    over_the_wire(&(key, Write { context, value }, quorums));
                let before = self.fitness(index, &node);
                let reply = over_the_wire(&node.put(key, write, quorums).await);
                if let (Err(Error::Quorum { .. }), Some(step), Some((members, _))) =
                    (&reply, cause, &before)
                    && before == self.fitness(index, &node)
                {
                    self.state().history.members_known.insert(step, members.clone());
                }
                reply.map(Reply::Written)
            }
            Request::Get { key, quorums } => {
                over_the_wire(&node.get(key, quorums).await).map(Reply::Read)
            }
            Request::Local { key } => node.local(&key).await.map(Reply::Read),
            Request::Gossip => node.gossip().await.map(|_| Reply::Done),
            Request::Leave => node.remove(&index.to_string()).await.map(|()| Reply::Done),
            Request::Remove { node: other } => {
                node.remove(&other.to_string()).await.map(|()| Reply::Done)
            }
            Request::Crash { seconds } => {
                node.crash(seconds)?;
                let length = Duration::from_secs(seconds);
                self.machines()[index].crashed_until = self.now() + length;
                self.machines()[index].upsets += 1;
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

    /// The members that a node knows of, and a number that changes whenever it is upset itself.
    fn fitness(&self, index: usize, node: &Arc<Node>) -> Option<(Vec<usize>, u64)> {
        let members = node
            .check_up()
            .and(node.placement())
            .ok()?
            .nodes()
            .iter()
            .filter_map(|peer| peer.id().parse().ok())
            .collect();
        let machine = &self.machines()[index];
        machine.disk.as_ref().filter(|disk| !disk.is_broken()).map(|_| (members, machine.upsets))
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
        let sim = &self.0;
        Box::pin(async move {
            let (client, server) = (Lane::of_step(&sim.script, step), Lane::Node(node));
            sim.hop(&client, &server, || request.to_string()).await;
            // As long as the node may take to try every peer, and as a real client waits.
            let patience =
                mydynamo::unstable::request_timeout(&sim.config) * (2 * sim.node_count as u32 + 3);
            let silent = |_| Error::Timeout("the node did not answer".into());
            let reply =
                timeout(patience, sim.perform(node, Some(step), request)).await.map_err(silent)?;
            sim.hop(&server, &client, || outcome(&reply)).await;
            reply
        })
    }

    fn fault<'a>(&'a self, fault: &'a Fault) -> BoxFuture<'a, Result<()>> {
        Box::pin(self.0.inflict(fault))
    }

    fn is_fatal(&self, _: &Error) -> bool {
        false
    }
}
