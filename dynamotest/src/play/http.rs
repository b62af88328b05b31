//! The assignment's calls, and `recover`, over HTTP to a server in any language.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{Method, StatusCode, header};
use hyper_util::rt::TokioIo;
use mydynamo::{Entry, Error, GetReply, Peer, PutReply, Result, VectorClock, unstable::preview};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use tokio::net::TcpStream;

use super::transcript::{Reply, Request};

/// The most that a reply may take. Scripts write little, so anything near it is junk.
pub const REPLY_BYTES: usize = 1 << 20;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

pub async fn call(address: &str, request: Request) -> Result<Reply> {
    let key_path = |key: &str| format!("/kv/{}", utf8_percent_encode(key, ESCAPED));
    let post = async |path: &str| {
        send(address, Method::POST, path, None, Bytes::new()).await.map(|_| Reply::Done)
    };
    match request {
        Request::Write { key, context, value: Some(value), .. } => {
            let body = send(address, Method::PUT, &key_path(&key), Some(context), value).await?;
            let written = |json: Value| {
                PutReply { context: clock(&json["context"])?, acks: 0, required: 0 }.into()
            };
            read_json(&body, written).map(Reply::Written)
        }
        Request::Get { key, .. } => {
            let path = key_path(&key) + "?format=json";
            read_json(&send(address, Method::GET, &path, None, Bytes::new()).await?, entries)
                .map(Reply::Read)
        }
        Request::Crash { seconds } => post(&format!("/crash?seconds={seconds}")).await,
        Request::Recover => post("/recover").await,
        Request::Gossip => post("/gossip").await,
        _ => Err(Error::Invalid("this step is not one of the assignment's calls".into())),
    }
}

pub async fn send_preference_list(address: &str, nodes: &[Peer]) -> Result<()> {
    let nodes = nodes.iter().map(|node| json!({ "id": node.id(), "address": node.address() }));
    let body = Value::from_iter(nodes).to_string().into();
    send(address, Method::PUT, "/preference_list", None, body).await.map(drop)
}

/// Whether an HTTP server is there. Most answer this request themselves, whatever their handlers do.
pub async fn answers_http(address: &str) -> bool {
    let reply = send(address, Method::OPTIONS, "*", None, Bytes::new()).await;
    !matches!(reply, Err(Error::Unreachable(_)))
}

/// One request on a connection of its own, which the simplest servers can serve.
async fn send(
    address: &str,
    method: Method,
    path: &str,
    context: Option<VectorClock>,
    body: Bytes,
) -> Result<Bytes> {
    let mut request = hyper::Request::builder().uri(path).header(header::HOST, address);
    if method != Method::GET {
        request = request.header(header::CONTENT_LENGTH, body.len());
        let is_json = path == "/preference_list";
        let kind = if is_json { "application/json" } else { "application/octet-stream" };
        request = request.header(header::CONTENT_TYPE, kind);
    }
    if let Some(context) = context {
        // Ids go back exactly as they came, since the server may know of no escapes.
        let pairs: Vec<String> =
            context.iter().map(|(id, counter)| format!("{id}:{counter}")).collect();
        request = request.header("X-Dynamo-Context", pairs.join(",").into_bytes());
    }
    let request = request.method(method).header(header::CONNECTION, "close").body(Full::new(body));
    let exchange = async {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let mut builder = hyper::client::conn::http1::Builder::new();
        let (mut sender, connection) =
            builder.title_case_headers(true).handshake(TokioIo::new(stream)).await?;
        let reply = async move {
            let (head, body) = sender.send_request(request?).await?.into_parts();
            Ok((head.status, Limited::new(body, REPLY_BYTES).collect().await?.to_bytes()))
        };
        tokio::join!(reply, connection).0
    };
    let unreachable = |cause: Box<dyn std::error::Error + Send + Sync>| {
        Error::Unreachable(format!("{address}: {cause}"))
    };
    match exchange.await.map_err(unreachable)? {
        (status, body) if status.is_success() => Ok(body),
        (StatusCode::CONFLICT, _) => Err(Error::Stale),
        (StatusCode::SERVICE_UNAVAILABLE, _) => Err(Error::Crashed),
        (status, body) => Err(Error::Invalid(format!("HTTP {status}: {}", preview(body)))),
    }
}

fn read_json<T>(body: &[u8], read: impl FnOnce(Value) -> Option<T>) -> Result<T> {
    let wrong =
        || Error::Invalid(format!("the reply is not the JSON of the handout: {}", preview(body)));
    serde_json::from_slice(body).ok().and_then(read).ok_or_else(wrong)
}

fn entries(json: Value) -> Option<GetReply> {
    let entry = |entry: &Value| {
        let value = BASE64_STANDARD.decode(entry["value_base64"].as_str()?).ok()?.into();
        Some(Entry { context: clock(&entry["context"])?, value })
    };
    // Go writes an empty list as null.
    let list = json.get("entries")?;
    let entries = if list.is_null() {
        Vec::new()
    } else {
        list.as_array()?.iter().map(entry).collect::<Option<_>>()?
    };
    let mut context = VectorClock::new();
    context.combine(entries.iter().map(|entry| &entry.context));
    Some(GetReply { entries, context, acks: 0, required: 0 })
}

fn clock(json: &Value) -> Option<VectorClock> {
    let pairs = json.as_str()?.split(',').filter(|pair| !pair.trim().is_empty());
    pairs
        .map(|pair| {
            pair.trim().rsplit_once(':').and_then(|(id, n)| Some((id, n.trim().parse().ok()?)))
        })
        .collect()
}
