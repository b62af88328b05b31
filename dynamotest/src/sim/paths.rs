//! Counting the rare paths that a run has taken, from its finished history.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use mydynamo::Error;

use super::{
    checks::Run,
    history::{Change, ids},
    tally::{Event, Tally},
};
use crate::{
    play::{Played, Reply, Request},
    script::{Action, Call, Context, Step},
};

impl Tally {
    /// Counts what only shows in the finished history.
    pub fn count_paths(&mut self, run: &Run) {
        let calls = &run.transcript.0;
        let gossips = Gossips::among(calls);
        for played in calls {
            let gave_up = matches!(played.reply, Err(Error::Timeout(_)));
            self.count(Event::Calls);
            self.count_if(gave_up, Event::GaveUp);
            self.count_if(
                gave_up && !run.facts_of_step(played.step).is_empty(),
                Event::AbandonedPutStored,
            );
            self.count_if(run.first_sending(played.step) != played.step, Event::Repeated);
            if let Step::Call(Call { action: Action::Write { context, .. }, .. }) =
                &run.script.steps[played.step]
            {
                self.count_if(matches!(context, Context::OfKey(_)), Event::ForeignContext);
                self.count_if(*context == Context::Found, Event::DeletedFound);
            }
            match &played.reply {
                Ok(Reply::Written(reply)) => {
                    self.count_if(gossips.were_under_way(played), Event::PutDuringGossip);
                    self.count_if(reply.acks < reply.required, Event::ShortQuorum);
                }
                Ok(Reply::Read(reply)) => {
                    self.count_if(reply.entries.len() > 1, Event::SiblingsRead);
                    self.count_if(reply.acks < reply.required, Event::ShortQuorum);
                }
                Err(Error::Stale) => self.count(Event::StalePut),
                Err(Error::Quorum { .. }) => self.count(Event::QuorumError),
                Ok(_) if played.request == Request::Leave => self.count(Event::Left),
                Ok(_) if matches!(played.request, Request::Remove { .. }) => {
                    self.count(Event::Removed)
                }
                _ => {}
            }
        }
        let facts = &run.history.facts;
        let (mut steps, mut dots) = (BTreeSet::new(), BTreeSet::new());
        for fact in facts.iter().filter(|fact| fact.dot.is_some()) {
            let step = fact.step.map(|step| run.first_sending(step));
            if fact.is_window() {
                self.count(Event::Window);
            } else if dots.insert((&fact.key, &fact.dot)) {
                self.count_if(!steps.insert(step), Event::TwoDots);
            } else {
                self.count(Event::Emptied);
            }
        }
        for Change { before, after, .. } in &run.history.changes {
            let has_value = |holding| ids(holding).any(|id| facts[id].value.is_some());
            let grew = |(id, pending): &(usize, Vec<usize>)| {
                before.iter().any(|old| old.0 == *id && old.1.len() < pending.len())
            };
            self.count_if(before.len() > 1 && after.len() == 1, Event::SiblingsResolved);
            self.count_if(
                after.windows(2).any(|two| {
                    facts[two[0].0].dot.is_none() && facts[two[0].0].clock == facts[two[1].0].clock
                }),
                Event::EqualClocks,
            );
            self.count_if(
                !before.is_empty() && !has_value(before) && has_value(after),
                Event::Recreated,
            );
            self.count_if(!run.rules.is_ring && after.iter().any(grew), Event::OwedAgain);
            self.count_if(after.is_empty(), Event::Dropped);
        }
    }
}

/// By node and the start of a gossip, when the last one ends that has begun there by then.
struct Gossips(BTreeMap<(usize, Duration), Duration>);

impl Gossips {
    fn among(calls: &[Played]) -> Gossips {
        let mut gossips: Vec<_> =
            calls.iter().filter(|call| call.request == Request::Gossip).collect();
        gossips.sort_by_key(|gossip| gossip.began);
        let (mut ends, mut last_ends) = (BTreeMap::new(), BTreeMap::new());
        for gossip in gossips {
            let last_end = last_ends.entry(gossip.node).or_default();
            *last_end = gossip.ended.max(*last_end);
            ends.insert((gossip.node, gossip.began), *last_end);
        }
        Gossips(ends)
    }

    /// Whether the call began during a gossip at its node.
    fn were_under_way(&self, call: &Played) -> bool {
        let mut earlier = self.0.range((call.node, Duration::ZERO)..(call.node, call.began));
        earlier.next_back().is_some_and(|(_, end)| call.began < *end)
    }
}
