//! Keeps other web sites from driving a server of ours through their visitors' browsers.
//!
//! The rules know only headers, so that any page of this project can be served under them.

use std::net::IpAddr;

use axum::http::{HeaderMap, HeaderValue, header};

use crate::{Error, Result, address};

/// The Content-Security-Policy of a page and its files: nothing inline, and nothing from elsewhere.
pub const PAGE_POLICY: &str = "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'";

/// Refuses a request that another site made, with [`Error::Forbidden`].
///
/// The `Host` may be an IP address, `localhost`, or the name in `own_address` (`host:port`).
#[cfg(feature = "unstable")]
pub fn check_same_site(headers: &HeaderMap, path: &str, own_address: &str) -> Result<()> {
    check_site(headers, path, own_address, &[])
}

/// The same for a server that has more names.
pub fn check_site(
    headers: &HeaderMap,
    path: &str,
    own_address: &str,
    extra_names: &[String],
) -> Result<()> {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    let host = text("host");
    // A site can point a name of its own at this address, and is then its own origin here.
    if let Some(host) = host.filter(|host| !is_our_name(own_address, extra_names, host)) {
        return Err(Error::Forbidden(format!(
            "the Host {host:?} is not a name of this node; use its address, or add the name to extra_names"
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

/// Keeps a stored value from running as a page of this origin, whatever it looks like.
///
/// A response without a Content-Security-Policy is sandboxed, so a page sets [`PAGE_POLICY`] itself.
pub fn protect_response(headers: &mut HeaderMap) {
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.entry(header::CONTENT_SECURITY_POLICY).or_insert(HeaderValue::from_static("sandbox"));
}

fn is_our_name(own_address: &str, extra_names: &[String], host: &str) -> bool {
    let name_of = |host: &str| address::split(host).ok().map(|(name, _)| name);
    name_of(host).or_else(|| address::host(host)).is_some_and(|name| {
        // A full name may end in a dot.
        let is_listed = |extra: &String| extra.trim_end_matches('.') == name.trim_end_matches('.');
        name == "localhost"
            || name.parse::<IpAddr>().is_ok()
            || extra_names.iter().any(is_listed)
            || Some(name) == name_of(own_address)
    })
}
