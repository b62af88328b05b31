//! Talking to nodes of older releases. The rest of the node sees only today's requests.
//!
//! | today | to and from `c134e6a`, the second release | `3f50c0e`, the first |
//! |---|---|---|
//! | `Exchange` | `ZonedMembers`, and `Moves` if addresses differ | `Members` |
//! | a brief `Exchange` | `Greet` | `Hello`, and no report |
//! | `ListLive` | the same | `List` |
//! | `Outlines`, `Features`, `Reach` | the same | `Hello`, and an empty answer |
//! | `Issue`, and then a copy | the same | `Stamp`, which is answered but never sent |
//!
//! A release refuses a request that it does not know as invalid. So a node tries the forms from the
//! newest down, and remembers the one that worked until the peer shows that it has restarted.
//! Other new requests need no older form, since their senders do without an answer.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{
    Brief, Entries, Exchange, Exchanged, PeerRequest, PeerResponse, Report, Request, Response,
    unexpected,
};
use crate::{
    Error, Peer, Result,
    causality::{Draft, NodeId},
    placement::{heartbeats::Beats, moves::Moves, roster::Roster, zoning::Zoning},
};

/// All entries, without zones and moves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Membership {
    pub cluster: Option<u64>,
    pub roster: Roster,
    pub beats: Beats,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Greeting {
    digest: u64,
    news: (Roster, Zoning),
    beats: Beats,
    asks_for: Vec<NodeId>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Greeted {
    digest: u64,
    beats: Beats,
    has_your_keys: bool,
    is_full: bool,
    epochs: super::Epochs,
}

#[derive(Clone, Copy, PartialEq)]
enum Release {
    First,
    Second,
    This,
}

/// The peers whose release is known, each with its incarnation.
#[derive(Default)]
pub struct Releases(Mutex<BTreeMap<NodeId, (u64, Release)>>);

pub fn has_an_older_form(request: &Request) -> bool {
    use Request::{Exchange, Features, ListLive, Outlines, Reach};
    matches!(request, Exchange(_) | ListLive { .. } | Outlines(_) | Features | Reach(_))
}

pub fn is_an_older_form(request: &Request) -> bool {
    use Request::{Greet, Members, Moves, Stamp, ZonedMembers};
    matches!(request, Members(_) | ZonedMembers(_) | Greet(_) | Moves(_) | Stamp { .. })
}

/// Whether a peer may have refused a call because its release does not know it.
pub fn may_be_unknown(error: &Error) -> bool {
    matches!(error, Error::Invalid(_))
}

impl Releases {
    /// Whether each of these has shown, when it was last asked, that it runs no older release.
    pub fn are_current(&self, peers: &[Peer]) -> bool {
        let known = self.0.lock();
        peers.iter().all(|peer| matches!(known.get(&peer.id), Some((_, Release::This))))
    }

    /// The peer has used an older form, so it may have been taken back to its release.
    pub fn doubt(&self, peer: &NodeId) {
        let mut known = self.0.lock();
        if let Some((_, Release::This)) = known.get(peer) {
            known.remove(peer);
        }
    }

    /// Sends `message` in the form that the peer understands, and returns today's response.
    pub async fn call<Call: Future<Output = Result<PeerResponse>>>(
        &self,
        peer: &Peer,
        message: PeerRequest,
        send: impl Fn(PeerRequest) -> Call,
    ) -> Result<PeerResponse> {
        let send = |request| send(PeerRequest { request, ..message.clone() });
        let known = self.0.lock().get(&peer.id).copied();
        if let Some((incarnation, release @ (Release::First | Release::Second))) = known {
            match release.ask(message.request.clone(), &send).await {
                Ok(reply) if reply.store.incarnation != incarnation => {}
                Err(error) if may_be_unknown(&error) => {}
                outcome => return outcome,
            }
            self.0.lock().remove(&peer.id);
        }
        let mut release = Release::This;
        loop {
            let outcome = release.ask(message.request.clone(), &send).await;
            if outcome.as_ref().is_err_and(may_be_unknown)
                && let Some(older) = release.before(&message.request)
            {
                release = older;
                continue;
            }
            // Only an exchange tells this release from the second.
            let is_shown =
                release != Release::This || matches!(message.request, Request::Exchange(_));
            if let (Ok(reply), true) = (&outcome, is_shown) {
                self.0.lock().insert(peer.id.clone(), (reply.store.incarnation, release));
            }
            return outcome;
        }
    }
}

impl Release {
    /// The next older one that has another form of this request.
    fn before(self, request: &Request) -> Option<Release> {
        match (self, request) {
            (Release::This, Request::Exchange(_)) => Some(Release::Second),
            (Release::First, _) => None,
            _ => Some(Release::First),
        }
    }

    async fn ask<Call: Future<Output = Result<PeerResponse>>>(
        self,
        request: Request,
        send: &impl Fn(Request) -> Call,
    ) -> Result<PeerResponse> {
        let empty_answer = match (self, request) {
            (Release::Second, Request::Exchange(exchange)) => {
                return exchange_with_second(*exchange, send).await;
            }
            (Release::This | Release::Second, request) => return send(request).await,
            (Release::First, Request::Exchange(exchange)) if exchange.brief.is_none() => {
                let reply = send(Request::Members(exchange.entries.into())).await?;
                let entries = entries_in(reply.response)?;
                return Ok(PeerResponse { response: exchanged(entries, None), ..reply });
            }
            (Release::First, Request::ListLive { prefix, after, limit }) => {
                return send(Request::List { prefix, after, limit }).await;
            }
            (Release::First, Request::Exchange(_)) => exchanged(Entries::default(), None),
            // Its `List` has had the tombstones already.
            (Release::First, Request::Outlines(_)) => Response::Records(Vec::new()),
            (Release::First, Request::Features) => Response::Features(Vec::new()),
            (Release::First, _) => Response::Done,
        };
        Ok(PeerResponse { response: empty_answer, ..send(Request::Hello).await? })
    }
}

async fn exchange_with_second<Call: Future<Output = Result<PeerResponse>>>(
    Exchange { entries: ours, brief }: Exchange,
    send: &impl Fn(Request) -> Call,
) -> Result<PeerResponse> {
    let zoning = ours.roster.zoning.clone();
    if let Some(Brief { digest, asks_for }) = brief {
        let greeting =
            Greeting { digest, news: (ours.roster, zoning), beats: ours.beats, asks_for };
        let reply = send(Request::Greet(greeting.into())).await?;
        let Response::Greeted(greeted) = reply.response else { return Err(unexpected()) };
        let Greeted { digest, beats, has_your_keys, is_full, epochs } = greeted;
        let entries = Entries { cluster: ours.cluster, beats, ..Entries::default() };
        let report = Report { digest, has_your_keys, is_full, epochs };
        return Ok(PeerResponse { response: exchanged(entries, Some(report)), ..reply });
    }
    let reply = send(Request::ZonedMembers(Box::new((ours.clone().into(), zoning)))).await?;
    let mut theirs = entries_in(reply.response)?;
    if theirs.roster.has_other_addresses_than(&ours.roster)
        && let Ok(reply) = send(Request::Moves(ours.moves)).await
        && let Response::Moves(moves) = reply.response
    {
        theirs.moves = moves;
    }
    Ok(PeerResponse { response: exchanged(theirs, None), ..reply })
}

/// Answers a request of an older form. `answer` is the node, which takes today's.
pub async fn answer<Answer: Future<Output = Result<PeerResponse>>>(
    mut message: PeerRequest,
    answer: impl Fn(PeerRequest) -> Answer,
) -> Result<PeerResponse> {
    let old = std::mem::replace(&mut message.request, Request::Hello);
    let ask = |request| answer(PeerRequest { request, ..message.clone() });
    let cluster = message.ring.and_then(|header| header.cluster);
    let (exchange, in_old_form): (Exchange, fn(Exchanged) -> Option<Response>) = match old {
        Request::Members(theirs) => (whole(theirs, Zoning::default()), as_members),
        Request::ZonedMembers(zoned) => (whole(zoned.0, zoned.1), as_zoned_members),
        Request::Moves(moves) => {
            let entries = Entries { cluster, moves, ..Entries::default() };
            (Exchange { entries, brief: None }, |ours| Some(Response::Moves(ours.entries.moves)))
        }
        Request::Greet(greeting) => {
            let Greeting { digest, news: (roster, zoning), beats, asks_for } = *greeting;
            let entries = Membership { cluster, roster, beats }.with(zoning);
            (Exchange { entries, brief: Some(Brief { digest, asks_for }) }, as_greeted)
        }
        Request::Stamp { key, write } => {
            let reply = ask(Request::Issue { key: key.clone(), draft: Draft::of(&write, None) });
            let Response::Issued(issued) = reply.await?.response else { return Err(unexpected()) };
            let stamped = issued?.with_value(write.value);
            // The sender counts the answer as a copy.
            let reply = ask(Request::copy(&key, &stamped.versions)).await?;
            return Ok(PeerResponse { response: Response::Stamped(stamped), ..reply });
        }
        current => return ask(current).await,
    };
    let reply = ask(Request::Exchange(exchange.into())).await?;
    let Response::Exchanged(ours) = reply.response else { return Err(unexpected()) };
    Ok(PeerResponse { response: in_old_form(*ours).ok_or_else(unexpected)?, ..reply })
}

/// A ring that heeds zones answers in a form that the first release cannot read. That release would
/// work out other owners, and so must not take part.
fn as_members(ours: Exchanged) -> Option<Response> {
    if ours.entries.roster.zoning.steps.is_empty() {
        Some(Response::Members(ours.entries.into()))
    } else {
        as_zoned_members(ours)
    }
}

fn as_zoned_members(ours: Exchanged) -> Option<Response> {
    let zoning = ours.entries.roster.zoning.clone();
    Some(Response::ZonedMembers(Box::new((ours.entries.into(), zoning))))
}

fn as_greeted(ours: Exchanged) -> Option<Response> {
    let Report { digest, has_your_keys, is_full, epochs } = ours.report?;
    let beats = ours.entries.beats;
    Some(Response::Greeted(Greeted { digest, beats, has_your_keys, is_full, epochs }))
}

fn whole(membership: Membership, zoning: Zoning) -> Exchange {
    Exchange { entries: membership.with(zoning), brief: None }
}

fn exchanged(entries: Entries, report: Option<Report>) -> Response {
    Response::Exchanged(Box::new(Exchanged { entries, report }))
}

fn entries_in(response: Response) -> Result<Entries> {
    match response {
        Response::Members(membership) => Ok(membership.with(Zoning::default())),
        Response::ZonedMembers(zoned) => Ok(zoned.0.with(zoned.1)),
        _ => Err(unexpected()),
    }
}

impl Membership {
    fn with(self, zoning: Zoning) -> Entries {
        let Membership { cluster, mut roster, beats } = self;
        roster.zoning = zoning;
        Entries { cluster, roster, moves: Moves::default(), beats }
    }
}

impl From<Entries> for Membership {
    fn from(Entries { cluster, roster, beats, .. }: Entries) -> Membership {
        Membership { cluster, roster, beats }
    }
}
