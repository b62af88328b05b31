//! The product from outside: the real binary, HTTP, raw sockets and limits.

mod aborts;
mod browser;
mod cli;
mod disk;
mod faults;
mod features;
mod fuzz;
mod hosts;
mod http;
mod limits;
mod once;
mod processes;
mod replies;
mod ring;
#[path = "../../benches/compare/slow_disks/mod.rs"]
mod slow_disks;
mod stalls;
mod stock_tarpc;
mod upgrade;
mod wire;

use mydynamo::VectorClock;

const DYNAMO: &str = env!("CARGO_BIN_EXE_dynamo");
const MIB: usize = 1 << 20;

fn clock(text: &str) -> VectorClock {
    text.parse().unwrap()
}
