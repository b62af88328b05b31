//! One node of the store. It runs in one of two modes, and this is the only file that asks which.
//!
//! Each mode has its own put, get and gossip: [`Course`] is the handout's Dynamo, and [`Ring`] the
//! paper's. Both stand on a [`Base`], which has the store, the crash state and the way to the peers.

use std::sync::Arc;

use futures::future::try_join_all;
use tokio::sync::watch;

use crate::{
    Config, Error, GetReply, GossipReply, HeldVersion, KeyPage, MemberStatus, Peer, Placement,
    PutReply, Quorums, Result, Status, VectorClock, WriteId,
    base::{
        Base, Environment, KeySize, Stage,
        backup::{Import, ImportPlan, Imported, RecordPage},
        features::{Features, Members},
        metrics::{Metrics, Operation},
    },
    causality::{NodeId, Write},
    course::Course,
    limits,
    memory::{Budget, allowance},
    protocol::{PeerRequest, PeerResponse, Request, compat},
    ring::{Joining, Phase, Ring},
    store::Store,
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
            let reply = match &self.mode {
                Mode::Course(course) => course.put(&key, write, quorums).await,
                Mode::Ring(ring) => Box::pin(ring.coordinator.put(&key, write, quorums, id)).await,
            };
            reply.inspect_err(|error| self.base.log_if_at_a_limit(&key, error))
        };
        self.base.serve(operation, put).await
    }

    pub async fn get(&self, key: String, quorums: Quorums) -> Result<GetReply> {
        let get = || async {
            limits::check_key(&key)?;
            match &self.mode {
                Mode::Course(course) => course.get(&key, quorums).await,
                Mode::Ring(ring) => Box::pin(ring.coordinator.get(&key, quorums)).await,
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
            (Mode::Ring(ring), Some(header)) if compat::is_an_older_form(&message.request) => {
                self.base.releases.doubt(&message.from);
                Box::pin(compat::answer(message, |message| ring.answer(message, header))).await
            }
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
            ring.coordinator.delete_found(key, quorums, id.as_ref()).await
        };
        self.base.serve(Operation::Delete, delete).await
    }
}

/// Dumps and loads: see `base::backup`.
impl Node {
    pub async fn records_after(&self, after: &str) -> Result<RecordPage> {
        let _in_flight = self.base.admit()?;
        self.base.records_after(after, || self.ring().map_or(Ok(0), Ring::trusted_view)).await
    }

    /// `file` is the id of the file that the values are from.
    pub async fn import(&self, file: &str, imports: &[Import]) -> Result<Vec<Imported>> {
        if imports.len() > limits::IMPORTS_PER_CALL {
            return Err(Error::TooLarge("too many values in one call".into()));
        }
        let _in_flight = self.base.admit()?;
        let keys = imports.chunk_by(|one, next| one.key == next.key);
        Ok(try_join_all(keys.map(|values| self.import_key(file, values))).await?.concat())
    }

    /// `imports` are one or more values of one key.
    async fn import_key(&self, file: &str, imports: &[Import]) -> Result<Vec<Imported>> {
        let key = &imports[0].key;
        limits::check_key(key)?;
        imports.iter().try_for_each(|import| limits::check_value(&import.value))?;
        let read = || async {
            match &self.mode {
                Mode::Course(course) => course.versions_everywhere(key).await,
                Mode::Ring(ring) => ring.coordinator.versions_everywhere(key).await,
            }
        };
        let stored = self.base.read(read).await?;
        let ImportPlan { outcomes, to_write } =
            ImportPlan::new(file, imports, self.base.config.versioning, &stored)?;
        match &self.mode {
            _ if to_write.is_empty() => {}
            Mode::Course(course) => course.import(key, to_write).await?,
            Mode::Ring(ring) => ring.coordinator.import(key, to_write).await?,
        }
        Ok(outcomes)
    }
}

/// Starting a node.
impl Node {
    /// Makes the node `me`. Once it can be reached, [`Node::introduce`] completes its start.
    pub async fn start(config: Config, me: Peer, environment: Environment) -> Result<Arc<Node>> {
        if let Some(settings) = config.ring.clone() {
            let ring = Ring::load(config, settings, me, environment).await?;
            return Ok(Arc::new(Node { base: ring.base.clone(), mode: Mode::Ring(ring) }));
        }
        let Environment { host, transport, storage } = environment;
        let store = Store::open(storage, None).await?;
        let base = Base::start(config, me, host, transport, store).await?;
        Ok(Arc::new(Node { mode: Mode::Course(Course::load(base.clone()).await?), base }))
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
            Mode::Ring(ring) => ring.introduce(joining).await?,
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
        let Mode::Ring(ring) = &self.mode else { return Ok(()) };
        ring.membership.check_serving()?;
        ring.membership.check_refilled()
    }

