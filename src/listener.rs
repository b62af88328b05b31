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
        slots::{Slot, Slots},
        tls::{Acceptor, HANDSHAKE},
    },
    node::Node,
    rpc::{Role, Service},
    text,
    throttle::Throttle,
};

/// Logs what happens at a node's port. A flood of connections must not become a flood of lines.
struct PortLog {
    node: String,
    began: Instant,
    throttle: Throttle,
}

impl PortLog {
    fn warn(&self, what: String) {
        if self.throttle.admits_once(self.began.elapsed(), &what) {
            tracing::warn!("node {} {}", self.node, text::printable(what));
        }
    }
}

/// Accepts connections until the node is closing.
pub async fn serve(listener: TcpListener, node: Arc<Node>, tls: Option<Acceptor>, links: Links) {
    let (routes, mut stage) = (http::routes(node.clone(), links), node.stage().subscribe());
    let slots = Slots::new(net::files::besides_callers(node.config(), node.config().neighbours));
    let log = Arc::new(PortLog {
        node: node.peer().id().into(),
        began: Instant::now(),
        throttle: Throttle::default(),
    });
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = stage.wait_for(|stage| *stage == Stage::Closing) => return,
        };
        let stream = match accepted {
            Ok((stream, _)) => stream,
            Err(error) => {
                log.warn(format!("cannot accept a connection: {error}"));
                // Most likely out of file descriptors, and trying again at once would only spin.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let on_shortage = |limit| {
            node.metrics().connections_shed.inc();
            let cure =
                if limit == limits::CONNECTIONS { "" } else { "; `ulimit -n` allows no more" };
            log.warn(format!("is at the limit of {limit} connections, and closes idle ones{cure}"));
        };
        let Some(ticket) = slots.take(on_shortage).await else { continue };
        let (node, routes, tls, log) = (node.clone(), routes.clone(), tls.clone(), log.clone());
        tokio::spawn(async move {
            tokio::select! {
                biased;
                ended = serve_connection(stream, &ticket.slot, node, routes, tls, &log) => {
                    if let Err(error) = ended {
                        tracing::debug!(%error, "a connection ended");
                    }
                }
                () = ticket.slot.told_to_go() => {}
            }
            drop(ticket);
        });
    }
}

async fn serve_connection(
    stream: TcpStream,
    slot: &Arc<Slot>,
    node: Arc<Node>,
    mut routes: axum::Router,
    tls: Option<Acceptor>,
    log: &PortLog,
) -> io::Result<()> {
    net::tune(&stream)?;
    let caller = stream.peer_addr()?.ip();
    let refuse = |cause: &str| log.warn(format!("refuses a caller at {caller}: {cause}"));
    let mut first = [0];
    // A health check may only connect.
    if stream.peek(&mut first).await? == 0 {
        return Ok(());
    }
    let (mut socket, mut role): (Box<dyn Socket>, _) = (Box::new(stream), Role::Node);
    match tls {
        Some(tls) if first == [HANDSHAKE] => {
            let accepted = timeout(limits::STALL, Box::pin(tls.accept(socket))).await?;
            match &accepted {
                // rustls gives its own errors this kind. The others are of the connection.
                Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                    refuse(&format!("a certificate is not accepted, or TLS has failed: {error}"));
                }
                Ok((_, Role::Stranger)) => refuse("its certificate has none of the client_names"),
                _ => {}
            }
            let (plain, certified) = accepted?;
            let mut plain = BufReader::with_capacity(1, plain);
            first = [*plain.fill_buf().await?.first().ok_or(io::ErrorKind::UnexpectedEof)?];
            (socket, role) = (Box::new(plain), certified);
        }
        Some(_) if first[0].is_ascii_alphabetic() => {
            refuse("it does not use TLS");
            (routes, role) = (http::demand_tls(), Role::Stranger)
        }
        Some(_) => {
            refuse("it does not use TLS");
            return Ok(());
        }
        None => {}
    }
    // HTTP begins with a method's name, and tarpc with the top byte of a length.
    let is_http = first[0].is_ascii_alphabetic();
    let socket =
        Box::new(Watched::new(socket, slot.clone(), node.budget().replies.clone(), is_http));
    if is_http {
        Box::pin(http::serve(socket, routes, role, slot)).await
    } else {
        net::server::serve(socket, Service(node, role), slot).await
    }
}
