//! Reads the configuration and starts the nodes. You need not change this file.

use std::io;

use futures::StreamExt;
use tarpc::{
    server::{BaseChannel, Channel},
    tokio_serde::formats::Bincode,
};
use tokio::net::TcpListener;

use crate::{
    rpc::{Dynamo, Peer},
    server::Server,
};

pub struct Config {
    /// With 0, each node takes any free port, as the tests do.
    pub starting_port: u16,
    pub r_value: usize,
    pub w_value: usize,
    pub cluster_size: usize,
}

impl Config {
    pub fn load(path: &str) -> Result<Config, String> {
        let ini = ini::Ini::load_from_file(path).map_err(|error| error.to_string())?;
        let number = |key: &str, most: usize| {
            let value = ini.get_from(Some("mydynamo"), key).and_then(|text| text.parse().ok());
            let cure = format!("set {key} to a number from 1 to {most}, under [mydynamo]");
            value.filter(|number| (1..=most).contains(number)).ok_or(cure)
        };
        let cluster_size = number("cluster_size", 1000)?;
        Ok(Config {
            starting_port: number("starting_port", 65536 - cluster_size)? as u16,
            r_value: number("r_value", cluster_size)?,
            w_value: number("w_value", cluster_size)?,
            cluster_size,
        })
    }
}

/// Starts every node in the background. Each has its preference list before it serves a call.
pub async fn launch(config: &Config) -> io::Result<Vec<Peer>> {
    let (mut listeners, mut nodes) = (Vec::new(), Vec::new());
    for index in 0..config.cluster_size {
        let listener = listen(config, index).await?;
        nodes.push(Peer { id: index.to_string(), address: listener.local_addr()?.to_string() });
        listeners.push(listener);
    }
    for (index, listener) in listeners.into_iter().enumerate() {
        start(config, &nodes, index, listener);
    }
    Ok(nodes)
}

/// Starts one node in the background. The others are other processes, which may not run yet.
pub async fn launch_one(config: &Config, index: usize) -> io::Result<Peer> {
    let peer = |index: usize| Peer { id: index.to_string(), address: address(config, index) };
    let nodes: Vec<Peer> = (0..config.cluster_size).map(peer).collect();
    start(config, &nodes, index, listen(config, index).await?);
    Ok(peer(index))
}

fn address(config: &Config, index: usize) -> String {
    let port = if config.starting_port == 0 { 0 } else { config.starting_port + index as u16 };
    format!("127.0.0.1:{port}")
}

async fn listen(config: &Config, index: usize) -> io::Result<TcpListener> {
    let address = address(config, index);
    let listener = TcpListener::bind(&address).await;
    listener.map_err(|error| io::Error::other(format!("{address}: {error}")))
}

fn start(config: &Config, nodes: &[Peer], index: usize, listener: TcpListener) {
    let preference_list = [&nodes[index..], &nodes[..index]].concat();
    let server = Server::new(index.to_string(), config.r_value, config.w_value, preference_list);
    tokio::spawn(serve(listener, server));
}

/// Every call runs in a task of its own, so a node's calls can overlap.
async fn serve(listener: TcpListener, server: Server) {
    loop {
        let Ok((socket, _)) = listener.accept().await else { continue };
        let _ = socket.set_nodelay(true);
        let transport = tarpc::serde_transport::Transport::from((socket, Bincode::default()));
        let calls = BaseChannel::with_defaults(transport).execute(server.clone().serve());
        tokio::spawn(calls.for_each(async |call| drop(tokio::spawn(call))));
    }
}
