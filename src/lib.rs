//! A Dynamo key-value store to learn from, teach with and run.
//!
//! ```
//! use mydynamo::{Cluster, Config, VectorClock};
//!
//! # #[tokio::main] async fn main() -> mydynamo::Result<()> {
//! let cluster = Cluster::start(Config::new(3, 1, 1)?).await?;
//! cluster.node(0).put("cart", &VectorClock::new(), "milk").await?;
//! cluster.node(0).gossip().await?;
//! assert_eq!(cluster.node(2).get("cart").await?.entries[0].value, "milk");
//! # Ok(()) }
//! ```
//!
//! # The source, from the inside out
//!
//! Each layer imports only from those listed before it.
//!
//! | modules | job |
//! |---|---|
//! | `causality` | clocks, versions and pending lists: pure data and functions |
//! | `ring` | membership, placement and Merkle trees: also pure |
//! | `api`, `status`, `error`, `limits`, `config` | what users send, receive and set |
//! | `storage` | one atomic update of a key, in memory or on disk |
//! | `node` | put, get and gossip, with no sockets, files or wall clock |
//! | `rpc`, `net`, `http`, `client` | the tarpc service, connections and framing |
//! | `cluster`, `cli` | starting nodes, and the `dynamo` command |

#![cfg_attr(not(feature = "unstable"), warn(missing_docs))]
#![forbid(unsafe_code)]

mod address;
mod api;
mod causality;
mod cli;
mod client;
mod cluster;
mod config;
mod encoding;
mod error;
#[cfg(any(test, feature = "unstable"))]
mod fuzz;
mod http;
mod limits;
mod load;
mod net;
mod node;
mod ring;
mod rpc;
mod status;
mod storage;
mod text;

pub use api::{Entry, GetReply, GossipReply, KeyPage, Peer, PeerReport, PutReply, Quorum, Quorums};
pub use causality::VectorClock;
pub use client::{Client, LastWriteWins, Resolver, SetUnion};
pub use cluster::Cluster;
pub use config::Config;
pub use error::{Error, Result};
pub use rpc::{DynamoClient, Json};
pub use status::{HeldVersion, MemberStatus, Placement, RingStatus, Status, Traffic};

#[doc(hidden)]
pub use cli::run_command;

/// The node's insides, for `dynamotest`. **Anything here may change in any release.**
#[cfg(feature = "unstable")]
#[doc(hidden)]
pub mod unstable {
    pub use crate::{
        causality::{Record, Version, Versions, Write},
        client::{greet_as_a_peer, wary_client},
        encoding::{decode as decode_message, encode_into as encode_message},
        fuzz::fuzz,
        http::{
            dashboard::{VERSION_CSS, VERSION_JS},
            guard::{PAGE_POLICY, check_same_site, protect_response},
        },
        load::*,
        net::ports::Ports,
        node::{Environment, Host, Joining, Node, Transport, message::*},
        ring::{roster::Roster, table::Table},
        storage::*,
        text::*,
    };

    pub fn request_timeout(config: &crate::Config) -> std::time::Duration {
        config.request_timeout
    }
}
