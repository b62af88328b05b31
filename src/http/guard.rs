//! Keeps other web sites from driving a node through their visitors' browsers.

use std::net::IpAddr;

use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderValue, header},
    middleware::Next,
    response::Response,
};

use super::AtNode;
use crate::{Error, Result, address, node::Node};

pub async fn same_site_only(State(node): AtNode, request: Request, next: Next) -> Result<Response> {
    check(&node, request.headers(), request.uri().path())?;
    let mut response = next.run(request).await;
    // A stored value must never run as a page of this origin, whatever it looks like.
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.entry(header::CONTENT_SECURITY_POLICY).or_insert(HeaderValue::from_static("sandbox"));
    Ok(response)
}

fn check(node: &Node, headers: &HeaderMap, path: &str) -> Result<()> {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    let host = text("host");
    // A site can point a name of its own at this address, and is then its own origin here.
    if let Some(host) = host.filter(|host| !is_our_name(node, host)) {
        return Err(Error::Forbidden(format!(
            "the Host {host:?} is not a name of this node; use its address or its configured name"
        )));
    }
    let is_other_origin = text("origin").is_some_and(|origin| {
        origin.split_once("://").zip(host).is_none_or(|((_, a), b)| !a.eq_ignore_ascii_case(b))
    });
    // Browsers send no Origin with a plain GET, but they do say this. A link to `/` is harmless.
    let is_other_site = matches!(text("sec-fetch-site"), Some("cross-site" | "same-site"));
    if is_other_origin || (is_other_site && path != "/") {
        return Err(Error::Forbidden("requests from other web sites are refused".into()));
    }
    Ok(())
}

fn is_our_name(node: &Node, host: &str) -> bool {
    let name_of = |host: &str| address::split(host).ok().map(|(name, _)| name);
    name_of(host).or_else(|| address::host(host)).is_some_and(|name| {
        name == "localhost"
            || name.parse::<IpAddr>().is_ok()
            || Some(name) == name_of(node.peer().address())
    })
}
