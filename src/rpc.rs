//! The tarpc service, and its methods as calls of the node.

use std::sync::Arc;

use bytes::Bytes;
use futures::{FutureExt, future::join_all};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::DeserializeOwned};
use tarpc::context::Context;

use crate::{
    Error, GetReply, GossipReply, HeldVersion, KeyPage, MemberStatus, Peer, Placement, PutReply,
    Quorums, Result, Status, VectorClock, WriteId,
    base::{
        KeySize,
        backup::{Import, Imported, RecordPage},
    },
    causality::Write,
    limits,
    node::Node,
    protocol::{PeerRequest, PeerResponse},
};

/// The encoding numbers the methods, so new ones go at the end. The first five are the
/// assignment's: any service that begins with them can be called as this one.
#[tarpc::service]
pub trait Dynamo {
    /// Writes a value that replaces what `context` covers.
    async fn put(key: String, context: VectorClock, value: Bytes) -> Result<PutReply>;
    /// Reads a key from R nodes.
    async fn get(key: String) -> Result<GetReply>;
    /// Makes the node act as if it were down.
    async fn crash(seconds: u64) -> Result<()>;
    /// Pushes pending versions to the other nodes.
    async fn gossip() -> Result<GossipReply>;
    /// Replaces the node's preference list.
    async fn send_preference_list(nodes: Vec<Peer>) -> Result<()>;

    /// Ends a crash early.
    async fn recover() -> Result<()>;
    /// Deletes what `context` covers.
    async fn delete(key: String, context: VectorClock) -> Result<PutReply>;
    /// A put, or with no value a delete, with quorums of its own.
    async fn put_with(
        key: String,
        context: VectorClock,
        value: Option<Bytes>,
        quorums: Quorums,
    ) -> Result<PutReply>;
    /// A get with quorums of its own.
    async fn get_with(key: String, quorums: Quorums) -> Result<GetReply>;
    /// Reads a key from this node's store alone.
    async fn local(key: String) -> Result<GetReply>;
    /// Lists live keys in order.
    async fn keys(prefix: String, after: String, limit: u32) -> Result<KeyPage>;
    /// Describes the node, also during a crash.
    async fn status() -> Result<Json<Status>>;
    /// Shows a key's versions on this node with their pending lists, also during a crash.
    async fn inspect(key: String) -> Result<Json<Vec<HeldVersion>>>;
    /// For nodes only.
    #[doc(hidden)]
    async fn peer(requests: Vec<PeerRequest>) -> Result<Vec<Result<PeerResponse>>>;
    /// Says which nodes of a ring own which keys.
    async fn placement() -> Result<Json<Placement>>;
    /// Makes this node leave its ring. It returns at once, and `status` shows the progress.
    async fn leave() -> Result<()>;
    /// Takes a node that is lost for good out of the ring.
    async fn remove(id: String) -> Result<()>;
    /// Like `put_with`. In a ring, a repeat with the same id is the same write.
    async fn put_once(
        key: String,
        context: VectorClock,
        value: Option<Bytes>,
        quorums: Quorums,
        id: WriteId,
    ) -> Result<PutReply>;
    /// For nodes only. Like `peer`, but no reply brings more than `most_bytes` of values.
    #[doc(hidden)]
    async fn peer_within(requests: Vec<PeerRequest>, most_bytes: usize) -> Result<Vec<Within>>;
    /// Gives the disk space of replaced and deleted values back now.
    async fn compact() -> Result<()>;
    /// For `dynamo dump` only: this node's next records.
    #[doc(hidden)]
    async fn records(after: String) -> Result<RecordPage>;
    /// For `dynamo load` only: adds the values of the file with this id.
    #[doc(hidden)]
    async fn import(file: String, imports: Vec<Import>) -> Result<Vec<Imported>>;
    /// For `dynamo keys --largest` only: this node's largest keys.
    #[doc(hidden)]
    async fn largest_keys(prefix: String, count: u32) -> Result<Json<Vec<KeySize>>>;
    /// In a ring, the ids of a key's whole preference list: its owners, and then its stand-ins.
    async fn owners(key: String) -> Result<Vec<String>>;
    /// In a ring, the members, with what this node thinks of their health.
    async fn members() -> Result<Json<Vec<MemberStatus>>>;
    /// For `dynamotest` only: makes a node of a ring call these members at these addresses.
    #[doc(hidden)]
    async fn call_through(relays: Vec<Peer>) -> Result<()>;
}

