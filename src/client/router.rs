//! Sending a request straight to an owner of its key, which saves a hop (the paper's section 6.4).

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::{
    Client,
    attempts::{Attempt, Attempts},
};
use crate::{Placement, Result, net::Link};

/// After this long without a reply, the next node is asked as well.
const PATIENCE: Duration = Duration::from_millis(200);
/// How often a client that is in use reads the ring again, and tries the nodes that have failed.
const REFRESH: Duration = Duration::from_secs(1);
/// Every so many requests go to the owners in turn, to notice one that has become faster.
const EXPLORE_EVERY: usize = 32;

/// A request tries so many nodes at most, besides its owners.
const MOST_OTHERS: usize = 16;

pub struct Router(Mutex<Routes>);

struct Routes {
    placement: Placement,
    /// One for each node of `placement`.
    nodes: Vec<Arc<Route>>,
    refreshed: Instant,
    requests: usize,
}

struct Route {
    link: Arc<Link>,
    /// A moving average, or `None` while the node is thought to be down.
    latency: Mutex<Option<Duration>>,
}

impl Router {
    pub fn new(placement: Placement, seed: &Client) -> Router {
        let mut routes = Routes {
            placement: Placement::default(),
            nodes: Vec::new(),
            refreshed: Instant::now(),
            requests: 0,
        };
        routes.learn(placement, seed);
        Router(Mutex::new(routes))
    }

    /// Tries the key's owners, the fastest first, and then the other nodes.
    pub async fn send<T, Call: Future<Output = Result<T>>>(
        self: &Arc<Self>,
        client: &Client,
        key: &str,
        is_write: bool,
        call: impl Fn(Arc<Link>, Attempt) -> Call,
    ) -> Result<T> {
        let attempts = Attempts { nodes: self.routes(client, key), patience: PATIENCE, is_write };
        let call = |route: Arc<Route>, attempt| call(route.link.clone(), attempt);
        attempts.make(call, |route, latency| route.note(latency)).await
    }

    fn routes(self: &Arc<Self>, client: &Client, key: &str) -> Vec<Arc<Route>> {
        let routes = &mut *self.0.lock();
        if routes.refreshed.elapsed() > REFRESH {
            routes.refreshed = Instant::now();
            tokio::spawn(self.clone().refresh(client.clone()));
        }
        routes.requests += 1;
        let owners = routes.placement.owner_indexes(key);
        let turn = routes
            .requests
            .is_multiple_of(EXPLORE_EVERY)
            .then(|| routes.requests / EXPLORE_EVERY % owners.len().max(1));
        let rank = |(index, route): (usize, &Arc<Route>)| {
            let (latency, place) =
                (*route.latency.lock(), owners.iter().position(|owner| *owner == index));
            ((latency.is_none(), place.is_none(), place != turn, latency), route.clone())
        };
        let (count, first) = (routes.nodes.len(), owners.first().copied().unwrap_or(0));
        // Spread over the ring, so that they are not all in one zone.
        let others = (0..MOST_OTHERS.min(count))
            .map(|step| (first + step * count / MOST_OTHERS.min(count)) % count);
        let tried = owners.iter().copied().chain(others.filter(|other| !owners.contains(other)));
        let mut ranked: Vec<_> =
            tried.filter_map(|index| Some((index, routes.nodes.get(index)?))).map(rank).collect();
        ranked.sort_by_key(|(rank, _)| *rank);
        ranked.into_iter().map(|(_, route)| route).collect()
    }

    /// Asks one node that is up, and all that seem down, for the ring.
    async fn refresh(self: Arc<Self>, client: Client) {
        let (up, mut asked): (Vec<_>, Vec<_>) =
            self.0.lock().nodes.iter().cloned().partition(|route| route.latency.lock().is_some());
        asked.extend(up.get(rand::random_range(0..up.len().max(1))).cloned());
        let ask = async |route: &Arc<Route>| {
            let direct = Client {
                link: route.link.clone(),
                router: None,
                timeout: REFRESH,
                ..client.clone()
            };
            if let Ok(placement) = direct.placement().await {
                route.latency.lock().get_or_insert(Duration::ZERO);
                self.0.lock().learn(placement, &client);
            }
        };
        futures::future::join_all(asked.iter().map(ask)).await;
    }
}

impl Routes {
    fn learn(&mut self, placement: Placement, seed: &Client) {
        if placement.nodes.is_empty() || placement == self.placement {
            return;
        }
        let mut known: HashMap<String, Arc<Route>> =
            self.nodes.drain(..).map(|route| (route.link.address().into(), route)).collect();
        for node in &placement.nodes {
            let new = || {
                Arc::new(Route {
                    link: Arc::new(seed.link.like(node.address())),
                    latency: Mutex::new(Some(Duration::ZERO)),
                })
            };
            self.nodes.push(known.remove(node.address()).unwrap_or_else(new));
        }
        self.placement = placement;
    }
}

impl Route {
    fn note(&self, sample: Option<Duration>) {
        let latency = &mut *self.latency.lock();
        *latency =
            sample.map(|sample| latency.map_or(sample, |average| (7 * average + sample) / 8));
    }
}

#[tokio::test]
async fn a_request_tries_the_owners_and_then_up_to_sixteen_more_nodes() {
    let nodes =
        (0..100).map(|node| crate::Peer::new(node.to_string(), format!("127.0.0.1:{}", 1 + node)));
    let placement = Placement { nodes: nodes.collect(), owners: vec![vec![7, 8, 9]] };
    let seed = Client::new("127.0.0.1:1").unwrap();
    let router = Arc::new(Router::new(placement, &seed));
    router.0.lock().refreshed += 1000 * REFRESH;
    let routes = router.routes(&seed, "k");
    let tried: Vec<&str> = routes.iter().map(|route| route.link.address()).collect();
    assert_eq!(tried[..3], ["127.0.0.1:8", "127.0.0.1:9", "127.0.0.1:10"]);
    // The sixteen are spread over the ring, and one of them is the first owner.
    assert_eq!(tried.len(), 3 + 15, "{tried:?}");
}
