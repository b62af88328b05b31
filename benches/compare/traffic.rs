//! What nodes say to each other, counted on a network that is only function calls.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures::future::BoxFuture;
use mydynamo::{
    Config, Error, Peer, Quorum, Quorums, Result, VectorClock,
    unstable::{
        Environment, Host, Joining, MemoryStorage, Node, PeerRequest, PeerResponse, Request,
        Transport, Write, encode_message,
    },
};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

struct Network {
    nodes: Mutex<HashMap<String, Arc<Node>>>,
    bytes: AtomicU64,
    /// While set, a put's copies are lost and yet acknowledged, so that no hint is kept.
    swallows_copies: AtomicBool,
    started: Instant,
}

#[derive(Clone)]
struct Shared(Arc<Network>);

impl Shared {
    fn new() -> Shared {
        Shared(Arc::new(Network {
            nodes: Mutex::default(),
            bytes: 0.into(),
            swallows_copies: false.into(),
            started: Instant::now(),
        }))
    }

    fn count(&self, message: &impl serde::Serialize) {
        let mut bytes = Vec::new();
        encode_message(&mut bytes, message).unwrap();
        self.0.bytes.fetch_add(bytes.len() as u64, Relaxed);
    }

    async fn add(&self, config: &Config, me: Peer) -> Arc<Node> {
        let storage = Arc::new(MemoryStorage::new(true));
        let environment = Environment {
            host: Arc::new(self.clone()),
            transport: Arc::new(self.clone()),
            storage,
        };
        let node = Node::start(config.clone(), me.clone(), environment).await.unwrap();
        self.0.nodes.lock().insert(me.address().into(), node.clone());
        node
    }

    async fn found(&self, config: &Config) -> Vec<Arc<Node>> {
        let mut nodes = Vec::new();
        for me in config.nodes() {
            nodes.push(self.add(config, me.clone()).await);
        }
        for node in &nodes {
            node.introduce(None).await.unwrap();
        }
        while nodes.iter().any(|node| node.status().ring.unwrap().state != "up") {
            sleep(Duration::from_millis(50)).await;
        }
        nodes
    }
}

impl Transport for Shared {
    fn call(
        &self,
        peer: &Peer,
        mut request: PeerRequest,
        _: Duration,
    ) -> BoxFuture<'static, Result<PeerResponse>> {
        let (network, node) = (self.clone(), self.0.nodes.lock().get(peer.address()).cloned());
        Box::pin(async move {
            if network.0.swallows_copies.load(Relaxed) {
                request.request = Request::Hello;
            }
            network.count(&request);
            let reply =
                node.ok_or(Error::Unreachable("no such node".into()))?.answer(request).await;
            network.count(&reply);
            reply
        })
    }
}

impl Host for Shared {
    fn now(&self) -> Duration {
        self.0.started.elapsed()
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        Box::pin(sleep(duration))
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        tokio::spawn(task);
    }

    fn random(&self) -> u64 {
        rand::random()
    }
}

/// Runs on a thread of its own, with a clock that jumps ahead whenever all tasks wait.
fn in_simulated_time(benchmark: impl AsyncFnOnce() + Send) {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    std::thread::scope(|scope| drop(scope.spawn(move || runtime.block_on(benchmark()))));
}

fn ring(nodes: usize, keys: &str) -> Config {
    format!("{}mode=ring\nanti_entropy_interval=off\n{keys}", Config::new(nodes, 1, 1).unwrap())
        .parse()
        .unwrap()
}

pub async fn repair() {
    const KEYS: u64 = 1_000_000;
    in_simulated_time(async || {
        let network = Shared::new();
        let config = ring(2, "gossip_interval=off");
        let nodes = network.found(&config).await;
        let put = async |key: String| {
            let write = Write { context: VectorClock::new(), value: Some(vec![7; 100].into()) };
            nodes[0]
                .put(key, write, Quorums { w: Some(Quorum::All), ..Quorums::default() })
                .await
                .unwrap();
        };
        for key in 0..KEYS {
            put(format!("key{key}")).await;
        }
        let bytes_of_a_round = async || {
            network.0.bytes.store(0, Relaxed);
            nodes[0].gossip().await.unwrap();
            network.0.bytes.load(Relaxed)
        };
        let equal = bytes_of_a_round().await;
        network.0.swallows_copies.store(true, Relaxed);
        for key in 0..10 {
            put(format!("key{key}")).await;
        }
        network.0.swallows_copies.store(false, Relaxed);
        let differing = bytes_of_a_round().await;
        assert_eq!(nodes[1].local("key9").await.unwrap().entries.len(), 2);
        let percent = 100.0 * differing as f64 / (8 * KEYS) as f64;
        println!(
            "a million keys: {equal} bytes when equal, {differing} with 10 that differ, {percent:.2}% of 8 bytes for each key"
        );
    });
}

