//! Playing a script in some world, and writing down what happened.

mod bulk;
mod contexts;
mod expectations;
mod http;
mod player;
mod relayed;
mod ring;
mod ring_rpc;
mod sockets;
mod transcript;
mod world;

pub use bulk::{in_plain_calls, order_of};
pub use contexts::Contexts;
pub use expectations::{Unmet, checks, is_met};
pub use http::{answers_http, is_our_node};
pub use player::{Player, play};
pub use relayed::{Relayed, play_on};
pub use ring::{RingReply, Shares};
pub use sockets::{Manners, Probe, Protocol, Sockets};
pub use transcript::{Played, QUORUM, Reply, Request, Transcript, outcome};
pub use world::World;