/// The numbers of [`Dynamo::peer`] and [`Dynamo::peer_within`] on the wire.
pub const PEER_METHODS: [u32; 2] = [13, 18];
/// And those of the three methods that bring a value.
pub const PUT_METHODS: [u32; 3] = [0, 7, 17];

#[derive(Clone, Debug, Serialize, Deserialize)]
#[allow(clippy::large_enum_variant, reason = "nearly every one is the large variant")]
pub enum Within {
    Reply(Result<PeerResponse>),
    /// The reply would bring this many bytes.
    Larger(usize),
}

/// A reply that travels as a string of JSON, so that later releases can add fields to it.
#[derive(Clone, Debug)]
pub struct Json<T>(
    /// The reply.
    pub T,
);

impl<T: Serialize> Serialize for Json<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serde_json::to_string(&self.0).map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Json<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = String::deserialize(deserializer)?;
        serde_json::from_str(&json).map(Json).map_err(serde::de::Error::custom)
    }
}

/// What a caller may do. Each role may do all that those before it may. Without TLS, every caller
/// counts as a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// Has a certificate of the CA, but none of the `client_names`. It may do nothing.
    Stranger,
    Client,
    /// Also changes the membership.
    Admin,
    /// Also makes peer calls.
    Node,
}

impl Role {
    pub fn check_known(self) -> Result<()> {
        if self == Role::Stranger {
            return Err(Error::Forbidden("this certificate has none of the client_names".into()));
        }
        Ok(())
    }
}

/// A node, as one of its callers sees it.
#[derive(Clone)]
pub struct Service(pub Arc<Node>, pub Role);

impl Service {
    fn check_bundle(&self, requests: &[PeerRequest]) -> Result<()> {
        if requests.len() > limits::BUNDLED_CALLS {
            return Err(Error::TooLarge("too many peer calls in one".into()));
        }
        self.demand(Role::Node)
    }

    fn demand(&self, role: Role) -> Result<()> {
        let needed = if role == Role::Node { "a node's" } else { "the admin's" };
        (self.1 >= role)
            .then_some(())
            .ok_or_else(|| Error::Forbidden(format!("this call needs {needed} certificate")))
    }
}

/// A handler is aborted at its deadline, on Cancel, and when its connection breaks. A change of
/// membership must not stop halfway, so it gets a task of its own.
pub fn run_to_the_end(
    work: impl Future<Output = Result<()>> + Send + 'static,
) -> impl Future<Output = Result<()>> {
    // This is no `async fn`, which would hold `work`. Every handler is as large as the largest.
    tokio::spawn(work).map(|ended| match ended {
        Ok(result) => result,
        Err(cause) => Err(Error::Io(format!("the node did not finish the call: {cause}"))),
    })
}

impl Dynamo for Service {
    async fn put(
        self,
        _: Context,
        key: String,
        context: VectorClock,
        value: Bytes,
    ) -> Result<PutReply> {
        self.0.put(key, Write { context, value: Some(value) }, Quorums::default()).await
    }

    async fn get(self, _: Context, key: String) -> Result<GetReply> {
        self.0.get(key, Quorums::default()).await
    }

    async fn crash(self, _: Context, seconds: u64) -> Result<()> {
        self.0.crash(seconds)
    }

    async fn gossip(self, _: Context) -> Result<GossipReply> {
        Box::pin(self.0.gossip()).await
    }

    async fn send_preference_list(self, _: Context, nodes: Vec<Peer>) -> Result<()> {
        self.demand(Role::Admin)?;
        run_to_the_end(async move { self.0.set_preference_list(nodes).await }).await
    }

    async fn recover(self, _: Context) -> Result<()> {
        self.0.recover();
        Ok(())
    }