pub async fn spreading() {
    for size in [6, 25, 100] {
        in_simulated_time(async || {
            let (network, config) = (Shared::new(), ring(size, "partitions=64"));
            let nodes = network.found(&config).await;
            sleep(Duration::from_secs(20)).await;
            let rounds_until =
                async |is_known: &(dyn Fn(&mydynamo::MemberStatus) -> bool + Sync)| {
                    let began = Instant::now();
                    while !nodes[1..]
                        .iter()
                        .all(|node| node.status().ring.unwrap().members.iter().any(is_known))
                    {
                        sleep(Duration::from_millis(100)).await;
                    }
                    began.elapsed().as_secs_f64()
                };
            let newcomer = network.add(&config, Peer::new("new", "host:1")).await;
            newcomer
                .introduce(Some(&Joining {
                    seeds: vec![nodes[0].peer().address().into()],
                    weight: 1,
                }))
                .await
                .unwrap();
            let join = rounds_until(&|member| member.id == "new").await;
            nodes[0].crash(3600).unwrap();
            let death = rounds_until(&|member| member.id == "0" && member.health == "dead").await;
            println!(
                "{size:>3} nodes: all know of a join after {join:.1} rounds, and of a death after {death:.1}"
            );
        });
    }
}

async fn time_of_a_put(node: &Node, keys: impl Iterator<Item = String>) -> Duration {
    let keys: Vec<String> = keys.collect();
    let (count, began) = (keys.len() as u32, std::time::Instant::now());
    for key in keys {
        let write = Write { context: VectorClock::new(), value: Some(vec![7; 100].into()) };
        node.put(key, write, Quorums::default()).await.unwrap();
        tokio::task::yield_now().await;
    }
    began.elapsed() / count
}

pub async fn scale() {
    const PUTS: u32 = 20_000;
    const ROUNDS: u64 = 10;
    for size in [100, 300, 1000] {
        in_simulated_time(async || {
            let (network, config) = (Shared::new(), ring(size, ""));
            let nodes = network.found(&config).await;
            let take_bytes = || network.0.bytes.swap(0, Relaxed);
            take_bytes();
            sleep(Duration::from_secs(ROUNDS)).await;
            let gossip = take_bytes() / ROUNDS / size as u64;

            // The clock stands still during these, so no gossip is counted with them.
            let put_time = time_of_a_put(&nodes[0], (0..PUTS).map(|key| key.to_string())).await;
            let put_bytes = take_bytes() / u64::from(PUTS);
            let joining = Joining { seeds: vec![nodes[0].peer().address().into()], weight: 1 };
            let mut starts = Vec::new();
            for _ in ["join", "restart"] {
                let node = network.add(&config, Peer::new("new", "host:1")).await;
                node.introduce(Some(&joining)).await.unwrap();
                while node.status().ring.unwrap().state != "up" {
                    tokio::task::yield_now().await;
                }
                starts.push(take_bytes() / 1000);
            }

            // Here all nodes share one processor's cache, which these puts spare.
            let placement = nodes[0].placement().unwrap();
            let keys = (0..).map(|key| format!("near{key}"));
            let near =
                keys.filter(|key| placement.owners(key) == placement.owners("near")).take(5000);
            let near_time = time_of_a_put(&nodes[0], near).await;

            nodes[0].crash(3600).unwrap();
            let (mut unaware, mut rounds) = (nodes[1..].to_vec(), 0);
            let is_aware = |node: &Node| node.status().ring.unwrap().members[0].health == "dead";
            while let Some(node) = unaware.last() {
                if is_aware(node) {
                    unaware.pop();
                } else {
                    sleep(Duration::from_secs(1)).await;
                    rounds += 1;
                }
            }
            println!(
                "{size:>4} nodes: a put takes {put_time:.0?}, {near_time:.0?} with the same owners, and {put_bytes} bytes; a node's gossip {gossip} bytes a round; \
                 a join and an empty restart {starts:?} kB; all know of a death after {rounds} rounds"
            );
        });
    }
}
