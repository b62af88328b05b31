//! One node of the store. It runs in one of two modes, and this is the only file that asks which.
//!
//! Each mode has its own put, get and gossip: [`Course`] is the handout's Dynamo, and [`Ring`] the
//! paper's. Both stand on a [`Base`], which has the store, the crash state and the way to the peers.

use std::sync::Arc;

use tokio::sync::watch;

use crate::{
    Config, Error, GetReply, GossipReply, HeldVersion, KeyPage, Peer, Placement, PutReply, Quorums,
    Result, Status, VectorClock, WriteId,
    base::{
        Base, Environment, Stage,
        features::{Features, Members},
        message::{PeerRequest, PeerResponse, Request},
        metrics::{Metrics, Operation},
        store::Store,
    },
    causality::{NodeId, Write},
    course::Course,
    limits,
    memory::{Budget, allowance},
    ring::{self, Joining, Ring},
};

/// The room that a listing takes for each key, before it knows how long they are.
const LISTED_KEY_BYTES: usize = 256;

pub struct Node {
    base: Arc<Base>,
    mode: Mode,
}

enum Mode {
    Course(Course),
    Ring(Ring),
}

/// The handout's calls. The ring's futures are boxed, or course mode would copy their size around too.
impl Node {
    /// Put, and also Delete, which is a put without a value.
    pub fn put(
        &self,
        key: String,
        write: Write,
        quorums: Quorums,
    ) -> impl Future<Output = Result<PutReply>> {
        self.write(key, write, quorums, None)
    }

    async fn write(
        &self,
        key: String,
        write: Write,
        quorums: Quorums,
        id: Option<&WriteId>,
    ) -> Result<PutReply> {
        let operation = if write.value.is_some() { Operation::Put } else { Operation::Delete };
        let put = || async {
            limits::check_key(&key)?;
            limits::check_value(write.value.as_deref().unwrap_or_default())?;
            match &self.mode {
                Mode::Course(course) => course.put(key, write, quorums).await,
                Mode::Ring(ring) => Box::pin(ring.put(key, write, quorums, id)).await,
            }
        };
        self.base.serve(operation, put).await
    }

    pub async fn get(&self, key: String, quorums: Quorums) -> Result<GetReply> {
        let get = || async {
            limits::check_key(&key)?;
            match &self.mode {
                Mode::Course(course) => course.get(&key, quorums).await,
                Mode::Ring(ring) => Box::pin(ring.get(&key, quorums)).await,
            }
        };
        let reply = self.base.serve(Operation::Get, || self.base.read(get)).await?;
        self.base.metrics.siblings(reply.entries.len());
        Ok(reply)
    }

    pub fn crash(&self, seconds: u64) -> Result<()> {
        self.base.crash(seconds)
    }

    pub async fn gossip(&self) -> Result<GossipReply> {
        let _in_flight = self.base.admit()?;
        match &self.mode {
            Mode::Course(course) => course.gossip().await,
            Mode::Ring(ring) => ring.gossip().await,
        }
    }

    pub async fn set_preference_list(&self, nodes: Vec<Peer>) -> Result<()> {
        let _in_flight = self.base.admit()?;
        match &self.mode {
            Mode::Course(course) => course.set_preference_list(nodes).await,
            Mode::Ring(_) => Err(Error::Invalid(
                "a ring makes its own preference lists; use join, leave and remove".into(),
            )),
        }
    }

    /// A call from another node.
    pub async fn answer(&self, message: PeerRequest) -> Result<PeerResponse> {
        self.base.check_up()?;
        let Peer { id, address } = &self.base.me;
        if message.to != id && !message.to.is_empty() {
            return Err(Error::Config(format!(
                "{address} is node {id}, not node {:?}",
                message.to
            )));
        }
        if let Request::Wrapped(_) = message.request {
            return Err(Error::Invalid(format!(
                "node {id} does not know that request; it may be of a newer release"
            )));
        }
        let mismatch = |ours: &str, theirs: &str| {
            Error::Config(format!(
                "node {id} has mode = {ours}, not {theirs}; all nodes need the same"
            ))
        };
        match (&self.mode, message.ring) {
            (Mode::Course(_), None) if matches!(message.request, Request::Features) => {
                Ok(PeerResponse::new(self.base.store_id, Features::answer()))
            }
            (Mode::Course(course), None) => course.answer(message).await,
            (Mode::Ring(ring), Some(header)) => Box::pin(ring.answer(message, header)).await,
            (Mode::Course(_), Some(_)) => Err(mismatch("course", "ring")),
            (Mode::Ring(_), None) => Err(mismatch("ring", "course")),
        }
    }
}

