//! What is pending for one peer, in batches that each fit a message.
//!
//! A peer that has restarted empty is owed everything again. This finds that out before the first
//! batch, and once more after the last.

use std::ops::Bound;

use super::Course;
use crate::{Peer, Result, protocol::Batch, storage::Index, store::Pages};

pub struct Backlog<'a> {
    course: &'a Course,
    peer: &'a Peer,
    pages: Pages<'a>,
}

impl<'a> Backlog<'a> {
    /// Fails if the peer is down.
    pub async fn of(course: &'a Course, peer: &'a Peer) -> Result<Backlog<'a>> {
        course.greet(peer).await?;
        Ok(Backlog { course, peer, pages: from_the_start(course, peer) })
    }

    pub async fn next_batch(&mut self) -> Result<Option<Batch>> {
        let id = &self.peer.id;
        loop {
            if let Some(page) = self.pages.next().await? {
                let batch = page.into_iter().map(|(key, record)| (key, record.pending_for(id)));
                return Ok(Some(batch.collect()));
            } else if !self.course.owe_all_if_restarted(id).await? {
                return Ok(None);
            }
            self.pages = from_the_start(self.course, self.peer);
        }
    }
}

fn from_the_start<'a>(course: &'a Course, peer: &Peer) -> Pages<'a> {
    course.base.store.pages(Index::PendingFor(peer.id.clone()), Bound::Unbounded)
}
