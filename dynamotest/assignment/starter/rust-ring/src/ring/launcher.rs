//! Starts the nodes of a ring. You need not change this file.

use std::io;

use futures::StreamExt;
use tarpc::{
    server::{BaseChannel, Channel},
    tokio_serde::formats::Bincode,
};
use tokio::net::TcpListener;

use super::{Quorums, rpc::Ring, server::RingServer};
use crate::{launcher::Config, rpc::Peer};

/// The file's N, or 0 if it has no `mode=ring`.
pub fn n_value(path: &str) -> Result<usize, String> {
    let ini = ini::Ini::load_from_file(path).map_err(|error| error.to_string())?;
    if ini.get_from(Some("mydynamo"), "mode") != Some("ring") {
        return Ok(0);
    }
    let value = ini.get_from(Some("mydynamo"), "n_value").and_then(|text| text.parse().ok());
    value.filter(|n| *n > 0).ok_or("set n_value to a number from 1 on, under [mydynamo]".into())
}

/// Starts all founders in the background, or only the node in `DYNAMO_NODE`. With `DYNAMO_JOIN=0` as
/// well, that node is a newcomer, and knows only node 0.
pub async fn launch(config: &Config, n: usize) -> io::Result<Vec<Peer>> {
    let number_in = |name| std::env::var(name).ok().and_then(|text| text.parse::<usize>().ok());
    let peer = |number: usize| Peer {
        id: number.to_string(),
        address: format!("127.0.0.1:{}", usize::from(config.starting_port) + number),
    };
    let one_or_all = |name| number_in(name).map_or(0..config.cluster_size, |one| one..one + 1);
    let mut started = Vec::new();
    for index in one_or_all("DYNAMO_NODE") {
        let others = one_or_all("DYNAMO_JOIN").filter(|other| *other != index);
        let nodes = [index].into_iter().chain(others).map(peer).collect();
        let server = RingServer::new(Quorums { n, r: config.r_value, w: config.w_value }, nodes);
        let address = peer(index).address;
        let listener = TcpListener::bind(&address).await;
        let listener = listener.map_err(|error| io::Error::other(format!("{address}: {error}")))?;
        tokio::spawn(serve(listener, server));
        started.push(peer(index));
    }
    Ok(started)
}

/// Every call runs in a task of its own, so a node's calls can overlap.
async fn serve(listener: TcpListener, server: RingServer) {
    loop {
        let Ok((socket, _)) = listener.accept().await else { continue };
        let _ = socket.set_nodelay(true);
        let transport = tarpc::serde_transport::Transport::from((socket, Bincode::default()));
        let calls = BaseChannel::with_defaults(transport).execute(server.clone().serve());
        tokio::spawn(calls.for_each(async |call| drop(tokio::spawn(call))));
    }
}
