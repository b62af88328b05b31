//! The HTTP API. It parses and formats; the node does what it does for the RPCs.

mod dashboard;
mod guard;
pub mod json;
mod kv;
mod metrics;
mod query;

use std::{io, sync::Arc};

use axum::{
    Json, Router,
    extract::State,
    http::{Method, StatusCode, Uri},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use serde_json::{Value, json};

use crate::{
    Error, GossipReply, KeyPage, Result, Status, limits,
    net::{Links, Socket},
    node::Node,
};
use query::Query;

type AtNode = State<Arc<Node>>;

/// `links` are for the dashboard's calls to other nodes.
pub fn routes(node: Arc<Node>, links: Links) -> Router {
    let key_routes = get(kv::get).put(kv::put).delete(kv::delete);
    Router::new()
        .route("/kv/", key_routes.clone())
        .route("/kv/{*key}", key_routes)
        .route("/local/", get(kv::local))
        .route("/local/{*key}", get(kv::local))
        .route("/keys", get(keys))
        .route("/gossip", post(gossip))
        .route("/crash", post(crash))
        .route("/recover", post(recover))
        .route("/status", get(status))
        .route("/metrics", get(metrics::get))
        .merge(dashboard::routes(node.clone(), links))
        .fallback(|method, uri| no_route(StatusCode::NOT_FOUND, method, uri))
        .method_not_allowed_fallback(|method, uri| {
            no_route(StatusCode::METHOD_NOT_ALLOWED, method, uri)
        })
        .layer(axum::middleware::from_fn_with_state(node.clone(), guard::same_site_only))
        .with_state(node)
}

/// For plain HTTP on a port with TLS.
pub fn demand_tls() -> Router {
    Router::new().fallback(async || {
        Error::Forbidden("this node uses TLS; use https, with a client certificate".into())
    })
}

pub async fn serve(socket: Box<dyn Socket>, routes: Router) -> io::Result<()> {
    hyper::server::conn::http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(limits::STALL)
        .title_case_headers(true)
        .serve_connection(TokioIo::new(socket), TowerToHyperService::new(routes))
        .await
        .map_err(io::Error::other)
}

async fn keys(State(node): AtNode, uri: Uri) -> Result<Json<KeyPage>> {
    let query = Query::parse(&uri, &["prefix", "after", "limit"])?;
    let limit = query.number("limit")?.unwrap_or(limits::DEFAULT_KEYS_PER_PAGE);
    node.keys(query.text("prefix"), query.text("after"), limit).await.map(Json)
}

async fn gossip(State(node): AtNode) -> Result<Json<GossipReply>> {
    node.gossip().await.map(Json)
}

async fn crash(State(node): AtNode, uri: Uri) -> Result<Json<Value>> {
    let seconds = Query::parse(&uri, &["seconds"])?.number("seconds")?;
    node.crash(seconds.ok_or_else(|| Error::Invalid("say how long: /crash?seconds=N".into()))?)?;
    Ok(Json(json!({})))
}

async fn recover(State(node): AtNode) -> Json<Value> {
    node.recover();
    Json(json!({}))
}

async fn status(State(node): AtNode) -> Json<Status> {
    Json(node.status())
}

async fn no_route(status: StatusCode, method: Method, uri: Uri) -> impl IntoResponse {
    let message = format!("there is no {method} {}; try GET or PUT /kv/KEY", uri.path());
    (status, Json(json::error(&Error::Invalid(message))))
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = match self {
            Error::Invalid(_) | Error::Config(_) => StatusCode::BAD_REQUEST,
            Error::Forbidden(_) => StatusCode::FORBIDDEN,
            Error::Stale => StatusCode::CONFLICT,
            Error::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        (status, Json(json::error(&self))).into_response()
    }
}
