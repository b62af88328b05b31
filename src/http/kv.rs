//! `/kv/KEY`, `/local/KEY` and `/owners/KEY`.

use axum::{
    Json,
    body::Body,
    extract::State,
    http::{HeaderMap, StatusCode, Uri, header},
    response::{IntoResponse, Response},
};
use bytes::Bytes;

use super::{
    AtNode, body, json,
    query::{Query, percent_decoded},
};
use crate::{
    Error, Result, VectorClock, WriteId, base::metrics::Operation, causality::Write, limits,
};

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

pub async fn owners(State(node): AtNode, uri: Uri) -> Result<Response> {
    Ok(Json(serde_json::json!({ "nodes": node.owners(&key(&uri)?)? })).into_response())
}

pub async fn put(node: AtNode, uri: Uri, headers: HeaderMap, body: Body) -> Result<Response> {
    let read = body::read(body, limits::VALUE_BYTES, &node).await;
    let (value, _room) = read.inspect_err(|error| node.metrics().refusal(Operation::Put, error))?;
    write(node, uri, headers, Some(value)).await
}

pub async fn delete(node: AtNode, uri: Uri, headers: HeaderMap, body: Body) -> Result<Response> {
    body::discard(body).await;
    write(node, uri, headers, None).await
}

async fn write(
    node: AtNode,
    uri: Uri,
    headers: HeaderMap,
    value: Option<Bytes>,
) -> Result<Response> {
    check_is_plain_write(&headers)?;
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

/// To ignore one of these headers would be to make another write than was asked for.
fn check_is_plain_write(headers: &HeaderMap) -> Result<()> {
    if headers.contains_key(header::CONTENT_RANGE) {
        return Err(Error::Invalid("Content-Range is not supported; send the whole value".into()));
    }
    let conditions = [header::IF_MATCH, header::IF_NONE_MATCH, header::IF_UNMODIFIED_SINCE];
    match conditions.iter().find(|name| headers.contains_key(*name)) {
        Some(name) => Err(Error::Invalid(format!(
            "{name} is not supported; say what a write replaces with X-Dynamo-Context"
        ))),
        None => Ok(()),
    }
}
