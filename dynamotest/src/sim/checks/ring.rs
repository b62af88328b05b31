//! What a ring's quorums promise.

use mydynamo::{Error, Quorum};

use super::{Checked, Run, calls::describe, ensure};
use crate::{
    clock::Clock,
    play::{Played, Reply, Request},
};

impl Run<'_> {
    pub(super) fn check_quorums(&self) -> Checked {
        self.transcript.0.iter().try_for_each(|played| match (&played.request, &played.reply) {
            (Request::Write { quorums, .. }, Err(Error::Quorum { required, .. }))
                if quorums.pw.is_none() =>
            {
                self.check_writable(played, *required as usize)
            }
            (Request::Get { key, quorums }, Ok(Reply::Read(reply))) => {
                self.check_overlap(played, key, self.count(quorums.pr), &(&reply.context).into())
            }
            _ => Ok(()),
        })
    }

    /// A put may fail only after it has tried so many nodes in vain that fewer than W remain.
    fn check_writable(&self, put: &Played, w: usize) -> Checked {
        let members = self.history.members_known.get(&put.step).into_iter().flatten();
        let reachable: Vec<_> = members
            .filter(|node| !self.history.failed_calls.contains(&(put.step, **node)))
            .collect();
        ensure(reachable.len() < w, "a put failed though W nodes were reachable", || {
            format!("{}, and could reach {reachable:?}", describe(put))
        })
    }

    fn check_overlap(&self, get: &Played, key: &str, pr: usize, context: &Clock) -> Checked {
        let facts = &self.history.facts;
        if !self.rules.has_fixed_members
            || self.history.wipes.iter().any(|(at, ..)| *at <= get.ended)
        {
            return Ok(());
        }
        let seen = (0..facts.len())
            .filter(|id| facts[*id].key == key && facts[*id].is_covered_by(context));
        for put in
            self.transcript.0.iter().filter(|put| put.ended <= get.began && put.reply.is_ok())
        {
            if let Request::Write { key: same, quorums, .. } = &put.request
                && same == key
                && pr + self.count(quorums.pw) > self.rules.replicas
            {
                let is_seen =
                    self.facts_of(put).any(|fact| self.is_accounted_for(fact, seen.clone()));
                ensure(is_seen, "a read with pr + pw > N missed an earlier write", || {
                    format!("{}, after {}", describe(get), describe(put))
                })?;
            }
        }
        Ok(())
    }

    fn count(&self, quorum: Option<Quorum>) -> usize {
        match quorum {
            None => 0,
            Some(Quorum::Count(count)) => count as usize,
            Some(Quorum::Majority) => self.rules.replicas / 2 + 1,
            Some(_) => self.rules.replicas,
        }
    }
}
