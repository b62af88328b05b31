//! The dashboard: one page, and the routes behind it. Those are the page's own, and may change.
//!
//! A browser may only talk to the node that served the page, so that node calls the others for it,
//! with the same RPCs as any client.

mod versions;

use std::{sync::Arc, time::Duration};

use axum::{
    Json, Router,
    body::Body,
    extract::State,
    http::{Uri, header},
    response::IntoResponse,
    routing::{get, post},
};
use base64::prelude::{BASE64_STANDARD, Engine};
use futures::future::join_all;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{body, guard::PAGE_POLICY, json as reply, query::Query};
use crate::{
    Client, Error, Peer, Quorum, Quorums, Result,
    client::interactive::{Warn, warn_of_few_answers},
    limits,
    net::Links,
    node::Node,
    placement,
};

/// A frozen node must not hold up the picture of the others.
const GLANCE: Duration = Duration::from_millis(400);
const LISTED_KEYS: u32 = 40;

/// The files that draw a version and the ring, by their names. The lab serves them too.
pub const SHARED_FILES: &[(&str, &str)] = &[
    ("circle.css", include_str!("circle.css")),
    ("circle.js", include_str!("circle.js")),
    ("version.css", include_str!("version.css")),
    ("version.js", include_str!("version.js")),
];

const FILES: &[(&str, &str)] = &[
    ("style.css", include_str!("style.css")),
    ("actions.js", include_str!("actions.js")),
    ("cards.js", include_str!("cards.js")),
    ("command.js", include_str!("command.js")),
    ("form.js", include_str!("form.js")),
    ("main.js", include_str!("main.js")),
    ("names.js", include_str!("names.js")),
    ("ring.js", include_str!("ring.js")),
    ("state.js", include_str!("state.js")),
    ("steps.js", include_str!("steps.js")),
    ("tour.js", include_str!("tour.js")),
    ("tour-course.js", include_str!("tour-course.js")),
    ("tour-ring.js", include_str!("tour-ring.js")),
    ("view.js", include_str!("view.js")),
    ("words.js", include_str!("words.js")),
];

struct Dashboard {
    node: Arc<Node>,
    links: Links,
}

type AtDashboard = State<Arc<Dashboard>>;

pub fn routes<S>(node: Arc<Node>, links: Links) -> Router<S> {
    let file = |kind: &'static str, text: &'static str| {
        get(async move || {
            ([(header::CONTENT_TYPE, kind), (header::CONTENT_SECURITY_POLICY, PAGE_POLICY)], text)
                .into_response()
        })
    };
    let mut router =
        Router::new().route("/", file("text/html; charset=utf-8", include_str!("index.html")));
    for (name, text) in SHARED_FILES.iter().chain(FILES) {
        let kind = if name.ends_with(".css") {
            "text/css; charset=utf-8"
        } else {
            "text/javascript; charset=utf-8"
        };
        router = router.route(&format!("/dashboard/{name}"), file(kind, text));
    }
    router
        .route("/dashboard/state", get(state))
        .route("/dashboard/partitions", get(partitions))
        .route("/dashboard/act", post(act))
        .with_state(Arc::new(Dashboard { node, links }))
}

impl Dashboard {
    /// With numbers in their natural order.
    fn members(&self) -> Vec<Peer> {
        let status = self.node.status();
        let of_ring = |ring: crate::RingStatus| {
            ring.members.iter().map(|member| Peer::new(&member.id, &member.address)).collect()
        };
        let mut members: Vec<Peer> = status.ring.map_or(status.preference_list, of_ring);
        members.sort_by_key(|member| (member.id.len(), member.id.clone()));
        members
    }

    fn client(&self, member: &Peer) -> Client {
        Client::on(self.links.to(member.address()))
    }
}

