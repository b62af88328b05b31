//! `/kv/KEY` and `/local/KEY`.

use axum::{
    Json,
    body::{Body, HttpBody},
    extract::State,
    http::{HeaderMap, StatusCode, Uri},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use http_body_util::BodyExt;
use tokio::time::timeout;

use super::{
    AtNode, json,
    query::{Query, percent_decoded},
};
use crate::{Error, Result, VectorClock, WriteId, causality::Write, limits};

const CONTEXT_HEADER: &str = "x-dynamo-context";
const ID_HEADER: &str = "idempotency-key";
const PARAMETERS: &[&str] = &["r", "w", "pr", "pw", "format"];

pub async fn get(State(node): AtNode, uri: Uri) -> Result<Response> {
    let query = Query::parse(&uri, PARAMETERS)?;
    let as_json = match query.text("format") {
        "" => false,
        "json" => true,
        other => return Err(Error::Invalid(format!("unknown format {other:?}; use json"))),
    };
    let reply = node.get(key(&uri)?, query.quorums()?).await?;
    let body = match reply.entries.as_slice() {
        _ if as_json => Json(json::get(&reply)).into_response(),
        [entry] => entry.value.clone().into_response(),
        [] => {
            let error =
                serde_json::json!({ "error": "not_found", "message": "the key has no value" });
            (StatusCode::NOT_FOUND, Json(error)).into_response()
        }
        _ => (StatusCode::MULTIPLE_CHOICES, Json(json::get(&reply))).into_response(),
    };
    Ok(with_context(&reply.context, body))
}

pub async fn local(State(node): AtNode, uri: Uri) -> Result<Response> {
    let reply = node.local(&key(&uri)?).await?;
    Ok(with_context(&reply.context, Json(json::get(&reply))))
}

pub async fn put(node: AtNode, uri: Uri, headers: HeaderMap, body: Body) -> Result<Response> {
    write(node, uri, headers, Some(read_value(body).await?)).await
}

pub async fn delete(node: AtNode, uri: Uri, headers: HeaderMap) -> Result<Response> {
    write(node, uri, headers, None).await
}

async fn write(
    node: AtNode,
    uri: Uri,
    headers: HeaderMap,
    value: Option<Bytes>,
) -> Result<Response> {
    let quorums = Query::parse(&uri, PARAMETERS)?.quorums()?;
    let mut context = VectorClock::new();
    // HTTP lets a list be split over several header lines.
    for line in headers.get_all(CONTEXT_HEADER) {
        let text = line.to_str().map_err(|_| Error::Invalid("the context is not ASCII".into()))?;
        context.combine([&text.parse()?]);
    }
    let (key, id) = (key(&uri)?, write_id(&headers)?);
    let reply = match id {
        id if value.is_none() && !headers.contains_key(CONTEXT_HEADER) => {
            node.delete_found(key, quorums, id).await?
        }
        Some(id) => node.put_once(key, Write { context, value }, quorums, id).await?,
        None => node.put(key, Write { context, value }, quorums).await?,
    };
    Ok(with_context(&reply.context, Json(json::put(&reply))))
}

/// Some clients put the id in quotes, and some do not.
fn write_id(headers: &HeaderMap) -> Result<Option<WriteId>> {
    let mut lines = headers.get_all(ID_HEADER).iter();
    let Some(first) = lines.next() else { return Ok(None) };
    if lines.any(|line| line != first) {
        return Err(Error::Invalid("the request has more than one Idempotency-Key".into()));
    }
    // Each byte becomes a character of its own, so that no two ids become one.
    let text: String = first.as_bytes().iter().copied().map(char::from).collect();
    let unquoted = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    Ok(Some(WriteId::new(unquoted.unwrap_or(&text))))
}

/// All of the path after its first segment, slashes included.
fn key(uri: &Uri) -> Result<String> {
    percent_decoded(uri.path().splitn(3, '/').nth(2).unwrap_or_default())
}

fn with_context(context: &VectorClock, body: impl IntoResponse) -> Response {
    ([(CONTEXT_HEADER, context.to_string())], body).into_response()
}

pub async fn read_value(mut body: Body) -> Result<Bytes> {
    // A client that is cut off while it still sends sees a reset and not our error. So a value
    // that is somewhat too large is read to its end, and only a huge one is refused at once.
    const READ_ANYWAY: usize = 4 * limits::VALUE_BYTES;
    let cut_short = || Error::Invalid("the request's body was cut short".into());
    let (mut value, mut size) = (Vec::new(), 0);
    while size as u64 + body.size_hint().lower().min(u32::MAX.into()) <= READ_ANYWAY as u64 {
        let Some(frame) = timeout(limits::STALL, body.frame()).await.map_err(|_| cut_short())?
        else {
            // Boxed to give back spare capacity, which would be stored with the value.
            return if size == value.len() { Ok(value.into_boxed_slice().into()) } else { break };
        };
        let data = frame.map_err(|_| cut_short())?.into_data().unwrap_or_default();
        size += data.len();
        if size <= limits::VALUE_BYTES {
            value.extend_from_slice(&data);
        }
    }
    Err(limits::value_too_large())
}
