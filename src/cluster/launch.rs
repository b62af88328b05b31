//! Putting one node together from its disk, its certificates and its port.

use std::{
    net::TcpListener,
    sync::{Arc, Weak},
    time::Duration,
};

use super::{events, neighbours::Neighbours};
use crate::{
    Config, Error, Peer, Result,
    base::Environment,
    files,
    net::{Links, TokioHost, tls::Identity},
    node::Node,
    ring::Joining,
    storage::{DiskStorage, MemoryStorage},
    text,
};

const DAY: Duration = Duration::from_secs(24 * 3600);

/// Why a node did not start.
pub struct Refusal {
    pub error: Error,
    pub has_left: bool,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Refusal {
        Refusal { error, has_left: false }
    }
}

pub fn open_disk(config: &Config, me: &Peer) -> Result<Option<Arc<DiskStorage>>> {
    config
        .disk
        .as_ref()
        .map(|settings| DiskStorage::open(config, settings, &me.id).map(Arc::new))
        .transpose()
        .map_err(|error| with_salvage_advice(error, me))
}

/// What keeps a node from opening its store is an error of the disk, or of the operator.
fn with_salvage_advice(error: Error, me: &Peer) -> Error {
    let Error::Io(cause) = error else { return error };
    Error::Io(format!(
        "{cause}. If the files are damaged, `dynamo salvage --node {}` with this configuration sets them aside, and saves what it can",
        text::shell_word(&me.id)
    ))
}

/// The first release did not note a ring's size. But a folder beyond its last node shows a larger one.
fn check_no_folder_is_left_out(config: &Config) -> Result<()> {
    let size = config.nodes.len();
    match config.disk.as_ref().map(|disk| disk.folder_of(&size.to_string())) {
        Some(folder) if files::is_there(&folder).unwrap_or(true) => Err(Error::Config(format!(
            "{} is the folder of one more node than the {size} of the configuration, and may have the only copies of keys; set cluster_size or nodes as it was, or move that folder away",
            folder.display()
        ))),
        _ => Ok(()),
    }
}

async fn warn_before_expiry(identity: Identity) {
    loop {
        identity.renewal_warning().iter().for_each(|warning| tracing::warn!("{warning}"));
        tokio::time::sleep(DAY).await;
    }
}

pub async fn launch(
    mut config: Config,
    me: Peer,
    joining: Option<Joining>,
    listener: TcpListener,
    disk: Option<Arc<DiskStorage>>,
    neighbours: Neighbours,
) -> Result<Weak<Node>, Refusal> {
    config
        .allow_crash
        .get_or_insert(listener.local_addr().is_ok_and(|address| address.ip().is_loopback()));
    let listener = tokio::net::TcpListener::from_std(listener).map_err(cannot_start)?;
    let identity = config
        .tls_dir
        .as_ref()
        .map(|folder| Identity::load(folder, &format!("node-{}", me.id)))
        .transpose()?;
    let acceptor = identity
        .as_ref()
        .map(|identity| identity.acceptor(&me.address, config.client_names.clone()))
        .transpose()?;
    let connector = identity.as_ref().map(Identity::connector).transpose()?;
    let environment = Environment {
        host: Arc::new(TokioHost::default()),
        transport: neighbours.transport(Links::new(connector.clone())),
        storage: match disk {
            Some(disk) => disk,
            None => Arc::new(MemoryStorage::new(config.ring.is_some())),
        },
    };
    config.neighbours = neighbours.count();
    let node = Node::start(config, me.clone(), environment).await;
    let node = node.map_err(|error| with_salvage_advice(error, &me))?;
    if node.has_data_of_an_unknown_ring() {
        check_no_folder_is_left_out(node.config())?;
    }
    if let Some(identity) = identity {
        node.metrics().certificate_expiry.set(identity.expires() as i64);
        tokio::spawn(warn_before_expiry(identity));
    }
    tokio::spawn(crate::listener::serve(listener, node.clone(), acceptor, Links::new(connector)));
    neighbours.admit_to(&node);
    let introduced = node.introduce(joining.as_ref()).await;
    introduced.map_err(|error| Refusal { error, has_left: node.has_left() })?;
    tokio::spawn(events::log_changes(node.clone()));
    Ok(Arc::downgrade(&node))
}

pub fn cannot_start(cause: impl std::fmt::Display) -> Error {
    Error::Io(format!("cannot start a node: {cause}"))
}
