//! The transport between nodes. Calls to one peer that are made in the same turn of the runtime
//! travel as one tarpc call, which costs little more than one of them. A lone call waits for no timer.
//!
//! A read says how many bytes it has room for. A peer that has more names the size, and is asked
//! again once the read has claimed that much: see `memory::allowance`.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{channel::oneshot, future::BoxFuture};
use parking_lot::Mutex;

use super::{Link, codec::FRAME_BYTES, tls::Connector};
use crate::{
    Error, Peer, Result,
    base::Transport,
    limits,
    memory::{SMALL, allowance},
    protocol::{PeerRequest, PeerResponse, Request, compat, unexpected},
    rpc::{DynamoRequest, DynamoResponse, Within},
};

/// How long a peer of the first release is taken not to have been upgraded.
const OLD_RELEASE_FOR: Duration = Duration::from_secs(5);

/// A link for each address that has been called.
pub struct Links {
    routes: Mutex<HashMap<String, Arc<Route>>>,
    tls: Option<Connector>,
}

struct Route {
    link: Arc<Link>,
    /// Each kind apart: no read waits for a write's sync, and a node that does not know one kind
    /// refuses nothing else with it.
    waiting: [Mutex<Bundle>; 3],
    /// When it last refused `peer_within`, which the first release lacks.
    was_old_at: Mutex<Option<Instant>>,
}

/// The requests that travel in bundles.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Read,
    Copy,
    Issue,
}

#[derive(Default)]
struct Bundle {
    requests: Vec<PeerRequest>,
    callers: Vec<oneshot::Sender<Within>>,
}

impl Links {
    pub fn new(tls: Option<Connector>) -> Links {
        Links { routes: Mutex::default(), tls }
    }

    pub fn to(&self, address: &str) -> Arc<Link> {
        self.route(address).link.clone()
    }

    fn route(&self, address: &str) -> Arc<Route> {
        let mut routes = self.routes.lock();
        if let Some(route) = routes.get(address) {
            return route.clone();
        }
        // More than a cluster can have: most are left over from old preference lists.
        if routes.len() > 2 * limits::NODES {
            routes.clear();
        }
        let mut link = Link::new(address);
        link.tls = self.tls.clone();
        routes
            .entry(address.into())
            .or_insert(Arc::new(Route {
                link: Arc::new(link),
                waiting: Default::default(),
                was_old_at: None.into(),
            }))
            .clone()
    }
}

impl Transport for Links {
    fn call(
        &self,
        peer: &Peer,
        request: PeerRequest,
        timeout: Duration,
    ) -> BoxFuture<'static, Result<PeerResponse>> {
        let route = self.route(&peer.address);
        let kind = match &request.request {
            Request::Read { .. } => Kind::Read,
            Request::Issue { .. } => Kind::Issue,
            Request::Replicate { versions, .. } if versions.size() <= SMALL => Kind::Copy,
            _ => {
                return Box::pin(async move { route.alone(request, None, timeout).await?.reply() });
            }
        };
        if kind != Kind::Copy {
            return Box::pin(route.read(kind, request, timeout));
        }
        match route.bundle(kind, request, timeout) {
            Ok(reply) => Box::pin(async { reply.await.map_err(|_| unexpected())?.reply() }),
            Err(request) => {
                Box::pin(async move { route.alone(*request, None, timeout).await?.reply() })
            }
        }
    }
}

impl Within {
    fn reply(self) -> Result<PeerResponse> {
        match self {
            Within::Reply(reply) => reply,
            Within::Larger(_) => Err(unexpected()),
        }
    }
}

impl Route {
    /// A call whose reply brings the values of a key.
    async fn read(
        self: Arc<Self>,
        kind: Kind,
        request: PeerRequest,
        timeout: Duration,
    ) -> Result<PeerResponse> {
        loop {
            let most_bytes = allowance::current().unwrap_or(0).max(SMALL);
            let bundled =
                (most_bytes == SMALL).then(|| self.bundle(kind, request.clone(), timeout));
            let reply = if let Some(Ok(reply)) = bundled {
                reply.await.map_err(|_| unexpected())?
            } else {
                let timeout = timeout + limits::time_to_send(most_bytes);
                Box::pin(self.alone(request.clone(), Some(most_bytes), timeout)).await?
            };
            match reply {
                Within::Reply(reply) => {
                    allowance::claim(reply.as_ref().map_or(0, |reply| reply.response.size()))?;
                    return reply;
                }
                // The client has had its reply, and the room has gone with it.
                Within::Larger(_) if allowance::current().is_none() => {
                    return Err(Error::Overloaded);
                }
                Within::Larger(bytes) if (most_bytes + 1..=FRAME_BYTES).contains(&bytes) => {
                    allowance::claim(bytes)?
                }
                Within::Larger(_) => return Err(unexpected()),
            }
        }
    }

    /// Gives the request back if the bundle is full.
    fn bundle(
        self: &Arc<Self>,
        kind: Kind,
        request: PeerRequest,
        timeout: Duration,
    ) -> Result<oneshot::Receiver<Within>, Box<PeerRequest>> {
        let mut bundle = self.waiting[kind as usize].lock();
        if bundle.requests.len() >= limits::BUNDLED_CALLS {
            return Err(Box::new(request));
        } else if bundle.requests.is_empty() {
            tokio::spawn(self.clone().send_waiting(kind, timeout));
        }
        let (caller, reply) = oneshot::channel();
        bundle.requests.push(request);
        bundle.callers.push(caller);
        Ok(reply)
    }

    async fn send_waiting(self: Arc<Self>, kind: Kind, timeout: Duration) {
        // Tasks that are ready run first, for as long as they add calls. A full bundle takes no more.
        let waiting = &self.waiting[kind as usize];
        let (size, mut seen) = (|| waiting.lock().requests.len(), 0);
        while seen < size() {
            seen = size();
            tokio::task::yield_now().await;
        }
        let Bundle { requests, callers } = std::mem::take(&mut *waiting.lock());
        let replies = self
            .send(requests, (kind != Kind::Copy).then_some(SMALL), timeout)
            .await
            .unwrap_or_else(|error| vec![Within::Reply(Err(error)); callers.len()]);
        callers.into_iter().zip(replies).for_each(|(caller, reply)| drop(caller.send(reply)));
    }

    async fn alone(
        &self,
        request: PeerRequest,
        most_bytes: Option<usize>,
        timeout: Duration,
    ) -> Result<Within> {
        self.send(vec![request], most_bytes, timeout).await?.pop().ok_or_else(unexpected)
    }

    async fn send(
        &self,
        requests: Vec<PeerRequest>,
        most_bytes: Option<usize>,
        timeout: Duration,
    ) -> Result<Vec<Within>> {
        let is_old = || self.was_old_at.lock().is_some_and(|at| at.elapsed() < OLD_RELEASE_FOR);
        if let Some(most_bytes) = most_bytes.filter(|_| !is_old()) {
            let call = DynamoRequest::PeerWithin { requests: requests.clone(), most_bytes };
            match self.link.call(call, timeout).await? {
                DynamoResponse::PeerWithin(Err(error)) if compat::may_be_unknown(&error) => {
                    *self.was_old_at.lock() = Some(Instant::now());
                }
                DynamoResponse::PeerWithin(replies) => return replies,
                _ => return Err(unexpected()),
            }
        }
        match self.link.call(DynamoRequest::Peer { requests }, timeout).await? {
            DynamoResponse::Peer(replies) => Ok(replies?.into_iter().map(Within::Reply).collect()),
            _ => Err(unexpected()),
        }
    }
}
