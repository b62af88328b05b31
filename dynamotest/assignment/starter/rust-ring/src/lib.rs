//! A small Dynamo. README.md is the handout. You write `clock`, `server` and `ring::server`.

pub mod clock;
pub mod launcher;
pub mod ring;
pub mod rpc;
pub mod server;