async fn state(State(dashboard): AtDashboard, uri: Uri) -> Result<Json<Value>> {
    let query = Query::parse(&uri, &["key"])?;
    let (key, members) = (query.text("key"), dashboard.members());
    let glance = async |member: &Peer| {
        let client = dashboard.client(member);
        let status = client.with_timeout(GLANCE).status().await.ok();
        // Large values take longer, but only a node that has just answered is asked for them.
        let held = if status.is_some() && !key.is_empty() {
            client.with_timeout(8 * GLANCE).inspect(key).await
        } else {
            Ok(Vec::new())
        };
        let trouble = held.as_ref().err().map(ToString::to_string);
        ((status, trouble), held.unwrap_or_default())
    };
    let (statuses, held): (Vec<_>, Vec<_>) =
        join_all(members.iter().map(glance)).await.into_iter().unzip();
    let (versions, holdings) = versions::compare(held);
    let nodes = members.iter().zip(statuses).zip(holdings).map(|((peer, (status, trouble)), holds)| {
        json!({ "id": peer.id(), "address": peer.address(), "status": status, "holds": holds, "trouble": trouble })
    });
    let nodes: Value = nodes.collect();
    let (config, own) = (dashboard.node.config(), dashboard.node.status());
    let partition = own
        .ring
        .as_ref()
        .map(|status| placement::slice_of(placement::position(key), status.partitions as usize));
    let place = dashboard.node.preference_list(key).map(|(owners, stand_ins)| {
        json!({ "owners": owners, "stand_ins": stand_ins, "partition": partition })
    });
    Ok(Json(json!({
        "key": key, "own": own, "r": config.r_value, "w": config.w_value, "tls": config.tls_dir.is_some(),
        "nodes": nodes, "versions": versions, "place": place,
    })))
}

/// The whole table. The page itself draws only the chosen key's part of it.
async fn partitions(State(dashboard): AtDashboard) -> Result<Json<crate::Placement>> {
    dashboard.node.placement().map(Json)
}

#[derive(Deserialize)]
struct Act {
    node: String,
    #[serde(flatten)]
    action: Action,
}

#[derive(Deserialize)]
#[serde(tag = "action", rename_all = "lowercase")]
enum Action {
    /// Without a context, these two read first.
    Put {
        key: String,
        context: Option<String>,
        value_base64: String,
        w: Option<u32>,
    },
    Delete {
        key: String,
        context: Option<String>,
    },
    Get {
        key: String,
    },
    Keys {
        prefix: String,
    },
    Crash {
        seconds: u64,
    },
    Recover,
    Gossip,
}

async fn act(State(dashboard): AtDashboard, body: Body) -> Result<Json<Value>> {
    let (json, _room) = body::read(body, 2 * limits::VALUE_BYTES, &dashboard.node).await?;
    let Act { node, action } =
        serde_json::from_slice(&json).map_err(|cause| Error::Invalid(cause.to_string()))?;
    let member = dashboard.members().into_iter().find(|member| member.id == node);
    let client = dashboard
        .client(&member.ok_or_else(|| Error::Invalid(format!("there is no node {node:?}")))?);
    let mut warnings = Vec::new();
    let mut reply = perform(client, action, &mut |warning| warnings.push(warning)).await?;
    if !warnings.is_empty() {
        reply["warnings"] = warnings.into();
    }
    Ok(Json(reply))
}

async fn perform(client: Client, action: Action, warn: Warn<'_>) -> Result<Value> {
    let clock = |context: Option<String>| context.map(|text| text.parse()).transpose();
    Ok(match action {
        Action::Put { key, context, value_base64, w } => {
            let value = BASE64_STANDARD
                .decode(value_base64)
                .map_err(|cause| Error::Invalid(cause.to_string()))?;
            let client =
                client.with_quorums(Quorums { w: w.map(Quorum::Count), ..Quorums::default() });
            reply::put(&client.write_and_warn(&key, clock(context)?, Some(value), warn).await?)
        }
        Action::Delete { key, context } => {
            reply::put(&client.write_and_warn(&key, clock(context)?, None, warn).await?)
        }
        Action::Get { key } => {
            let read = client.get(&key).await?;
            warn_of_few_answers(&read, warn);
            reply::get(&read)
        }
        Action::Keys { prefix } => json!(client.keys(&prefix, "", LISTED_KEYS).await?),
        Action::Crash { seconds } => json!(client.crash(seconds).await?),
        Action::Recover => json!(client.recover().await?),
        Action::Gossip => json!(client.gossip_and_warn(warn).await?),
    })
}
