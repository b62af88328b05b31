//! The product from outside: the real binary, HTTP, raw sockets and limits.

mod aborts;
mod alerts;
mod backups;
mod bounds;
mod browser;
mod certificates;
mod cli;
mod costs;
mod damage;
mod disk;
mod faults;
mod features;
mod fixtures;
mod fuzz;
mod hosts;
mod http;
mod kills;
mod limits;
mod logs;
mod many;
mod members;
mod once;
mod paths;
mod processes;
mod reaping;
mod replies;
mod restores;
mod ring;
mod service;
mod shell;
#[path = "../../benches/compare/slow_disks/mod.rs"]
mod slow_disks;
mod space;
mod stalls;
mod stock_tarpc;
mod stranded;
mod upgrade;
mod waiting;
mod wire;
mod zones;

use mydynamo::VectorClock;

const DYNAMO: &str = env!("CARGO_BIN_EXE_dynamo");
const MIB: usize = 1 << 20;

fn address(port: u16) -> String {
    format!("127.0.0.1:{port}")
}

fn client(port: u16) -> mydynamo::Client {
    mydynamo::Client::new(&address(port)).unwrap()
}

fn clock(text: &str) -> VectorClock {
    text.parse().unwrap()
}
