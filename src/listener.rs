//! A node's one port, which serves both tarpc and HTTP.

use std::{io, sync::Arc, time::Duration};

use tokio::{
    io::{AsyncBufReadExt, BufReader},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::timeout,
};

use crate::{
    http, limits,
    net::{
        self, Links, Socket,
        tls::{Acceptor, HANDSHAKE},
    },
    node::Node,
    rpc::{Role, Service},
};

/// Accepts connections until the node's runtime is stopped.
pub async fn serve(listener: TcpListener, node: Arc<Node>, tls: Option<Acceptor>, links: Links) {
    let routes = http::routes(node.clone(), links);
    let slots = Arc::new(Semaphore::new(limits::CONNECTIONS));
    loop {
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            Err(error) => {
                // Most likely out of file descriptors, and trying again at once would only spin.
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let Ok(slot) = slots.clone().try_acquire_owned() else { continue };
        let (node, routes, tls) = (node.clone(), routes.clone(), tls.clone());
        tokio::spawn(async move {
            if let Err(error) = serve_connection(stream, node, routes, tls).await {
                tracing::debug!(%error, "a connection ended");
            }
            drop(slot);
        });
    }
}

async fn serve_connection(
    stream: TcpStream,
    node: Arc<Node>,
    routes: axum::Router,
    tls: Option<Acceptor>,
) -> io::Result<()> {
    net::tune(&stream)?;
    let (mut socket, mut first) = peek(Box::new(stream)).await?;
    let mut role = Role::Node;
    match tls {
        Some(tls) if first == HANDSHAKE => {
            (socket, role) = timeout(limits::STALL, tls.accept(socket)).await??;
            (socket, first) = peek(socket).await?;
        }
        Some(_) if first.is_ascii_alphabetic() => {
            return http::serve(socket, http::demand_tls(), Role::Client).await;
        }
        Some(_) => return Err(io::Error::other("the caller does not use TLS")),
        None => {}
    }
    // HTTP begins with a method's name, and tarpc with the top byte of a length.
    if first.is_ascii_alphabetic() {
        http::serve(socket, routes, role).await
    } else {
        net::server::serve(socket, Service(node, role)).await
    }
}

/// The first byte, which stays to be read.
async fn peek(socket: Box<dyn Socket>) -> io::Result<(Box<dyn Socket>, u8)> {
    let mut socket = BufReader::with_capacity(1, socket);
    let first = *timeout(limits::STALL, socket.fill_buf())
        .await??
        .first()
        .ok_or(io::ErrorKind::UnexpectedEof)?;
    Ok((Box::new(socket), first))
}
