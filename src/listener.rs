//! A node's one port, which serves both tarpc and HTTP.

use std::{
    future::poll_fn,
    io,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use futures::{SinkExt, StreamExt};
use tarpc::{ClientMessage, Request, Response, server::Serve};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::timeout,
};

use crate::net::{
    self, Links, Socket,
    codec::{Incoming, Outgoing, ServerCodec},
    in_flight::InFlight,
    tls::{Acceptor, HANDSHAKE},
    wire::Wire,
};
use crate::{
    http, limits,
    node::Node,
    rpc::{Dynamo, Role, Service},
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
        serve_tarpc(socket, Service(node, role)).await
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

/// Runs a connection's requests on its own task, so that replies which are ready together leave in
/// one write.
///
/// tarpc's own channel would add a timer, a queue and a way to cancel for every request, which cost
/// more than a put. The node bounds its own waits, so a request here runs until it ends or its
/// connection does.
async fn serve_tarpc(socket: Box<dyn Socket>, service: Service) -> io::Result<()> {
    let mut wire = Wire::server(socket, ServerCodec::new(service.1));
    let mut running = InFlight::new();
    let until_closed = poll_fn(|cx| {
        while let Poll::Ready(message) = wire.poll_next_unpin(cx) {
            match message.transpose()? {
                None => return Poll::Ready(Ok(())),
                // The node refuses long before this. Only a flood of requests gets here.
                Some(_) if running.count() > 4 * limits::REQUESTS_IN_FLIGHT => {
                    return Poll::Ready(Err(io::Error::other("too many requests in flight")));
                }
                Some(ClientMessage::Request(request)) => {
                    running.push(respond(service.clone(), request))
                }
                Some(_) => {}
            }
            write_ready(&mut running, &mut wire, cx)?;
        }
        write_ready(&mut running, &mut wire, cx)?;
        ready!(SinkExt::<Response<Outgoing>>::poll_flush_unpin(&mut wire, cx))?;
        Poll::Pending
    });
    until_closed.await?;
    // A caller that has only stopped sending still gets the replies that are ready.
    timeout(limits::STALL, SinkExt::<Response<Outgoing>>::flush(&mut wire)).await?
}

/// Moves finished replies to the socket's buffer, as long as it has room.
fn write_ready(
    running: &mut InFlight<impl Future<Output = Response<Outgoing>>>,
    wire: &mut Wire<ServerCodec>,
    cx: &mut Context<'_>,
) -> io::Result<()> {
    while SinkExt::<Response<Outgoing>>::poll_ready_unpin(wire, cx)?.is_ready()
        && let Some(response) = running.next_ended(cx)
    {
        wire.start_send_unpin(response)?;
    }
    Ok(())
}

async fn respond(service: Service, request: Request<Incoming>) -> Response<Outgoing> {
    let message = match request.message {
        Incoming::Call(call) => {
            service.serve().serve(request.context, call).await.map(Outgoing::Reply)
        }
        Incoming::Refused(refusal) => Ok(Outgoing::Refused(refusal)),
    };
    Response { request_id: request.id, message }
}
