//! A client that uses nothing of mydynamo, only tarpc. With a cluster running:
//! `cargo run --example stock_client -- 127.0.0.1:8080`.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use tarpc::{context, serde_transport::tcp, tokio_serde::formats::Bincode};

type Clock = HashMap<String, u64>;

/// The encoding goes by position, so the first methods are enough.
#[tarpc::service]
trait Dynamo {
    async fn put(key: String, context: Clock, value: Vec<u8>) -> Result<PutReply, Error>;
    async fn get(key: String) -> Result<GetReply, Error>;
}

#[derive(Debug, Serialize, Deserialize)]
struct PutReply {
    context: Clock,
    acks: u32,
    required: u32,
}

#[derive(Debug, Serialize, Deserialize)]
struct GetReply {
    entries: Vec<(Clock, Vec<u8>)>,
    context: Clock,
    acks: u32,
    required: u32,
}

#[derive(Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{self:?}")]
enum Error {
    Stale,
    Crashed,
    Invalid(String),
    TooLarge(String),
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:8080".into());
    println!("{}", greet(&address).await?);
    Ok(())
}

pub async fn greet(address: &str) -> Result<String, Box<dyn std::error::Error>> {
    let transport = tcp::connect(address, Bincode::default).await?;
    let client = DynamoClient::new(Default::default(), transport).spawn();

    let before = client.get(context::current(), "greeting".into()).await??;
    client.put(context::current(), "greeting".into(), before.context, b"hello".into()).await??;
    let (clock, value) = &client.get(context::current(), "greeting".into()).await??.entries[0];
    Ok(format!("{} {clock:?}", String::from_utf8_lossy(value)))
}
