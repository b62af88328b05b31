//! A node's one port, which serves both tarpc and HTTP.

use std::{
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::{
    io::{AsyncBufReadExt, BufReader},
    net::{TcpListener, TcpStream},
    time::timeout,
};

use crate::{
    base::Stage,
    http, limits,
    net::{
        self, Links, Socket, Watched,
        seats::{Seat, Seats},
        tls::{Acceptor, HANDSHAKE},
    },
    node::Node,
    rpc::{Role, Service},
};

/// A flood of connections must not become a flood of log lines.
const WARN_EVERY: Duration = Duration::from_secs(10);

/// Accepts connections until the node is closing.
pub async fn serve(listener: TcpListener, node: Arc<Node>, tls: Option<Acceptor>, links: Links) {
    let (routes, mut stage) = (http::routes(node.clone(), links), node.stage().subscribe());
    let (seats, mut last_warning) = (
        Seats::new(net::files::besides_callers(node.config(), node.config().neighbours)),
        None::<Instant>,
    );
    let mut warn = |what: String| {
        if last_warning.is_none_or(|last| last.elapsed() > WARN_EVERY) {
            last_warning = Some(Instant::now());
            tracing::warn!("node {} {what}", node.peer().id);
        }
    };
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = stage.wait_for(|stage| *stage == Stage::Closing) => return,
        };
        let stream = match accepted {
            Ok((stream, _)) => stream,
            Err(error) => {
                warn(format!("cannot accept a connection: {error}"));
                // Most likely out of file descriptors, and trying again at once would only spin.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let on_shortage = |limit| {
            node.metrics().connections_shed.inc();
            let cure =
                if limit == limits::CONNECTIONS { "" } else { "; `ulimit -n` allows no more" };
            warn(format!("is at the limit of {limit} connections, and closes idle ones{cure}"));
        };
        let Some(ticket) = seats.take(on_shortage).await else { continue };
        let (node, routes, tls) = (node.clone(), routes.clone(), tls.clone());
        tokio::spawn(async move {
            tokio::select! {
                biased;
                ended = serve_connection(stream, &ticket.seat, node, routes, tls) => {
                    if let Err(error) = ended {
                        tracing::debug!(%error, "a connection ended");
                    }
                }
                () = ticket.seat.told_to_go() => {}
            }
            drop(ticket);
        });
    }
}

async fn serve_connection(
    stream: TcpStream,
    seat: &Arc<Seat>,
    node: Arc<Node>,
    mut routes: axum::Router,
    tls: Option<Acceptor>,
) -> io::Result<()> {
    net::tune(&stream)?;
    let mut first = [0];
    stream.peek(&mut first).await?;
    let (mut socket, mut role): (Box<dyn Socket>, _) = (Box::new(stream), Role::Node);
    match tls {
        Some(tls) if first == [HANDSHAKE] => {
            let (plain, certified) = timeout(limits::STALL, Box::pin(tls.accept(socket))).await??;
            let mut plain = BufReader::with_capacity(1, plain);
            first = [*plain.fill_buf().await?.first().ok_or(io::ErrorKind::UnexpectedEof)?];
            (socket, role) = (Box::new(plain), certified);
        }
        Some(_) if first[0].is_ascii_alphabetic() => {
            (routes, role) = (http::demand_tls(), Role::Stranger)
        }
        Some(_) => return Err(io::Error::other("the caller does not use TLS")),
        None => {}
    }
    // HTTP begins with a method's name, and tarpc with the top byte of a length.
    let is_http = first[0].is_ascii_alphabetic();
    let socket =
        Box::new(Watched::new(socket, seat.clone(), node.budget().replies.clone(), is_http));
    if is_http {
        Box::pin(http::serve(socket, routes, role, seat)).await
    } else {
        net::server::serve(socket, Service(node, role), seat).await
    }
}
