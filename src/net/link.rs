//! tarpc's client, on a connection that opens when it is needed, and again after it breaks.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use parking_lot::Mutex;
use tarpc::client::{self, Channel, NewClient, RpcError};
use tokio::{
    net::TcpStream,
    task::{JoinHandle, JoinSet},
};
use tokio_util::sync::CancellationToken;

use super::{
    Socket,
    codec::{self, ClientCodec},
    tls::Connector,
    transport::{self, Transport},
};
use crate::{
    Error, Result, limits,
    memory::SMALL,
    rpc::{DynamoRequest, DynamoResponse},
};

const CLOSED: &str =
    "it closed the connection, as a node does if it stops or refuses the caller's TLS";

/// The way to one address. Any number of calls share a connection. Large ones share another, so
/// that no small call and no heartbeat waits behind them.
pub struct Link {
    address: String,
    /// A longer reply ends the connection.
    pub reply_bytes: usize,
    pub tls: Option<Connector>,
    small: Arc<Lane>,
    large: Arc<Lane>,
}

#[derive(Default)]
struct Lane {
    connection: Mutex<Option<Arc<Connection>>>,
    /// Held while connecting, so that many callers open one connection.
    connecting: tokio::sync::Mutex<()>,
}

impl Link {
    pub fn new(address: &str) -> Link {
        Link {
            address: address.into(),
            reply_bytes: codec::FRAME_BYTES,
            tls: None,
            small: Arc::default(),
            large: Arc::default(),
        }
    }

    /// A link to another address, with the same settings.
    pub fn like(&self, address: &str) -> Link {
        Link { reply_bytes: self.reply_bytes, tls: self.tls.clone(), ..Link::new(address) }
    }

    pub fn address(&self) -> &str {
        &self.address
    }

    /// Makes one call. It is never repeated, because it may have been carried out. If the caller
    /// drops it, tarpc tells the other side to abort it.
    pub async fn call(&self, request: DynamoRequest, timeout: Duration) -> Result<DynamoResponse> {
        // tarpc's deadline covers neither connecting nor waiting for a turn to be sent.
        let mut timer = std::pin::pin!(tokio::time::sleep(timeout));
        let lane = if is_large(&request) { &self.large } else { &self.small };
        let connection = match lane.open_connection() {
            Some(connection) => connection,
            None => Box::pin(self.connect(lane, timeout)).await?,
        };
        let replies_before = connection.replies.load(Relaxed);
        let reply = tokio::select! {
            biased;
            reply = connection.client.call(codec::context(timeout), request) => reply,
            () = connection.has_ended.cancelled() => Err(RpcError::Shutdown),
            () = &mut timer => Err(RpcError::DeadlineExceeded),
        };
        match reply {
            Ok(response) => {
                connection.replies.fetch_add(1, Relaxed);
                Ok(response)
            }
            Err(RpcError::Server(error)) => {
                connection.replies.fetch_add(1, Relaxed);
                Err(self.unreachable(&error.detail))
            }
            Err(RpcError::DeadlineExceeded) => {
                // After a partition TCP backs off for minutes. A new connection finds the way at once.
                if connection.replies.load(Relaxed) == replies_before {
                    lane.forget(&connection);
                }
                Err(self.silent(timeout))
            }
            Err(RpcError::Send(error)) => Err(self.unreachable(&error)),
            Err(RpcError::Channel(error)) => {
                lane.forget(&connection);
                Err(self.unreachable(&transport::cause(&error)))
            }
            Err(RpcError::Shutdown) => {
                lane.forget(&connection);
                Err(self.unreachable(&CLOSED))
            }
        }
    }

    /// Connects in a task of its own. Otherwise a caller that is not polled would keep the lane's lock.
    async fn connect(&self, lane: &Arc<Lane>, timeout: Duration) -> Result<Arc<Connection>> {
        let codec = ClientCodec { reply_bytes: self.reply_bytes };
        let connect = lane.clone().connect(self.address.clone(), self.tls.clone(), codec);
        // The set ends its task when the caller gives up.
        let mut task = JoinSet::new();
        task.spawn(tokio::time::timeout(timeout, connect));
        match task.join_next().await {
            Some(Ok(Ok(connected))) => connected.map_err(|cause| self.unreachable(&cause)),
            Some(Ok(Err(_))) => Err(self.silent(timeout)),
            _ => Err(self.unreachable(&"the runtime is stopping")),
        }
    }

    fn unreachable(&self, cause: &dyn std::fmt::Display) -> Error {
        Error::Unreachable(format!("cannot reach {}: {cause}", self.address))
    }

    fn silent(&self, timeout: Duration) -> Error {
        Error::Timeout(format!("{} did not answer within {timeout:.1?}", self.address))
    }
}

fn is_large(request: &DynamoRequest) -> bool {
    use DynamoRequest::{Peer, PeerWithin, Put, PutOnce, PutWith};
    match request {
        Put { value, .. }
        | PutWith { value: Some(value), .. }
        | PutOnce { value: Some(value), .. } => value.len() > SMALL,
        Peer { requests } => requests.iter().any(|message| message.request.size() > SMALL),
        PeerWithin { most_bytes, .. } => *most_bytes > SMALL,
        _ => false,
    }
}

impl Lane {
    async fn connect(
        self: Arc<Self>,
        address: String,
        tls: Option<Connector>,
        codec: ClientCodec,
    ) -> io::Result<Arc<Connection>> {
        let _connecting = self.connecting.lock().await;
        if let Some(connection) = self.open_connection() {
            return Ok(connection);
        }
        // A name is resolved here, and so again on each reconnection.
        let stream = TcpStream::connect(&address).await?;
        super::tune(&stream)?;
        let socket = match tls {
            Some(tls) => tls.connect(&address, stream).await?,
            None => Box::new(stream),
        };
        let connection = Arc::new(Connection::open(socket, codec));
        *self.connection.lock() = Some(connection.clone());
        Ok(connection)
    }

    /// The next call connects again. Calls that are still on this connection keep it open.
    fn forget(&self, connection: &Arc<Connection>) {
        let mut current = self.connection.lock();
        if current.as_ref().is_some_and(|current| Arc::ptr_eq(current, connection)) {
            *current = None;
        }
    }

    fn open_connection(&self) -> Option<Arc<Connection>> {
        self.connection.lock().clone().filter(|connection| !connection.dispatch.is_finished())
    }
}

struct Connection {
    client: Channel<DynamoRequest, DynamoResponse>,
    /// tarpc's task, which owns the socket and ends with it.
    dispatch: JoinHandle<()>,
    /// That task ends without emptying its queue. A call that is sent just then would get no answer.
    has_ended: CancellationToken,
    /// How many calls have been answered. It tells one slow call from a dead connection.
    replies: AtomicU64,
}

impl Connection {
    fn open(socket: Box<dyn Socket>, codec: ClientCodec) -> Connection {
        let mut config = client::Config::default();
        config.max_in_flight_requests = limits::REQUESTS_IN_FLIGHT;
        let NewClient { client, dispatch } = client::new(config, Transport::new(socket, codec));
        let has_ended = CancellationToken::new();
        let on_end = has_ended.clone().drop_guard();
        let dispatch = tokio::spawn(async {
            // Each call that its error ends is given that error.
            drop(dispatch.await);
            drop(on_end);
        });
        Connection { client, dispatch, has_ended, replies: AtomicU64::new(0) }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // Left alone, it would try for ever to flush to a peer that no longer reads.
        self.dispatch.abort();
    }
}
