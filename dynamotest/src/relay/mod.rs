//! Relays between the nodes of a real cluster, which show their messages and can hold or lose them.
//!
//! There is one relay for each ordered pair of nodes. Node 0's preference list names, in place of
//! node 2, a port of ours; whatever connects there is node 0 calling node 2. So the nodes can be
//! written in any language, and need no library of ours.
//!
//! On a real connection no single message can vanish: the bytes after it would make no sense. So a
//! relay loses a message by ending its connection, and makes a peer silent by holding messages.
//!
//! | file | job |
//! |---|---|
//! | `frame`, `framing`, `values` | a message, telling it from the next, and finding the script's values in it |
//! | `switchboard` | what is cut or held, and so what becomes of each message |
//! | `connection` | carrying one connection's messages |
//! | `traffic` | the record of it all |

mod connection;
mod frame;
mod framing;
mod switchboard;
#[cfg(test)]
mod tests;
mod traffic;
mod values;

use std::{collections::BTreeMap, io, sync::Arc};

use mydynamo::Peer;
use tokio::{net::TcpListener, task::JoinSet};

pub use switchboard::{Held, Switchboard};
pub use traffic::{Message, Traffic, Trouble};
pub use values::LARGE_BYTES;

use crate::script::Script;

/// Dropping this closes every relay.
pub struct Relays {
    pub board: Arc<Switchboard>,
    /// By caller and callee. A node's address for itself is its own.
    addresses: BTreeMap<(usize, usize), String>,
    nodes: usize,
    _listeners: JoinSet<()>,
}

impl Relays {
    /// Each relay connects to one of `nodes`, whatever is sent to it.
    pub async fn open(nodes: &[String], script: &Script) -> io::Result<Relays> {
        let board = Arc::new(Switchboard::new(script));
        let (mut addresses, mut listeners) = (BTreeMap::new(), JoinSet::new());
        for (callee, target) in nodes.iter().enumerate() {
            addresses.insert((callee, callee), target.clone());
            for caller in (0..nodes.len()).filter(|caller| *caller != callee) {
                let listener = TcpListener::bind("127.0.0.1:0").await?;
                addresses.insert((caller, callee), listener.local_addr()?.to_string());
                let relay = connection::Relay {
                    board: board.clone(),
                    caller,
                    callee,
                    target: target.clone(),
                };
                listeners.spawn(relay.serve(listener));
            }
        }
        Ok(Relays { board, addresses, nodes: nodes.len(), _listeners: listeners })
    }

    pub fn preference_list(&self, node: usize) -> Vec<Peer> {
        let peer = |other: usize| Peer::new(other.to_string(), &self.addresses[&(node, other)]);
        (node..self.nodes).chain(0..node).map(peer).collect()
    }
}
