//! The product from outside: the real binary, HTTP, raw sockets and limits.

mod browser;
mod cli;
mod disk;
mod features;
mod fuzz;
mod hosts;
mod http;
mod limits;
mod once;
mod processes;
mod replies;
mod ring;
mod stock_tarpc;
mod upgrade;
mod wire;

use mydynamo::VectorClock;

const DYNAMO: &str = env!("CARGO_BIN_EXE_dynamo");
const MIB: usize = 1 << 20;

fn clock(text: &str) -> VectorClock {
    text.parse().unwrap()
}
