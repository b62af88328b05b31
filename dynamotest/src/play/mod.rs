//! Playing a script in some world, and writing down what happened.

mod contexts;
mod expectations;
mod http;
mod player;
mod relayed;
mod sockets;
mod transcript;
mod world;

pub use contexts::Contexts;
pub use expectations::{Unmet, checks};
pub use http::{answers_http, is_our_node};
pub use player::{Player, play};
pub use relayed::{Relayed, play_on};
pub use sockets::{Manners, Probe, Protocol, Sockets};
pub use transcript::{Played, Reply, Request, Transcript, outcome};
pub use world::World;
