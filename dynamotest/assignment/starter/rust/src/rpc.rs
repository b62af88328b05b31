//! The service and its types.
//!
//! The grader speaks these too, and the encoding goes by position. So add methods and error
//! variants only at the end, and leave the fields of these structs as they are.

use std::io;

use serde::{Deserialize, Serialize};
use tarpc::{serde_transport::tcp, tokio_serde::formats::Bincode};

use crate::clock::VectorClock;

#[tarpc::service]
pub trait Dynamo {
    async fn put(key: String, context: VectorClock, value: Vec<u8>) -> Result<PutReply>;
    async fn get(key: String) -> Result<GetReply>;
    async fn crash(seconds: u64) -> Result<()>;
    async fn gossip() -> Result<GossipReply>;
    async fn send_preference_list(nodes: Vec<Peer>) -> Result<()>;
    // The methods that your nodes call on each other go here.
}

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Error {
    /// The put's context is older than a version that the node holds.
    Stale,
    Crashed,
    /// Anything else.
    Invalid(String),
}

/// One version of a key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub context: VectorClock,
    pub value: Vec<u8>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PutReply {
    /// The new version's clock.
    pub context: VectorClock,
    /// The copies made.
    pub acks: u32,
    /// W.
    pub required: u32,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GetReply {
    pub entries: Vec<Entry>,
    /// The entries' clocks, combined.
    pub context: VectorClock,
    /// The nodes that answered.
    pub acks: u32,
    /// R.
    pub required: u32,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GossipReply {
    pub peers: Vec<PeerReport>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PeerReport {
    pub node: String,
    /// The versions that this gossip delivered to the node.
    pub sent: u64,
    /// The versions that it is still owed.
    pub pending: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Peer {
    pub id: String,
    /// `host:port`.
    pub address: String,
}

impl Peer {
    /// Opens a connection. The client can be cloned, and its clones can call at the same time.
    pub async fn connect(&self) -> io::Result<DynamoClient> {
        let transport = tcp::connect(&self.address, Bincode::default).await?;
        transport.get_ref().set_nodelay(true)?;
        Ok(DynamoClient::new(Default::default(), transport).spawn())
    }
}
