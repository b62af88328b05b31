//! The tarpc service of part three, as the Rust starter has it.
//!
//! It is not the service of our own node. A student's first service has methods of their own after the
//! fifth, so a ring speaks a new one, in which the grader's calls come first again.

use std::time::{Duration, Instant};

use mydynamo::{Error, GetReply, GossipReply, Peer, PutReply, Result, VectorClock};
use serde::{Deserialize, Serialize};
use tarpc::{serde_transport::tcp, tokio_serde::formats::Bincode};

use super::{
    http::REPLY_BYTES,
    ring::RingReply,
    transcript::{QUORUM, Reply, Request},
};
use crate::script::RingCall;

type Answer<T> = std::result::Result<T, Refusal>;

#[tarpc::service]
trait Ring {
    async fn put(key: String, context: VectorClock, value: Vec<u8>) -> Answer<PutReply>;
    async fn get(key: String) -> Answer<GetReply>;
    async fn crash(seconds: u64) -> Answer<()>;
    async fn gossip() -> Answer<GossipReply>;
    async fn send_preference_list(nodes: Vec<Peer>) -> Answer<()>;
    async fn recover() -> Answer<()>;
    async fn owners(key: String) -> Answer<Vec<String>>;
    async fn local(key: String) -> Answer<GetReply>;
    /// Each id, with whether that node is alive.
    async fn members() -> Answer<Vec<(String, bool)>>;
}

#[derive(Debug, Serialize, Deserialize)]
enum Refusal {
    Stale,
    Crashed,
    Invalid(String),
    Quorum,
}

/// One connection to a student's node.
#[derive(Clone)]
pub struct RingConnection(RingClient);

impl RingConnection {
    pub async fn open(address: &str) -> Result<RingConnection> {
        let mut connecting = tcp::connect(address, Bincode::default);
        connecting.config_mut().max_frame_length(REPLY_BYTES);
        let unreachable = |error| Error::Unreachable(format!("{address}: {error}"));
        let transport = connecting.await.map_err(unreachable)?;
        transport.get_ref().set_nodelay(true).map_err(unreachable)?;
        Ok(RingConnection(RingClient::new(Default::default(), transport).spawn()))
    }

    pub async fn call(&self, request: Request) -> Result<Reply> {
        let (client, call) = (&self.0, context());
        match request {
            Request::Write { key, context, value: Some(value), .. } => {
                flat(client.put(call, key, context, value.into()).await).map(Reply::Written)
            }
            Request::Get { key, .. } => flat(client.get(call, key).await).map(Reply::Read),
            Request::Local { key } => flat(client.local(call, key).await).map(Reply::Read),
            Request::Crash { seconds } => {
                flat(client.crash(call, seconds).await).map(|()| Reply::Done)
            }
            Request::Recover => flat(client.recover(call).await).map(|()| Reply::Done),
            Request::Gossip => flat(client.gossip(call).await).map(|_| Reply::Done),
            Request::Ring(RingCall::Owners { key }) => {
                RingReply::list(&flat(client.owners(call, key).await)?).map(Reply::Ring)
            }
            Request::Ring(RingCall::Members) => {
                let members = flat(client.members(call).await)?;
                RingReply::members(members.iter().map(|(id, is_alive)| (&**id, *is_alive)))
                    .map(Reply::Ring)
            }
            _ => Err(Error::Invalid("this step is not one of the assignment's calls".into())),
        }
    }

    pub async fn send_preference_list(&self, nodes: &[Peer]) -> Result<()> {
        flat(self.0.send_preference_list(context(), nodes.into()).await)
    }
}

/// The caller has a limit of its own.
fn context() -> tarpc::context::Context {
    let mut context = tarpc::context::current();
    context.deadline = Instant::now() + Duration::from_secs(3600);
    context
}

fn flat<T>(reply: std::result::Result<Answer<T>, tarpc::client::RpcError>) -> Result<T> {
    let answer = reply.or(Err(Error::Unreachable("the node closed the connection".into())))?;
    answer.map_err(|refusal| match refusal {
        Refusal::Stale => Error::Stale,
        Refusal::Crashed => Error::Crashed,
        Refusal::Invalid(cause) => Error::Invalid(cause),
        Refusal::Quorum => QUORUM,
    })
}
