//! The assignment's calls, and `recover`, over HTTP to a server in any language.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{
    Method, StatusCode,
    client::conn::http1::{self, SendRequest},
    header,
};
use hyper_util::rt::TokioIo;
use mydynamo::{Entry, Error, GetReply, Peer, PutReply, Result, VectorClock, unstable::preview};
use parking_lot::Mutex;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use tokio::net::TcpStream;

use super::{
    ring::RingReply,
    transcript::{QUORUM, Reply, Request},
};
use crate::script::RingCall;

/// The most that a reply may take. Scripts write little, so anything near it is junk.
pub const REPLY_BYTES: usize = 1 << 20;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Calls one node. Unless it keeps connections, each request has one of its own, which the simplest
/// servers can serve.
pub struct HttpClient {
    address: String,
    keeps_connections: bool,
    /// The bridge of the original assignment answers a put with no clock.
    is_bridge: bool,
    idle: Mutex<Vec<SendRequest<Full<Bytes>>>>,
}

/// Whether an HTTP server is there. Most answer this request themselves, whatever their handlers do.
pub async fn answers_http(address: &str) -> bool {
    let client = HttpClient::new(address, false, false);
    !matches!(
        client.send(Method::OPTIONS, "*", None, Bytes::new()).await,
        Err(Error::Unreachable(_))
    )
}

/// Whether mydynamo's own node is there. No submission has a reason to export its metrics.
pub async fn is_our_node(address: &str) -> bool {
    let client = HttpClient::new(address, false, false);
    let metrics = client.send(Method::GET, "/metrics", None, Bytes::new()).await;
    metrics.is_ok_and(|text| memchr::memmem::find(&text, b"dynamo_pending_versions").is_some())
}

impl HttpClient {
    pub fn new(address: &str, keeps_connections: bool, is_bridge: bool) -> HttpClient {
        HttpClient { address: address.into(), keeps_connections, is_bridge, idle: Mutex::default() }
    }

    pub fn disconnect(&self) {
        self.idle.lock().clear();
    }

    pub async fn call(&self, request: Request) -> Result<Reply> {
        let path =
            |route: &str, key: &str| format!("/{route}/{}", utf8_percent_encode(key, ESCAPED));
        let get = async |path: &str| self.send(Method::GET, path, None, Bytes::new()).await;
        let post = async |path: &str| {
            self.send(Method::POST, path, None, Bytes::new()).await.map(|_| Reply::Done)
        };
        match request {
            Request::Write { key, context, value: Some(value), .. } => {
                let body = self.send(Method::PUT, &path("kv", &key), Some(context), value).await?;
                let written = |json: Value| {
                    PutReply { context: clock(&json["context"])?, acks: 0, required: 0 }.into()
                };
                if self.is_bridge {
                    Ok(Reply::Done)
                } else {
                    read_json(&body, written).map(Reply::Written)
                }
            }
            Request::Get { key, .. } => {
                read_json(&get(&(path("kv", &key) + "?format=json")).await?, entries)
                    .map(Reply::Read)
            }
            Request::Local { key } => {
                read_json(&get(&path("local", &key)).await?, entries).map(Reply::Read)
            }
            Request::Ring(RingCall::Owners { key }) => {
                let ids =
                    |mut json: Value| serde_json::from_value(json.get_mut("nodes")?.take()).ok();
                let ids: Vec<String> = read_json(&get(&path("owners", &key)).await?, ids)?;
                RingReply::list(&ids).map(Reply::Ring)
            }
            Request::Ring(RingCall::Members) => {
                read_json(&get("/members").await?, members)?.map(Reply::Ring)
            }
            Request::Crash { seconds } => post(&format!("/crash?seconds={seconds}")).await,
            Request::Recover => post("/recover").await,
            Request::Gossip => post("/gossip").await,
            _ => Err(Error::Invalid("this step is not one of the assignment's calls".into())),
        }
    }

    pub async fn send_preference_list(&self, nodes: &[Peer]) -> Result<()> {
        let nodes = nodes.iter().map(|node| json!({ "id": node.id(), "address": node.address() }));
        let body = Value::from_iter(nodes).to_string().into();
        self.send(Method::PUT, "/preference_list", None, body).await.map(drop)
    }

    async fn send(
        &self,
        method: Method,
        path: &str,
        context: Option<VectorClock>,
        body: Bytes,
    ) -> Result<Bytes> {
        let mut request = hyper::Request::builder().uri(path).header(header::HOST, &self.address);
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
        if !self.keeps_connections {
            request = request.header(header::CONNECTION, "close");
        }
        let exchanged =
            async { self.exchange(request.method(method).body(Full::new(body))?).await };
        let unreachable = |cause: Failure| Error::Unreachable(format!("{}: {cause}", self.address));
        match exchanged.await.map_err(unreachable)? {
            (status, body) if status.is_success() => Ok(body),
            (StatusCode::CONFLICT, _) => Err(Error::Stale),
            (StatusCode::GATEWAY_TIMEOUT, _) => Err(QUORUM),
            // Our own node says it this way.
            (_, body) if body.starts_with(br#"{"error":"quorum""#) => Err(QUORUM),
            (StatusCode::SERVICE_UNAVAILABLE, _) => Err(Error::Crashed),
            (status, body) => Err(Error::Invalid(format!("HTTP {status}: {}", preview(body)))),
        }
    }

    async fn exchange(
        &self,
        request: hyper::Request<Full<Bytes>>,
    ) -> Result<(StatusCode, Bytes), Failure> {
        let mut sender = self.connection().await?;
        let (head, body) = sender.send_request(request).await?.into_parts();
        let body = Limited::new(body, REPLY_BYTES).collect().await?.to_bytes();
        if self.keeps_connections {
            self.idle.lock().push(sender);
        }
        Ok((head.status, body))
    }

    async fn connection(&self) -> Result<SendRequest<Full<Bytes>>, Failure> {
        let idle = self.idle.lock().pop();
        if let Some(mut sender) = idle
            && sender.ready().await.is_ok()
        {
            return Ok(sender);
        }
        let stream = TcpStream::connect(&self.address).await?;
        stream.set_nodelay(true)?;
        let mut builder = http1::Builder::new();
        let (sender, connection) =
            builder.title_case_headers(true).handshake(TokioIo::new(stream)).await?;
        // It ends when its sender, and any request on it, are dropped.
        tokio::spawn(connection);
        Ok(sender)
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

fn members(json: Value) -> Option<Result<RingReply>> {
    let listed = json["members"].as_array()?.iter();
    let all: Option<Vec<_>> =
        listed.map(|member| member["id"].as_str().zip(member["alive"].as_bool())).collect();
    Some(RingReply::members(all?.into_iter()))
}

fn clock(json: &Value) -> Option<VectorClock> {
    let pairs = json.as_str()?.split(',').filter(|pair| !pair.trim().is_empty());
    pairs
        .map(|pair| {
            pair.trim().rsplit_once(':').and_then(|(id, n)| Some((id, n.trim().parse().ok()?)))
        })
        .collect()
}
