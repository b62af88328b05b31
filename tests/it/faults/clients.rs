//! The ways in which an application reaches a ring.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use mydynamo::{Client, VectorClock};
use serde_json::Value;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

/// Shorter than a freeze or a stall, so that a request is sent again while the first still waits.
const HTTP_TIMEOUT: Duration = Duration::from_millis(400);

pub enum AnyClient {
    /// Of one node, which never tries again, or of the whole ring, which does so by itself.
    Rpc(Client),
    /// The addresses of all nodes. After a failure it sends the same request to the next.
    Http(Vec<String>),
}

impl AnyClient {
    /// The values and their context, or `None` after a failure.
    pub async fn get(&self, key: &str) -> Option<(Vec<String>, VectorClock)> {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        match self {
            AnyClient::Rpc(client) => {
                let read = client.get(key).await.ok()?;
                Some((read.entries.iter().map(|entry| text(&entry.value)).collect(), read.context))
            }
            AnyClient::Http(nodes) => {
                let head = format!("GET /kv/{key}?format=json HTTP/1.1\r\n");
                let read = send_to_any(nodes, &head, "").await?;
                let value = |entry: &Value| {
                    text(&BASE64_STANDARD.decode(entry["value_base64"].as_str().unwrap()).unwrap())
                };
                let values = read["entries"].as_array().unwrap().iter().map(value).collect();
                Some((values, read["context"].as_str().unwrap().parse().unwrap()))
            }
        }
    }

    /// Puts the value, or deletes if there is none. Returns whether that was acknowledged.
    pub async fn write(&self, key: &str, context: &VectorClock, value: Option<&str>) -> bool {
        match (self, value) {
            (AnyClient::Rpc(client), Some(value)) => client.put(key, context, value).await.is_ok(),
            (AnyClient::Rpc(client), None) => client.delete(key, context).await.is_ok(),
            (AnyClient::Http(nodes), value) => {
                let method = if value.is_some() { "PUT" } else { "DELETE" };
                let id: u64 = rand::random();
                let head = format!(
                    "{method} /kv/{key} HTTP/1.1\r\n\
                     X-Dynamo-Context: {context}\r\nIdempotency-Key: {id}\r\n"
                );
                send_to_any(nodes, &head, value.unwrap_or_default()).await.is_some()
            }
        }
    }
}

async fn send_to_any(nodes: &[String], head: &str, body: &str) -> Option<Value> {
    let first = rand::random_range(0..nodes.len());
    for node in nodes.iter().cycle().skip(first).take(nodes.len()) {
        if let Ok(Some(reply)) = timeout(HTTP_TIMEOUT, send(node, head, body)).await {
            return Some(reply);
        }
    }
    None
}

/// The JSON of a reply with status 200.
async fn send(node: &str, head: &str, body: &str) -> Option<Value> {
    let length = body.len();
    let request = format!(
        "{head}Host: {node}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n{body}"
    );
    let (mut socket, mut reply) = (TcpStream::connect(node).await.ok()?, String::new());
    socket.write_all(request.as_bytes()).await.ok()?;
    socket.read_to_string(&mut reply).await.ok()?;
    let (_, json) = reply.strip_prefix("HTTP/1.1 200")?.split_once("\r\n\r\n")?;
    serde_json::from_str(json).ok()
}
