//! The requests that one connection has under way.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use futures::{StreamExt, stream::FuturesUnordered};

/// Most callers have one request at a time. It gets a place that is used again, and is polled
/// directly.
pub struct InFlight<Work> {
    first: Pin<Box<Option<Work>>>,
    others: FuturesUnordered<Work>,
}

impl<Work: Future> InFlight<Work> {
    pub fn new() -> Self {
        InFlight { first: Box::pin(None), others: FuturesUnordered::new() }
    }

    pub fn count(&self) -> usize {
        usize::from(self.first.is_some()) + self.others.len()
    }

    pub fn push(&mut self, work: Work) {
        if self.first.is_none() { self.first.set(Some(work)) } else { self.others.push(work) }
    }

    /// The result of one that has ended. Without one, the task is woken when there is.
    pub fn next_ended(&mut self, cx: &mut Context<'_>) -> Option<Work::Output> {
        if let Some(Poll::Ready(result)) = self.first.as_mut().as_pin_mut().map(|w| w.poll(cx)) {
            self.first.set(None);
            return Some(result);
        }
        match self.others.poll_next_unpin(cx) {
            Poll::Ready(result) => result,
            Poll::Pending => None,
        }
    }
}
