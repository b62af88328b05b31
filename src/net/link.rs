//! tarpc connections that open when they are needed, and open again after they break.

use std::{io, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::net::TcpStream;

use super::{
    codec::{self, ClientCodec},
    connection::Connection,
    tls::Connector,
    wire::Wire,
};
use crate::{
    Error, Result,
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
            let replies = connection.replies();
            let (connection, _) = used.insert((connection, replies));
            connection.call(request, timeout).await.map_err(|cause| self.unreachable(&cause))
        };
        let result = tokio::time::timeout(timeout, attempt).await;
        let result = result.unwrap_or_else(|_| Err(self.silent(timeout)));
        // After a partition TCP backs off for minutes. A new connection finds the way at once.
        if let (Err(_), Some((connection, replies))) = (&result, used)
            && connection.replies() == replies
        {
            self.connection.lock().take_if(|current| Arc::ptr_eq(current, &connection));
        }
        result
    }

    fn open_connection(&self) -> Option<Arc<Connection>> {
        self.connection.lock().clone().filter(|connection| connection.is_open())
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
        let codec = ClientCodec { reply_bytes: self.reply_bytes };
        let connection = Arc::new(Connection::open(Wire::client(socket, codec)));
        *self.connection.lock() = Some(connection.clone());
        Ok(connection)
    }

    fn unreachable(&self, cause: &dyn std::fmt::Display) -> Error {
        Error::Unreachable(format!("cannot reach {}: {cause}", self.address))
    }

    fn silent(&self, timeout: Duration) -> Error {
        Error::Timeout(format!("{} did not answer within {timeout:.1?}", self.address))
    }
}
