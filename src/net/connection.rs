//! The calling end of one connection: it numbers requests, and hands each reply to its caller.
//!
//! The bytes are tarpc's. Its own client adds a timer, a tracing span and two queues to every call,
//! and a put makes two calls.

use std::{
    collections::{BTreeMap, VecDeque},
    future::poll_fn,
    io,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use futures::{SinkExt, StreamExt, channel::oneshot, task::AtomicWaker};
use parking_lot::Mutex;
use tarpc::{ClientMessage, Request};
use tokio::task::JoinHandle;

use super::{
    codec::{self, ClientCodec},
    wire::Wire,
};
use crate::{
    limits,
    rpc::{DynamoRequest, DynamoResponse},
};

/// The reply, or why there is none.
type Reply = Result<DynamoResponse, String>;

const CLOSED: &str =
    "it closed the connection, as a node does if it stops or refuses the caller's TLS";

pub struct Connection {
    shared: Arc<Shared>,
    /// Owns the socket, so that calls which are made together leave in one write.
    task: JoinHandle<()>,
}

#[derive(Default)]
struct Shared {
    calls: Mutex<Calls>,
    task: AtomicWaker,
}

#[derive(Default)]
struct Calls {
    next_id: u64,
    /// In the order of their ids.
    unsent: VecDeque<Request<DynamoRequest>>,
    /// One for each call, sent or not.
    callers: BTreeMap<u64, oneshot::Sender<Reply>>,
    replies: u64,
    is_closed: bool,
}

impl Connection {
    pub fn open(mut wire: Wire<ClientCodec>) -> Connection {
        let shared = Arc::<Shared>::default();
        let mut closing = Closing { shared: shared.clone(), cause: CLOSED.into() };
        let task = tokio::spawn(async move {
            if let Err(error) = poll_fn(|cx| closing.shared.exchange(&mut wire, cx)).await {
                closing.cause = error.to_string();
            }
            drop(closing);
        });
        Connection { shared, task }
    }

    pub fn is_open(&self) -> bool {
        !self.shared.calls.lock().is_closed
    }

    /// How many replies have come.
    pub fn replies(&self) -> u64 {
        self.shared.calls.lock().replies
    }

    /// The other side is told of `timeout`. Keeping to it is up to the caller.
    pub async fn call(&self, message: DynamoRequest, timeout: Duration) -> Reply {
        let (caller, reply) = oneshot::channel();
        let context = codec::context(timeout);
        let _call = {
            let mut calls = self.shared.calls.lock();
            if calls.is_closed {
                return Err(CLOSED.into());
            }
            let id = calls.next_id;
            calls.next_id += 1;
            calls.callers.insert(id, caller);
            calls.unsent.push_back(Request { context, id, message });
            Call { shared: &self.shared, id }
        };
        self.shared.task.wake();
        reply.await.unwrap_or_else(|_| Err(CLOSED.into()))
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // Left alone, it would try for ever to flush to a peer that no longer reads.
        self.task.abort();
    }
}

impl Shared {
    /// Moves replies and requests until the socket ends.
    fn exchange(&self, wire: &mut Wire<ClientCodec>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.task.register(cx.waker());
        while let Poll::Ready(response) = wire.poll_next_unpin(cx) {
            let Some(response) = response.transpose()? else { return Poll::Ready(Ok(())) };
            let caller = {
                let mut calls = self.calls.lock();
                calls.replies += 1;
                calls.callers.remove(&response.request_id)
            };
            if let Some(caller) = caller {
                let _ = caller.send(response.message.map_err(|error| error.detail));
            }
        }
        while wire.poll_ready_unpin(cx)?.is_ready()
            && let Some(request) = self.next_to_send()
        {
            wire.start_send_unpin(ClientMessage::Request(request))?;
        }
        ready!(wire.poll_flush_unpin(cx))?;
        Poll::Pending
    }

    fn next_to_send(&self) -> Option<Request<DynamoRequest>> {
        let mut calls = self.calls.lock();
        let in_flight = calls.callers.len().saturating_sub(calls.unsent.len());
        (in_flight < limits::REQUESTS_IN_FLIGHT).then(|| calls.unsent.pop_front())?
    }
}

/// When a caller gives up, its request is forgotten, and is not sent if it has not been yet.
struct Call<'a> {
    shared: &'a Shared,
    id: u64,
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        let mut calls = self.shared.calls.lock();
        if calls.callers.remove(&self.id).is_some() {
            if let Ok(index) = calls.unsent.binary_search_by_key(&self.id, |request| request.id) {
                calls.unsent.remove(index);
            }
            // That may have made room for another.
            self.shared.task.wake();
        }
    }
}

/// Fails all calls when the task ends, also if that is because its runtime has.
struct Closing {
    shared: Arc<Shared>,
    cause: String,
}

impl Drop for Closing {
    fn drop(&mut self) {
        let closed = Calls { is_closed: true, ..Calls::default() };
        let calls = std::mem::replace(&mut *self.shared.calls.lock(), closed);
        for caller in calls.callers.into_values() {
            let _ = caller.send(Err(self.cause.clone()));
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::{FutureExt, future::join_all};
    use tarpc::Response;

    use super::*;
    use crate::{
        net::codec::{Outgoing, ServerCodec},
        rpc::Role,
    };

    fn connect() -> (Connection, Wire<ServerCodec>) {
        let (near, far) = tokio::io::duplex(1 << 20);
        let codec = ClientCodec { reply_bytes: codec::FRAME_BYTES };
        let server = Wire::server(Box::new(far), ServerCodec::new(Role::Client));
        (Connection::open(Wire::client(Box::new(near), codec)), server)
    }

    async fn call(connection: &Connection) -> Reply {
        connection.call(DynamoRequest::Recover {}, Duration::from_secs(1)).await
    }

    async fn next_id(server: &mut Wire<ServerCodec>) -> u64 {
        let Some(Ok(ClientMessage::Request(request))) = server.next().await else { panic!() };
        request.id
    }

    #[tokio::test]
    async fn a_call_that_was_given_up_is_not_sent_and_an_end_fails_the_rest() {
        let (connection, mut server) = connect();
        assert!(call(&connection).now_or_never().is_none());
        let (reply, id) =
            tokio::join!(call(&connection), async move { next_id(&mut server).await });
        assert_eq!((reply.unwrap_err().as_str(), id), (CLOSED, 1));
        assert!(!connection.is_open() && call(&connection).await.is_err());
    }

    #[tokio::test(start_paused = true)]
    async fn calls_past_the_limit_wait_for_a_reply() {
        let (connection, mut server) = connect();
        let limit = limits::REQUESTS_IN_FLIGHT as u64;
        let serve = async move {
            for id in 0..limit {
                assert_eq!(next_id(&mut server).await, id);
            }
            assert!(tokio::time::timeout(Duration::from_secs(1), server.next()).await.is_err());
            let message = Ok(Outgoing::Reply(DynamoResponse::Recover(Ok(()))));
            server.send(Response { request_id: 7, message }).await.unwrap();
            assert_eq!(next_id(&mut server).await, limit);
        };
        let (replies, ()) = tokio::join!(join_all((0..=limit).map(|_| call(&connection))), serve);
        assert_eq!(replies.iter().filter(|reply| reply.is_ok()).count(), 1);
    }
}
