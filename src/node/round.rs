//! One round of a put or a get: ask some nodes, and replace each that fails by the next.

use std::{collections::VecDeque, sync::Arc};

use futures::{StreamExt, future::BoxFuture, stream::FuturesUnordered};

use super::{
    Node,
    message::{PeerResponse, Request},
};
use crate::{Error, Peer, Quorum, Result};

/// How many answers a request waits for.
#[derive(Clone, Copy)]
pub struct Needs {
    /// `r` or `w`.
    pub answers: usize,
    /// `pr` or `pw`.
    pub owners: usize,
}

impl Needs {
    /// Applies a request's own quorums, for a key with `replicas` copies. `name` is `r` or `w`.
    pub fn new(
        name: &str,
        default: usize,
        (answers, owners): (Option<Quorum>, Option<Quorum>),
        replicas: usize,
    ) -> Result<Needs> {
        let count = |quorum: Quorum, prefix: &str, least: usize| {
            let count = match quorum {
                Quorum::Count(count) => count as usize,
                Quorum::Majority => replicas / 2 + 1,
                Quorum::All => replicas,
            };
            (least..=replicas).contains(&count).then_some(count).ok_or_else(|| {
                Error::Invalid(format!(
                    "{prefix}{name}={count} is impossible: a key has {replicas} replicas, \
                     so give {least} to {replicas}"
                ))
            })
        };
        let owners = owners.map_or(Ok(0), |quorum| count(quorum, "p", 0))?;
        let answers = answers.map_or(Ok(default), |quorum| count(quorum, "", 1))?;
        Ok(Needs { answers: answers.max(owners), owners })
    }

    /// Fewer answers than R or W are no error, unless the request demands them with `pr` or `pw`.
    pub fn check(&self, answers: usize) -> Result<()> {
        if answers >= self.owners {
            return Ok(());
        }
        Err(Error::Quorum {
            acks: answers as u32,
            required: self.answers as u32,
            owner_acks: answers as u32,
            owners_required: self.owners as u32,
        })
    }
}

pub struct Round {
    node: Arc<Node>,
    request: Request,
    /// Not asked yet, in order of preference.
    spares: VecDeque<Peer>,
    calls: FuturesUnordered<BoxFuture<'static, (Peer, Result<PeerResponse>)>>,
}

impl Round {
    /// Asks the first `at_once` of `peers`.
    pub fn start(node: &Arc<Node>, peers: Vec<Peer>, at_once: usize, request: Request) -> Round {
        let calls = FuturesUnordered::new();
        let mut round = Round { node: node.clone(), request, spares: peers.into(), calls };
        (0..at_once).for_each(|_| round.ask_next());
        round
    }

    /// The next answer, or `None` when nobody is left to wait for.
    pub async fn next(&mut self) -> Option<(Peer, PeerResponse)> {
        loop {
            match self.calls.next().await? {
                (peer, Ok(response)) => return Some((peer, response)),
                (_, Err(_)) => self.ask_next(),
            }
        }
    }

    fn ask_next(&mut self) {
        let Some(peer) = self.spares.pop_front() else { return };
        let (node, request) = (self.node.clone(), self.request.clone());
        self.calls.push(Box::pin(async move {
            let result = node.call(&peer, request).await;
            (peer, result)
        }));
    }
}
