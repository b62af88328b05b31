//! The transport between nodes. Calls to one peer that are made in the same turn of the runtime
//! travel as one tarpc call, which costs little more than one of them. A lone call waits for no timer.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures::{channel::oneshot, future::BoxFuture};
use parking_lot::Mutex;

use super::{Link, tls::Connector};
use crate::{
    Peer, Result,
    base::{
        Transport,
        message::{PeerRequest, PeerResponse, Request, unexpected},
    },
    limits,
    rpc::{DynamoRequest, DynamoResponse},
};

/// A larger write travels alone.
const SHARED_BYTES: usize = 16 * 1024;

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
}

#[derive(Default)]
struct Bundle {
    requests: Vec<PeerRequest>,
    callers: Vec<oneshot::Sender<Result<PeerResponse>>>,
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
            .or_insert(Arc::new(Route { link: Arc::new(link), waiting: Default::default() }))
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
        let queue = match &request.request {
            Request::Read { .. } => Some(0),
            Request::Replicate { versions, .. } if versions.size() <= SHARED_BYTES => Some(1),
            Request::Issue { .. } => Some(2),
            _ => None,
        };
        let mut bundle = queue.map(|queue| (queue, route.waiting[queue].lock()));
        let Some((queue, bundle)) =
            bundle.as_mut().filter(|(_, bundle)| bundle.requests.len() < limits::BUNDLED_CALLS)
        else {
            let link = route.link.clone();
            return Box::pin(async move {
                send(&link, vec![request], timeout).await?.pop().ok_or_else(unexpected)?
            });
        };
        if bundle.requests.is_empty() {
            tokio::spawn(route.clone().send_waiting(*queue, timeout));
        }
        let (caller, reply) = oneshot::channel();
        bundle.requests.push(request);
        bundle.callers.push(caller);
        Box::pin(async { reply.await.map_err(|_| unexpected())? })
    }
}

impl Route {
    async fn send_waiting(self: Arc<Self>, queue: usize, timeout: Duration) {
        // Tasks that are ready run first, for as long as they add calls. A full bundle takes no more.
        let (size, mut seen) = (|| self.waiting[queue].lock().requests.len(), 0);
        while seen < size() {
            seen = size();
            tokio::task::yield_now().await;
        }
        let Bundle { requests, callers } = std::mem::take(&mut *self.waiting[queue].lock());
        let replies = send(&self.link, requests, timeout)
            .await
            .unwrap_or_else(|error| vec![Err(error); callers.len()]);
        callers.into_iter().zip(replies).for_each(|(caller, reply)| drop(caller.send(reply)));
    }
}

async fn send(
    link: &Link,
    requests: Vec<PeerRequest>,
    timeout: Duration,
) -> Result<Vec<Result<PeerResponse>>> {
    match link.call(DynamoRequest::Peer { requests }, timeout).await? {
        DynamoResponse::Peer(replies) => replies,
        _ => Err(unexpected()),
    }
}
