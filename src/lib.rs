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
//! Each module imports only those that are named before it, and a test keeps it so.
//!
//! | modules | job |
//! |---|---|
//! | `error`, `text`, `encoding`, `limits`, `files`, `throttle` | errors, safe text, bincode, bounds, and helpers for files and logs |
//! | `memory` | room for requests, replies and queues |
//! | `causality` | clocks, versions and pending lists: pure data and functions |
//! | `api`, `address`, `placement`, `status`, `config` | what users send, receive and set, and who owns a key |
//! | `storage`, `store` | one atomic update of a key, in memory or on disk, and counts over all keys |
//! | `protocol` | what nodes say to each other |
//! | `base` | what both modes use, with no sockets, files or wall clock |
//! | `course`, `ring` | the two modes, which know nothing of each other |
//! | `node` | choosing the mode |
//! | `rpc`, `net`, `client`, `http` | the tarpc service, connections, and the two APIs |
//! | `listener`, `cluster`, `cli` | a node's port, starting nodes, and the `dynamo` command |

#![cfg_attr(not(feature = "unstable"), warn(missing_docs))]
#![forbid(unsafe_code)]

mod address;
mod api;
mod base;
mod causality;
mod cli;
mod client;
mod cluster;
mod config;
mod course;
mod encoding;
mod error;
mod files;
mod http;
mod limits;
mod listener;
mod memory;
mod net;
mod node;
mod placement;
mod protocol;
mod ring;
mod rpc;
mod status;
mod storage;
mod store;
mod text;
mod throttle;

pub use api::{Entry, GetReply, GossipReply, KeyPage, Peer, PeerReport, PutReply, Quorum, Quorums};
pub use causality::{VectorClock, WriteId};
pub use client::{Client, LastWriteWins, Resolver, SetUnion};
pub use cluster::Cluster;
pub use config::Config;
pub use error::{Error, Result};
pub use rpc::{DynamoClient, Json};
pub use status::{
    FeatureStatus, HeldVersion, MemberStatus, Placement, RingStatus, Status, Traffic, ZoneStatus,
};

#[doc(hidden)]
pub use cli::run_command;

/// The node's insides, for `dynamotest` and our tests. **Anything here may change in any release.**
#[cfg(feature = "unstable")]
#[doc(hidden)]
pub mod unstable {
    pub use crate::{
        base::{Environment, Host, Transport},
        causality::{Actors, Draft, Issued, Record, Version, Versioning, Versions, Write},
        cli::{JOIN_VARIABLE, NODE_VARIABLE, load::*},
        client::{attempts::*, client_with_reply_limit, greet_as_a_peer},
        encoding::{decode as decode_message, encode_into as encode_message, hash as hash_message},
        http::{
            dashboard::SHARED_FILES,
            guard::{PAGE_POLICY, check_same_site, protect_response},
        },
        listener::serve as serve_port,
        memory::machine::free_memory,
        net::{
            Links, TokioHost,
            codec::{ClientCodec, Incoming, ServerCodec},
            ports::Ports,
        },
        node::Node,
        placement::{merkle::Branch, roster::Roster, table::Table},
        protocol::*,
        ring::Joining,
        rpc::{Dynamo, DynamoRequest, DynamoResponse, Role, Service},
        storage::*,
        text::*,
    };

    /// As `serve --moved`.
    pub fn with_moved(mut config: crate::Config) -> crate::Config {
        config.has_moved = true;
        config
    }

    /// As `serve --zone`, with the zones of the founders in turn.
    pub fn with_zone_for(config: crate::Config, newcomer: usize) -> crate::Config {
        config.with_zone_for(newcomer)
    }

    pub fn zone(config: &crate::Config) -> Option<&str> {
        config.zone.as_deref()
    }

    pub fn request_timeout(config: &crate::Config) -> std::time::Duration {
        config.request_timeout
    }
}
