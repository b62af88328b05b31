//! Calls between the nodes of one large process.
//!
//! Over TCP, every node of a ring would connect to every other, and 50 nodes would need 5,000 open
//! files. So in a large process a call is handed straight to the other node's runtime.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
    time::Duration,
};

use futures::future::BoxFuture;
use tokio::{runtime::Handle, sync::watch, time::timeout};

use crate::{
    Error, Peer, Result,
    base::Transport,
    memory::allowance,
    net::Links,
    node::Node,
    protocol::{PeerRequest, PeerResponse},
};

/// Up to this many nodes in a process use TCP, just as they would on separate hosts.
pub const MOST_OVER_TCP: usize = 16;

type Door = Option<(Weak<Node>, Handle)>;

/// One node's view of those that were started with it. By default there are none.
#[derive(Default)]
pub struct Neighbours {
    own: Option<watch::Sender<Door>>,
    /// By address.
    doors: Arc<HashMap<String, watch::Receiver<Door>>>,
}

impl Neighbours {
    /// One for each of the nodes.
    pub fn of<'a>(nodes: impl ExactSizeIterator<Item = &'a Peer>) -> Vec<Neighbours> {
        if nodes.len() <= MOST_OVER_TCP {
            return nodes.map(|_| Neighbours::default()).collect();
        }
        let open = |node: &Peer| {
            let (own, door) = watch::channel(None);
            (own, (node.address().to_owned(), door))
        };
        let (own, doors): (Vec<_>, HashMap<_, _>) = nodes.map(open).unzip();
        let doors = Arc::new(doors);
        own.into_iter().map(|own| Neighbours { own: Some(own), doors: doors.clone() }).collect()
    }

    pub fn count(&self) -> usize {
        self.doors.len()
    }

    /// `links` are for all other nodes, and for a neighbour that has been stopped.
    pub fn transport(&self, links: Links) -> Arc<dyn Transport> {
        match self.own {
            Some(_) => Arc::new(Direct { doors: self.doors.clone(), links: links.into() }),
            None => Arc::new(links),
        }
    }

    /// Called on the node's own runtime. Calls to it have been waiting for this.
    pub fn admit_to(self, node: &Arc<Node>) {
        self.own
            .inspect(|own| drop(own.send_replace(Some((Arc::downgrade(node), Handle::current())))));
    }
}

struct Direct {
    doors: Arc<HashMap<String, watch::Receiver<Door>>>,
    links: Arc<Links>,
}

impl Transport for Direct {
    fn call(
        &self,
        peer: &Peer,
        request: PeerRequest,
        limit: Duration,
    ) -> BoxFuture<'static, Result<PeerResponse>> {
        let Some(mut door) = self.doors.get(peer.address()).cloned() else {
            return self.links.call(peer, request, limit);
        };
        let (links, peer) = (self.links.clone(), peer.clone());
        let call = async move {
            let open = door.wait_for(Option::is_some).await.ok().and_then(|door| door.clone());
            let Some((node, runtime)) = open.filter(|(node, _)| node.strong_count() > 0) else {
                return links.call(&peer, request, limit).await;
            };
            let answer = runtime.spawn(async move { Some(node.upgrade()?.answer(request).await) });
            let gone = || Error::Unreachable(format!("node {} has stopped", peer.id));
            let reply = answer.await.ok().flatten().ok_or_else(gone)??;
            allowance::claim(reply.response.size()).map(|()| reply)
        };
        let silent = move |_| Error::Timeout(format!("a node did not answer within {limit:.1?}"));
        Box::pin(async move { timeout(limit, call).await.map_err(silent)? })
    }
}