    /// Says for how long its disk has been hanging, if it is.
    pub fn disk_stall(&self) -> Option<String> {
        self.base.disk_stall()
    }

    /// Whether it refuses writes for lack of memory.
    pub fn is_full(&self) -> bool {
        self.base.store.is_full()
    }

    /// Whether it was a node of a ring, and is finished with that.
    pub fn has_left(&self) -> bool {
        self.ring().is_ok_and(|ring| ring.membership.phase() == Phase::Left)
    }

    pub fn has_data_of_an_unknown_ring(&self) -> bool {
        self.ring().is_ok_and(|ring| ring.membership.has_data_of_an_unknown_ring())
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
                features: self.base.features.status(&ring.membership.others()),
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
        self.ring().map_or(Ok(()), |ring| ring.membership.check_not_outdated())?;
        self.base.local(key).await
    }

    pub async fn inspect(&self, key: &str) -> Result<Vec<HeldVersion>> {
        self.base.inspect(key).await
    }

    /// The first `limit` live keys that begin with `prefix` and come after `after`: in course mode
    /// those of this node, and in ring mode those of the whole cluster.
    pub async fn keys(&self, prefix: &str, after: &str, limit: u32) -> Result<KeyPage> {
        let _in_flight = self.base.admit()?;
        let limit = limits::check_keys_per_page(limit)?;
        let list = || async {
            allowance::claim(limit * LISTED_KEY_BYTES)?;
            match &self.mode {
                Mode::Course(course) => course.keys(prefix, after, limit + 1).await,
                Mode::Ring(ring) => ring.coordinator.keys(prefix, after, limit + 1).await,
            }
        };
        let mut keys = self.base.read(list).await?;
        let next = (keys.len() > limit).then(|| keys[limit - 1].clone());
        keys.truncate(limit);
        Ok(KeyPage { keys, next })
    }

    /// Of this node's own store.
    pub async fn largest_keys(&self, prefix: &str, count: u32) -> Result<Vec<KeySize>> {
        let _in_flight = self.base.admit()?;
        self.ring().map_or(Ok(()), |ring| ring.membership.check_not_outdated())?;
        self.base.largest_keys(prefix, limits::check_keys_per_page(count)?).await
    }

    pub async fn compact(&self) -> Result<()> {
        let _in_flight = self.base.admit()?;
        self.base.compact().await
    }

    #[cfg(feature = "unstable")]
    pub fn epochs(&self) -> crate::protocol::Epochs {
        self.ring().map(|ring| ring.membership.fence.epochs()).unwrap_or_default()
    }

    pub fn placement(&self) -> Result<Placement> {
        Ok(self.ring()?.placement())
    }

    /// In a ring, a key's owners and its stand-ins, each in the order in which they are asked.
    pub fn preference_list(&self, key: &str) -> Option<(Vec<NodeId>, Vec<NodeId>)> {
        Some(self.ring().ok()?.preference_list(key))
    }

    pub fn owners(&self, key: &str) -> Result<Vec<String>> {
        let _in_flight = self.base.admit()?;
        limits::check_key(key)?;
        let ring = self.ring()?;
        ring.membership.check_accepted()?;
        let (owners, stand_ins) = ring.preference_list(key);
        Ok(owners.iter().chain(&stand_ins).map(ToString::to_string).collect())
    }

    pub fn member_health(&self) -> Result<Vec<MemberStatus>> {
        let _in_flight = self.base.admit()?;
        self.ring()?.membership.check_accepted()?;
        Ok(self.status().ring.unwrap_or_default().members)
    }

    pub fn call_through(&self, relays: Vec<Peer>) -> Result<()> {
        self.ring()?.membership.call_through(relays)
    }

    /// Takes a node out of the ring: this one by `leave`, another by `remove`.
    pub async fn remove(&self, id: &str) -> Result<()> {
        let _in_flight = self.base.admit()?;
        self.ring()?.membership.take_out(id).await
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
