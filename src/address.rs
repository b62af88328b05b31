//! The text of addresses: `host:port`, where the host is a name, IPv4, or IPv6 in brackets.

use std::net::IpAddr;

use crate::{Error, Peer, Result, text};

/// A name or an IP address, without brackets.
pub fn host(text: &str) -> Option<String> {
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    let is_name = (1..=253).contains(&text.len()) && text.chars().all(is_name_character);
    (is_name || bare.parse::<IpAddr>().is_ok()).then(|| bare.to_ascii_lowercase())
}

/// A zone's name, in lower case.
pub fn zone(text: &str) -> Option<String> {
    ((1..=64).contains(&text.len()) && text.chars().all(is_name_character))
        .then(|| text.to_ascii_lowercase())
}

fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '-' | '.' | '_')
}

pub fn split(address: &str) -> Result<(String, u16)> {
    let parts = address.rsplit_once(':').and_then(|(name, port)| {
        let is_bare_ipv6 = name.contains(':') && !name.starts_with('[');
        Some((host(name).filter(|_| !is_bare_ipv6)?, port.parse().ok().filter(|port| *port > 0)?))
    });
    parts.ok_or_else(|| {
        Error::Invalid(format!(
            "`{}` is no address; write host:port, such as 127.0.0.1:8080 or [::1]:8080",
            text::preview(address)
        ))
    })
}

pub fn join(host: &str, port: u16) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

/// Where this machine reaches a node that listens on `host`.
pub fn reachable(host: &str) -> &str {
    match host {
        "0.0.0.0" => "127.0.0.1",
        "::" => "::1",
        host => host,
    }
}

pub fn check_peer(peer: &Peer) -> Result<()> {
    if !(1..=64).contains(&peer.id.len()) || !peer.id.chars().all(is_name_character) {
        return Err(Error::Invalid(format!(
            "`{}` is no node id; use 1 to 64 letters, digits, `-`, `_` and `.`",
            text::preview(&peer.id)
        )));
    }
    split(&peer.address).map(drop)
}
