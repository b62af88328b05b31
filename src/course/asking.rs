//! Asking "the first few other nodes that are up", for a put or a get.
//!
//! A node finds out that a peer is down only by calling it. So it asks the first few at once, and
//! for each that fails, the next one on its preference list.

use std::slice;

use futures::{StreamExt, future::BoxFuture, stream::FuturesUnordered};

use crate::{
    Error, Peer, Result,
    base::{
        Base,
        message::{PeerResponse, Request},
    },
};

pub struct Asking<'a> {
    base: &'a Base,
    request: Request,
    unasked: slice::Iter<'a, Peer>,
    calls: FuturesUnordered<BoxFuture<'a, (&'a Peer, Result<PeerResponse>)>>,
    /// The error of a peer that is up, but could not use its store.
    pub store_failure: Option<Error>,
}

impl<'a> Asking<'a> {
    pub fn new(base: &'a Base, peers: &'a [Peer], count: usize, request: Request) -> Asking<'a> {
        let (unasked, calls) = (peers.iter(), FuturesUnordered::new());
        let mut asking = Asking { base, request, unasked, calls, store_failure: None };
        for _ in 0..count {
            asking.ask_next();
        }
        asking
    }

    /// Returns `None` once enough peers have answered, or the list is used up.
    pub async fn next_answer(&mut self) -> Option<(&'a Peer, PeerResponse)> {
        loop {
            match self.calls.next().await? {
                (peer, Ok(reply)) => return Some((peer, reply)),
                (_, Err(error @ Error::Io(_))) => self.store_failure = Some(error),
                (_, Err(_)) => {}
            }
            self.ask_next();
        }
    }

    fn ask_next(&mut self) {
        if let Some(peer) = self.unasked.next() {
            let call = self.base.call(peer, self.request.clone());
            self.calls.push(Box::pin(async move { (peer, call.await) }));
        }
    }
}
