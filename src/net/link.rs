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
use tokio::{net::TcpStream, task::JoinHandle};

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
    small: Lane,
    large: Lane,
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
            small: Lane::default(),
            large: Lane::default(),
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
            None => tokio::select! {
                connected = Box::pin(self.connect(lane)) => connected.map_err(|cause| self.unreachable(&cause))?,
                () = &mut timer => return Err(self.silent(timeout)),
            },
        };
        let replies_before = connection.replies.load(Relaxed);
        let reply = tokio::select! {
            biased;
            reply = connection.client.call(codec::context(timeout), request) => reply,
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

    async fn connect(&self, lane: &Lane) -> io::Result<Arc<Connection>> {
        let _connecting = lane.connecting.lock().await;
        if let Some(connection) = lane.open_connection() {
            return Ok(connection);
        }
        // A name is resolved here, and so again on each reconnection.
        let stream = TcpStream::connect(&self.address).await?;
        super::tune(&stream)?;
        let socket = match &self.tls {
            Some(tls) => tls.connect(&self.address, stream).await?,
            None => Box::new(stream),
        };
        let codec = ClientCodec { reply_bytes: self.reply_bytes };
        let connection = Arc::new(Connection::open(socket, codec));
        *lane.connection.lock() = Some(connection.clone());
        Ok(connection)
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
    /// How many calls have been answered. It tells one slow call from a dead connection.
    replies: AtomicU64,
}

impl Connection {
    fn open(socket: Box<dyn Socket>, codec: ClientCodec) -> Connection {
        let mut config = client::Config::default();
        config.max_in_flight_requests = limits::REQUESTS_IN_FLIGHT;
        let NewClient { client, dispatch } = client::new(config, Transport::new(socket, codec));
        // Each call that its error ends is given that error.
        let dispatch = tokio::spawn(async { drop(dispatch.await) });
        Connection { client, dispatch, replies: AtomicU64::new(0) }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // Left alone, it would try for ever to flush to a peer that no longer reads.
        self.dispatch.abort();
    }
}
