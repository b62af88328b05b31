//! One round of a put or a get: ask some nodes, and replace each that fails by the next.

use std::{collections::VecDeque, time::Duration};

use futures::{
    StreamExt,
    future::{BoxFuture, Either, select},
    stream::FuturesUnordered,
};

use super::{
    Job,
    plan::{Plan, Target},
    tally::Tally,
};
use crate::{
    Error, Peer, Result,
    causality::NodeId,
    limits,
    memory::allowance,
    protocol::{PeerResponse, Request, Standing},
};

const FAILURES_OF_A_ZONE: usize = 2;

pub struct Answer {
    pub peer: Peer,
    /// Only if the node and the coordinator both say so.
    pub is_owner: bool,
    pub reply: PeerResponse,
}

#[allow(clippy::large_enum_variant, reason = "nearly every one is the large variant")]
pub enum Event {
    Answered(Answer),
    /// A node has failed or fallen silent, and the next has been asked if there is one.
    Failed(Error),
}

pub struct Round {
    pub job: Job,
    pub request: Request,
    pub tally: Tally,
    /// The last error of a node's disk.
    pub disk_error: Option<Error>,
    /// Whether a node has failed in a way in which none does that is only joining or leaving.
    pub has_met_a_fault: bool,
    plan: Plan,
    asked: Vec<Asked>,
    /// Owners that have no copy coming, and no stand-in either.
    uncovered: VecDeque<NodeId>,
    /// Each ends with its index in `asked`.
    calls: FuturesUnordered<BoxFuture<'static, (usize, Result<PeerResponse>)>>,
    /// Rings when the oldest call that is awaited has used up its patience.
    alarm: Option<(usize, BoxFuture<'static, ()>)>,
}

struct Asked {
    target: Target,
    /// The owner whose copy this is: the target itself, or the one that it stands in for.
    covers: Option<NodeId>,
    at: Duration,
    /// It has neither answered nor been replaced.
    is_awaited: bool,
    has_answered: bool,
}

impl Round {
    pub fn start(job: &Job, plan: Plan, tally: Tally, request: Request) -> Round {
        let down = plan.last_resort.iter().filter(|target| target.is_owner);
        let mut round = Round {
            job: job.clone(),
            disk_error: None,
            has_met_a_fault: false,
            uncovered: down.map(|target| target.peer.id.clone()).collect(),
            asked: Vec::new(),
            calls: FuturesUnordered::new(),
            alarm: None,
            plan,
            tally,
            request,
        };
        (0..round.plan.at_once).for_each(|_| round.ask_next());
        round
    }

    /// The next answer, or `None` when nobody is left to ask or to wait for.
    pub async fn next_answer(&mut self) -> Option<Answer> {
        loop {
            if let Event::Answered(answer) = self.next_event().await? {
                return Some(answer);
            }
        }
    }

    pub async fn next_event(&mut self) -> Option<Event> {
        if !self.tally.is_met() && !self.awaits(|_| true) {
            self.ask_further();
        }
        self.set_alarm();
        let (index, result) = match &mut self.alarm {
            None => self.calls.next().await?,
            Some((index, alarm)) => match select(self.calls.next(), alarm).await {
                Either::Left((ended, _)) => ended?,
                Either::Right(_) => (*index, Err(Error::Timeout("a peer is silent".into()))),
            },
        };
        let asked = &mut self.asked[index];
        let was_awaited = std::mem::take(&mut asked.is_awaited);
        match result {
            Ok(reply) => {
                asked.has_answered = true;
                self.uncovered.retain(|owner| Some(owner) != asked.covers.as_ref());
                let is_owner = asked.target.is_owner && reply.standing != Standing::StandIn;
                Some(Event::Answered(Answer { peer: asked.target.peer.clone(), is_owner, reply }))
            }
            Err(error) => {
                self.has_met_a_fault |= !matches!(error, Error::Unreachable(_));
                if let Error::Io(_) = error {
                    self.disk_error = Some(error.clone());
                }
                if was_awaited {
                    self.uncovered.extend(asked.covers.clone());
                    if let Error::Timeout(_) = error {
                        self.job.membership.suspect(&asked.target.peer);
                    }
                    self.ask_next();
                }
                Some(Event::Failed(error))
            }
        }
    }

    /// Whether an answer is still expected soon from such a node.
    pub fn awaits(&self, is_such: impl Fn(&Target) -> bool) -> bool {
        self.asked.iter().any(|asked| asked.is_awaited && is_such(&asked.target))
    }

    pub fn uncovered(&self) -> impl Iterator<Item = &NodeId> {
        self.uncovered.iter()
    }

    /// Asks the next node that is believed to be up.
    pub fn ask_next(&mut self) {
        if let Some(target) = self.next_target() {
            self.ask(target);
        }
    }

    /// A stand-in is best in a zone that has no copy coming, unless that whole zone seems to be down.
    fn next_target(&mut self) -> Option<Target> {
        let rank = |target: &Target| {
            let in_zone = self.asked.iter().filter(|asked| asked.target.zone == target.zone);
            let working =
                in_zone.clone().filter(|asked| asked.is_awaited || asked.has_answered).count();
            (working == 0 && in_zone.count() >= FAILURES_OF_A_ZONE, working)
        };
        self.plan.next(&self.job.membership, rank)
    }

    /// Asks one more node that could help, or else all that are believed to be down.
    pub fn ask_further(&mut self) {
        let needs_owners =
            self.tally.answers >= self.tally.needed.wanted && !self.tally.has_its_owners();
        if !needs_owners && let Some(target) = self.next_target() {
            return self.ask(target);
        }
        for target in std::mem::take(&mut self.plan.last_resort) {
            if target.is_owner || !needs_owners {
                self.ask(target);
            }
        }
    }

    fn ask(&mut self, target: Target) {
        let mut request = self.request.clone();
        let covers =
            if target.is_owner { Some(target.peer.id.clone()) } else { self.uncovered.pop_front() };
        if let (Request::Replicate { hint, .. }, false) = (&mut request, target.is_owner) {
            hint.clone_from(&covers);
        }
        let job = self.job.clone();
        let peer = target.peer.clone();
        let index = self.asked.len();
        self.calls.push(Box::pin(async move { (index, job.call(&peer, request).await) }));
        let at = self.job.base.host.now();
        self.asked.push(Asked { target, covers, at, is_awaited: true, has_answered: false });
    }

    fn set_alarm(&mut self) {
        // A large value takes its time, also between nodes that are well.
        let bytes = self.request.size().max(allowance::current().unwrap_or(0));
        let patience = self.job.membership.patience() + limits::time_to_send(bytes) / 4;
        let oldest = self.asked.iter().position(|asked| asked.is_awaited);
        if oldest != self.alarm.as_ref().map(|(index, _)| *index) {
            let host = &self.job.base.host;
            self.alarm = oldest.map(|index| {
                (index, host.sleep((self.asked[index].at + patience).saturating_sub(host.now())))
            });
        }
    }
}