/// Two more ways to write, which only a ring tells from a plain put.
impl Node {
    /// A put that is safe to send again.
    pub async fn put_once(
        &self,
        key: String,
        write: Write,
        quorums: Quorums,
        id: WriteId,
    ) -> Result<PutReply> {
        self.write(key, write, quorums, Some(&id)).await
    }

    /// A delete that comes without any context.
    pub async fn delete_found(
        &self,
        key: String,
        quorums: Quorums,
        id: Option<WriteId>,
    ) -> Result<PutReply> {
        let Mode::Ring(ring) = &self.mode else {
            return self
                .put(key, Write { context: VectorClock::new(), value: None }, quorums)
                .await;
        };
        let delete = || async {
            limits::check_key(&key)?;
            ring.delete_found(key, quorums, id.as_ref()).await
        };
        self.base.serve(Operation::Delete, delete).await
    }
}

/// Starting a node.
impl Node {
    /// Makes the node `me`. Once it can be reached, [`Node::introduce`] completes its start.
    pub async fn start(config: Config, me: Peer, environment: Environment) -> Result<Arc<Node>> {
        let Environment { host, transport, storage } = environment;
        let Some(settings) = &config.ring else {
            let base =
                Base::start(config, me, host, transport, Store::open(storage, None).await?).await?;
            return Ok(Arc::new(Node {
                mode: Mode::Course(Course::load(base.clone()).await?),
                base,
            }));
        };
        let store = Store::open(storage, Some(settings.partitions)).await?;
        let shared = ring::Shared::load(&config, settings, &me, &store, &*host).await?;
        let base = Base::start(config, me, host, transport, store).await?;
        Ok(Arc::new(Node { mode: Mode::Ring(Ring::new(base.clone(), shared)), base }))
    }

    /// Meets the other nodes of a ring, and starts the background work.
    pub async fn introduce(self: &Arc<Self>, joining: Option<&Joining>) -> Result<()> {
        match &self.mode {
            Mode::Course(_) => {
                // Only if `gossip_interval` is set.
                let node = self.clone();
                let gossip = |node: Arc<Node>| async move { node.gossip().await.map(drop) };
                self.base.every(self.base.config.gossip_interval, move || gossip(node.clone()));
            }
            Mode::Ring(ring) => {
                ring.introduce(joining).await?;
                ring.start_background();
            }
        }
        Ok(())
    }

    /// Tells the node which others this process has started, and so are of its own release.
    pub async fn started_with(&self, nodes: &[Peer]) {
        if let Ok(members) = self.members() {
            // A failed disk shows in the status, and must not keep the nodes from starting.
            let _ = self.base.share_features_with(nodes, &members).await;
        }
    }

    /// Fails while a node of a ring is starting, and may not know them all.
    fn members(&self) -> Result<Members> {
        match &self.mode {
            Mode::Course(course) => Ok(Members { others: course.others(), header: None }),
            Mode::Ring(ring) => ring.members(),
        }
    }
}

/// What operators and tests ask for.
impl Node {
    /// This node, as the others name it.
    pub fn peer(&self) -> &Peer {
        &self.base.me
    }

    pub fn config(&self) -> &Config {
        &self.base.config
    }

    pub fn metrics(&self) -> &Metrics {
        &self.base.metrics
    }

    pub fn budget(&self) -> &Budget {
        &self.base.budget
    }

    pub fn stage(&self) -> &watch::Sender<Stage> {
        &self.base.stage
    }

    pub fn is_busy(&self) -> bool {
        self.base.is_busy()
    }

