//! Asking "the first few nodes that are up", for a put or a get.
//!
//! A node finds out that a peer is down only by calling it. So it asks the first few at once, and
//! for each that fails, the next one on its preference list.

use std::slice;

use futures::{StreamExt, future::BoxFuture, stream::FuturesUnordered};

use super::Course;
use crate::{
    Error, Peer, Result,
    protocol::{PeerResponse, Request},
};

pub struct Asking<'a> {
    course: &'a Course,
    request: Request,
    unasked: slice::Iter<'a, Peer>,
    calls: FuturesUnordered<BoxFuture<'a, (&'a Peer, Result<PeerResponse>)>>,
    /// Why nodes were skipped.
    pub failures: Vec<Error>,
}

impl<'a> Asking<'a> {
    pub fn new(
        course: &'a Course,
        nodes: &'a [Peer],
        count: usize,
        request: Request,
    ) -> Asking<'a> {
        let unasked = nodes.iter();
        let calls = FuturesUnordered::new();
        let mut asking = Asking { course, request, unasked, calls, failures: Vec::new() };
        for _ in 0..count {
            asking.ask_next();
        }
        asking
    }

    /// Returns `None` once enough nodes have answered, or the list is used up.
    pub async fn next_answer(&mut self) -> Option<(&'a Peer, PeerResponse)> {
        loop {
            match self.calls.next().await? {
                (node, Ok(reply)) => return Some((node, reply)),
                (_, Err(error)) => {
                    self.failures.push(error);
                    self.ask_next();
                }
            }
        }
    }

    fn ask_next(&mut self) {
        if let Some(node) = self.unasked.next() {
            let call = self.course.call(node, self.request.clone());
            self.calls.push(Box::pin(async move { (node, call.await) }));
        }
    }
}

impl Course {
    /// A node asks itself as it would another, but without the network.
    async fn call(&self, node: &Peer, request: Request) -> Result<PeerResponse> {
        if *node == self.base.me {
            self.answer(self.base.address(node, request)).await
        } else {
            self.base.call(node, request).await
        }
    }
}
