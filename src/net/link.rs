//! tarpc connections that open when they are needed, and open again after they break.

use std::{
    error::Error as _,
    io,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use parking_lot::Mutex;
use tarpc::client::{Channel, RpcError};
use tokio::{net::TcpStream, task::JoinHandle};

use super::{
    codec::{self, ClientCodec},
    tls::Connector,
    wire::Wire,
};
use crate::{
    Error, Result, limits,
    rpc::{DynamoRequest, DynamoResponse},
};

/// The way to one address. Any number of calls share its connection.
pub struct Link {
    address: String,
    /// A longer reply ends the connection.
    pub reply_bytes: usize,
    pub tls: Option<Connector>,
    connection: Mutex<Option<Arc<Connection>>>,
    /// Held while connecting, so that many callers open one connection.
    connecting: tokio::sync::Mutex<()>,
}

struct Connection {
    channel: Channel<DynamoRequest, DynamoResponse>,
    /// tarpc's task for the socket, which ends when the socket does.
    dispatch: JoinHandle<()>,
    replies: AtomicU64,
}

impl Drop for Connection {
    fn drop(&mut self) {
        // Left alone, it would try for ever to flush to a peer that no longer reads.
        self.dispatch.abort();
    }
}

impl Link {
    pub fn new(address: &str) -> Link {
        Link {
            address: address.into(),
            reply_bytes: codec::FRAME_BYTES,
            tls: None,
            connection: Mutex::default(),
            connecting: Default::default(),
        }
    }

    /// A link to another address, with the same settings.
    pub fn like(&self, address: &str) -> Link {
        Link { reply_bytes: self.reply_bytes, tls: self.tls.clone(), ..Link::new(address) }
    }

    pub fn address(&self) -> &str {
        &self.address
    }

    /// Makes one call. It is never repeated, because it may have been carried out.
    pub async fn call(&self, request: DynamoRequest, timeout: Duration) -> Result<DynamoResponse> {
        let mut used = None;
        let attempt = async {
            let connection = match self.open_connection() {
                Some(connection) => connection,
                None => Box::pin(self.connect()).await.map_err(|cause| self.unreachable(&cause))?,
            };
            let replies = connection.replies.load(Relaxed);
            let (connection, _) = used.insert((connection, replies));
            match connection.channel.call(codec::context(timeout), request).await {
                Ok(response) => {
                    connection.replies.fetch_add(1, Relaxed);
                    Ok(response)
                }
                Err(RpcError::DeadlineExceeded) => Err(self.silent(timeout)),
                Err(error) => Err(self.broken(&error)),
            }
        };
        let result = tokio::time::timeout(timeout, attempt).await;
        let result = result.unwrap_or_else(|_| Err(self.silent(timeout)));
        // After a partition TCP backs off for minutes. A new connection finds the way at once.
        if let (Err(_), Some((connection, replies))) = (&result, used)
            && connection.replies.load(Relaxed) == replies
        {
            self.connection.lock().take_if(|current| Arc::ptr_eq(current, &connection));
        }
        result
    }

    fn open_connection(&self) -> Option<Arc<Connection>> {
        self.connection.lock().clone().filter(|connection| !connection.dispatch.is_finished())
    }

    async fn connect(&self) -> io::Result<Arc<Connection>> {
        let _connecting = self.connecting.lock().await;
        if let Some(connection) = self.open_connection() {
            return Ok(connection);
        }
        // A name is resolved here, and so again on each reconnection.
        let stream = TcpStream::connect(&self.address).await?;
        super::tune(&stream)?;
        let socket = match &self.tls {
            Some(tls) => tls.connect(&self.address, stream).await?,
            None => Box::new(stream),
        };
        let mut config = tarpc::client::Config::default();
        config.max_in_flight_requests = limits::REQUESTS_IN_FLIGHT;
        let codec = ClientCodec { reply_bytes: self.reply_bytes };
        let client = tarpc::client::new(config, Wire::client(socket, codec));
        let dispatch = tokio::spawn(async move { drop(client.dispatch.await) });
        let connection =
            Arc::new(Connection { channel: client.client, dispatch, replies: 0.into() });
        *self.connection.lock() = Some(connection.clone());
        Ok(connection)
    }

    fn unreachable(&self, cause: &dyn std::fmt::Display) -> Error {
        Error::Unreachable(format!("cannot reach {}: {cause}", self.address))
    }

    fn broken(&self, error: &RpcError) -> Error {
        match std::iter::successors(error.source(), |&cause| cause.source()).last() {
            Some(cause) => self.unreachable(&cause),
            None => self.unreachable(
                &"it closed the connection, as a node does if it stops or refuses the caller's TLS",
            ),
        }
    }

    fn silent(&self, timeout: Duration) -> Error {
        Error::Timeout(format!("{} did not answer within {timeout:.1?}", self.address))
    }
}