    /// Says why a load balancer should not send requests here, if it should not.
    pub fn check_ready(&self) -> Result<()> {
        self.check_up()?;
        if *self.stage().borrow() != Stage::Serving {
            return Err(Error::Unreachable(format!("node {} is stopping", self.base.me.id)));
        } else if let Some(cause) = self.base.disk_trouble() {
            return Err(Error::Io(cause));
        }
        self.ring().map_or(Ok(()), Ring::check_member)
    }

    /// Whether it was a node of a ring, and is finished with that.
    pub fn has_left(&self) -> bool {
        self.ring().is_ok_and(Ring::has_left)
    }

    pub fn has_data_of_an_unknown_ring(&self) -> bool {
        self.ring().is_ok_and(Ring::has_data_of_an_unknown_ring)
    }

    pub fn check_up(&self) -> Result<()> {
        self.base.check_up()
    }

    pub fn recover(&self) {
        self.base.recover();
    }

    /// Answers during a crash too.
    pub fn status(&self) -> Status {
        let status = self.base.status();
        match &self.mode {
            Mode::Course(course) => Status {
                preference_list: course.preference_list(),
                features: self.base.features.status(&course.others()),
                ..status
            },
            Mode::Ring(ring) => Status {
                ring: Some(ring.status()),
                features: self.base.features.status(&ring.others()),
                ..status
            },
        }
    }

    /// The status, after asking the members whose features are in doubt. Nothing moves by itself in
    /// course mode, so there this is the only time that they are asked.
    pub async fn fresh_status(&self) -> Status {
        if let Ok(members) = self.members() {
            self.base.learn_features_for_status(members).await;
        }
        self.status()
    }

    pub async fn local(&self, key: &str) -> Result<GetReply> {
        let _in_flight = self.base.admit()?;
        self.ring().map_or(Ok(()), Ring::check_not_outdated)?;
        self.base.local(key).await
    }

    pub async fn inspect(&self, key: &str) -> Result<Vec<HeldVersion>> {
        self.base.inspect(key).await
    }

    /// The first `limit` live keys that begin with `prefix` and come after `after`: in course mode
    /// those of this node, and in ring mode those of the whole cluster.
    pub async fn keys(&self, prefix: &str, after: &str, limit: u32) -> Result<KeyPage> {
        let _in_flight = self.base.admit()?;
        let limit = limit as usize;
        if !(1..=limits::KEYS_PER_PAGE).contains(&limit) {
            let most = limits::KEYS_PER_PAGE;
            return Err(Error::Invalid(format!("limit is {limit}; give 1 to {most}")));
        }
        let list = || async {
            allowance::claim(limit * LISTED_KEY_BYTES)?;
            match &self.mode {
                Mode::Course(course) => course.keys(prefix, after, limit + 1).await,
                Mode::Ring(ring) => ring.keys(prefix, after, limit + 1).await,
            }
        };
        let mut keys = self.base.read(list).await?;
        let next = (keys.len() > limit).then(|| keys[limit - 1].clone());
        keys.truncate(limit);
        Ok(KeyPage { keys, next })
    }

    pub async fn compact(&self) -> Result<()> {
        let _in_flight = self.base.admit()?;
        self.base.compact().await
    }

    #[cfg(feature = "unstable")]
    pub fn epochs(&self) -> crate::base::message::Epochs {
        self.ring().map(Ring::epochs).unwrap_or_default()
    }

    pub fn placement(&self) -> Result<Placement> {
        Ok(self.ring()?.placement())
    }

    /// In a ring, a key's owners and its stand-ins, each in the order in which they are asked.
    pub fn preference_list(&self, key: &str) -> Option<(Vec<NodeId>, Vec<NodeId>)> {
        Some(self.ring().ok()?.preference_list(key))
    }

    /// Takes a node out of the ring: this one by `leave`, another by `remove`.
    pub async fn remove(&self, id: &str) -> Result<()> {
        let _in_flight = self.base.admit()?;
        self.ring()?.take_out(id).await
    }

    fn ring(&self) -> Result<&Ring> {
        match &self.mode {
            Mode::Ring(ring) => Ok(ring),
            Mode::Course(_) => Err(Error::Invalid(
                "this is for a ring, and the node is in course mode; set mode = ring".into(),
            )),
        }
    }
}