    async fn delete(self, _: Context, key: String, context: VectorClock) -> Result<PutReply> {
        self.0.put(key, Write { context, value: None }, Quorums::default()).await
    }

    async fn put_with(
        self,
        _: Context,
        key: String,
        context: VectorClock,
        value: Option<Bytes>,
        quorums: Quorums,
    ) -> Result<PutReply> {
        self.0.put(key, Write { context, value }, quorums).await
    }

    async fn put_once(
        self,
        _: Context,
        key: String,
        context: VectorClock,
        value: Option<Bytes>,
        quorums: Quorums,
        id: WriteId,
    ) -> Result<PutReply> {
        Box::pin(self.0.put_once(key, Write { context, value }, quorums, id)).await
    }

    async fn get_with(self, _: Context, key: String, quorums: Quorums) -> Result<GetReply> {
        self.0.get(key, quorums).await
    }

    async fn local(self, _: Context, key: String) -> Result<GetReply> {
        Box::pin(self.0.local(&key)).await
    }

    async fn keys(self, _: Context, prefix: String, after: String, limit: u32) -> Result<KeyPage> {
        Box::pin(self.0.keys(&prefix, &after, limit)).await
    }

    async fn status(self, _: Context) -> Result<Json<Status>> {
        Ok(Json(Box::pin(self.0.fresh_status()).await))
    }

    async fn inspect(self, _: Context, key: String) -> Result<Json<Vec<HeldVersion>>> {
        Box::pin(self.0.inspect(&key)).await.map(Json)
    }

    async fn peer(
        self,
        _: Context,
        requests: Vec<PeerRequest>,
    ) -> Result<Vec<Result<PeerResponse>>> {
        self.check_bundle(&requests)?;
        Ok(join_all(requests.into_iter().map(|request| self.0.answer(request))).await)
    }

    async fn peer_within(
        self,
        _: Context,
        requests: Vec<PeerRequest>,
        most_bytes: usize,
    ) -> Result<Vec<Within>> {
        self.check_bundle(&requests)?;
        let within = |reply: Result<PeerResponse>| match &reply {
            Ok(reply) if reply.response.size() > most_bytes => {
                Within::Larger(reply.response.size())
            }
            _ => Within::Reply(reply),
        };
        Ok(join_all(requests.into_iter().map(|request| self.0.answer(request).map(within))).await)
    }

    async fn placement(self, _: Context) -> Result<Json<Placement>> {
        self.0.check_up()?;
        self.0.placement().map(Json)
    }

    async fn compact(self, _: Context) -> Result<()> {
        self.demand(Role::Admin)?;
        run_to_the_end(async move { self.0.compact().await }).await
    }

    async fn records(self, _: Context, after: String) -> Result<RecordPage> {
        Box::pin(self.0.records_after(&after)).await
    }

    async fn import(self, _: Context, file: String, imports: Vec<Import>) -> Result<Vec<Imported>> {
        // It may give a key more siblings than a put can.
        self.demand(Role::Admin)?;
        Box::pin(self.0.import(&file, &imports)).await
    }

    async fn largest_keys(
        self,
        _: Context,
        prefix: String,
        count: u32,
    ) -> Result<Json<Vec<KeySize>>> {
        Box::pin(self.0.largest_keys(&prefix, count)).await.map(Json)
    }

    async fn owners(self, _: Context, key: String) -> Result<Vec<String>> {
        self.0.owners(&key)
    }

    async fn members(self, _: Context) -> Result<Json<Vec<MemberStatus>>> {
        self.0.member_health().map(Json)
    }

    async fn call_through(self, _: Context, relays: Vec<Peer>) -> Result<()> {
        self.demand(Role::Admin)?;
        self.0.call_through(relays)
    }

    async fn leave(self, _: Context) -> Result<()> {
        self.demand(Role::Admin)?;
        run_to_the_end(async move { self.0.remove(self.0.peer().id()).await }).await
    }

    async fn remove(self, _: Context, id: String) -> Result<()> {
        self.demand(Role::Admin)?;
        run_to_the_end(async move { self.0.remove(&id).await }).await
    }
}
