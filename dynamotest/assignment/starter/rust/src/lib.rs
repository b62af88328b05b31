//! A small Dynamo. README.md is the handout. You write `clock` and `server`.

pub mod clock;
pub mod launcher;
pub mod rpc;
pub mod server;
