//! The HTTP API. It parses and formats; the node does what it does for the RPCs.

mod body;
pub mod dashboard;
pub mod guard;
pub mod json;
mod kv;
mod metrics;
mod query;

use std::{io, sync::Arc};

use axum::{
    Extension, Json, Router,
    body::Body,
    extract::{Request, State},
    http::{HeaderValue, Method, StatusCode, Uri, header},
    middleware::Next,
    response::{IntoResponse, Response},
    routing::{get, post, put},
};
use futures::FutureExt;
use hyper::service::{Service, service_fn};
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use serde_json::{Value, json};

use crate::{
    Error, GossipReply, KeyPage, Peer, Result, Status,
    base::Stage,
    limits, memory,
    net::{Links, Socket, slots::Slot},
    node::Node,
    rpc::{Role, run_to_the_end},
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
        .route("/owners/{*key}", get(kv::owners))
        .route("/members", get(members))
        .route("/keys", get(keys))
        .route("/gossip", post(gossip))
        .route("/crash", post(crash))
        .route("/recover", post(recover))
        .route("/preference_list", put(set_preference_list))
        .route("/status", get(status))
        .route("/ready", get(ready))
        .route("/metrics", get(metrics::get))
        .merge(dashboard::routes(node.clone(), links))
        .fallback(|method, uri| no_route(StatusCode::NOT_FOUND, method, uri))
        .method_not_allowed_fallback(|method, uri| {
            no_route(StatusCode::METHOD_NOT_ALLOWED, method, uri)
        })
        .layer(axum::middleware::from_fn_with_state(node.clone(), around_each_request))
        .with_state(node)
}

/// For plain HTTP on a port with TLS.
pub fn demand_tls() -> Router {
    Router::new().fallback(async || {
        Error::Forbidden("this node uses TLS; use https, with a client certificate".into())
    })
}

/// Serves one connection. Each of its requests carries the caller's `role`.
pub async fn serve(
    socket: Box<dyn Socket>,
    routes: Router,
    role: Role,
    slot: &Arc<Slot>,
) -> io::Result<()> {
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(move |mut request: Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(role);
        slot.set_busy(true);
        routes.call(request).inspect(|_| slot.set_busy(false))
    });
    hyper::server::conn::http1::Builder::new()
        // The socket has a timer of its own, which leaves an idle connection alone.
        .header_read_timeout(None)
        // A client may stop sending once its request is out, and still wants the reply.
        .half_close(true)
        .title_case_headers(true)
        .serve_connection(TokioIo::new(socket), service)
        .await
        .map_err(io::Error::other)
}

async fn around_each_request(
    State(node): AtNode,
    Extension(role): Extension<Role>,
    request: Request,
    next: Next,
) -> Result<Response> {
    role.check_known()?;
    let (own_address, extra_names) = (node.peer().address(), &node.config().extra_names);
    guard::check_site(request.headers(), request.uri().path(), own_address, extra_names)?;
    let _under_way = node.budget().requests.overdraw(memory::OVERHEAD);
    let mut response = body::holding_room(next.run(request).await, &node).await?;
    guard::protect_response(response.headers_mut());
    if *node.stage().borrow() != Stage::Serving {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    Ok(response)
}

async fn ready(State(node): AtNode) -> Result<Json<Value>> {
    node.check_ready()?;
    Ok(Json(json!({ "ready": true })))
}

async fn keys(State(node): AtNode, uri: Uri) -> Result<Json<KeyPage>> {
    let query = Query::parse(&uri, &["prefix", "after", "limit"])?;
    let limit = query.number("limit")?.unwrap_or(limits::DEFAULT_KEYS_PER_PAGE);
    node.keys(query.text("prefix"), query.text("after"), limit).await.map(Json)
}

async fn members(State(node): AtNode) -> Result<Json<Value>> {
    let describe = |member: &crate::MemberStatus| json!({ "id": member.id, "address": member.address, "alive": member.health == "alive" });
    Ok(Json(json!({ "members": node.member_health()?.iter().map(describe).collect::<Value>() })))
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

async fn set_preference_list(
    State(node): AtNode,
    Extension(role): Extension<Role>,
    body: Body,
) -> Result<Json<Value>> {
    // Read first, so that a caller who is refused sees the error and not a reset.
    let (body, _room) = body::read(body, limits::VALUE_BYTES, &node).await?;
    if role < Role::Admin {
        return Err(Error::Forbidden("this call needs the admin's certificate".into()));
    }
    // Not axum's `Json`, which would refuse a plain `curl -d` for its Content-Type.
    let nodes: Vec<Peer> = serde_json::from_slice(&body).map_err(|cause| {
        let example = r#"[{"id": "1", "address": "127.0.0.1:4001"}]"#;
        Error::Invalid(format!("the body is not a list such as {example}: {cause}"))
    })?;
    run_to_the_end(async move { node.set_preference_list(nodes).await }).await?;
    Ok(Json(json!({})))
}

async fn status(State(node): AtNode) -> Json<Status> {
    Json(node.fresh_status().await)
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
