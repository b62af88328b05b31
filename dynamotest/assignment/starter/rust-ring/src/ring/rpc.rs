//! The service of a ring, which is not that of parts one and two.
//!
//! The grader speaks it too, and the encoding goes by position. So add methods and error variants
//! only at the end.

use std::{collections::BTreeMap, sync::Mutex, time::Duration};

use serde::{Deserialize, Serialize};
use tarpc::{
    client::{NewClient, RpcError},
    serde_transport::tcp,
    tokio_serde::formats::Bincode,
};

use crate::{
    clock::VectorClock,
    rpc::{GetReply, GossipReply, Peer, PutReply},
};

#[tarpc::service]
pub trait Ring {
    async fn put(key: String, context: VectorClock, value: Vec<u8>) -> Result<PutReply>;
    async fn get(key: String) -> Result<GetReply>;
    async fn crash(seconds: u64) -> Result<()>;
    async fn gossip() -> Result<GossipReply>;
    async fn send_preference_list(nodes: Vec<Peer>) -> Result<()>;
    async fn recover() -> Result<()>;
    async fn owners(key: String) -> Result<Vec<String>>;
    async fn local(key: String) -> Result<GetReply>;
    async fn members() -> Result<Vec<(String, bool)>>;
    // The methods that your nodes call on each other go here.
}

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Error {
    Stale,
    Crashed,
    /// Anything else.
    Invalid(String),
    /// Too few nodes have answered.
    Quorum,
}

/// Calls another node, as in `call(&peer, limit, |node| async move { node.local(current(), key).await })`.
/// `None` means that it was silent for that long, or that the connection broke.
pub async fn call<T, Call>(
    peer: &Peer,
    limit: Duration,
    method: impl FnOnce(RingClient) -> Call,
) -> Option<Result<T>>
where
    Call: Future<Output = std::result::Result<Result<T>, RpcError>>,
{
    let answer = async { method(connection_to(peer).await?).await.ok() };
    tokio::time::timeout(limit, answer).await.ok()?
}

/// Thousands of puts would use up the machine's ports, if each had a connection of its own. So one is
/// kept for each address, until it ends.
async fn connection_to(peer: &Peer) -> Option<RingClient> {
    static OPEN: Mutex<BTreeMap<String, RingClient>> = Mutex::new(BTreeMap::new());
    if let Some(client) = OPEN.lock().unwrap().get(&peer.address) {
        return Some(client.clone());
    }
    let transport = tcp::connect(&peer.address, Bincode::default).await.ok()?;
    transport.get_ref().set_nodelay(true).ok()?;
    let NewClient { client, dispatch } = RingClient::new(Default::default(), transport);
    let address = peer.address.clone();
    OPEN.lock().unwrap().insert(address.clone(), client.clone());
    tokio::spawn(async move {
        let _ = dispatch.await;
        OPEN.lock().unwrap().remove(&address);
    });
    Some(client)
}
