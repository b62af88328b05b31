//! Messages and records in a few words, for traces and diagrams.

use mydynamo::{
    Result,
    unstable::{
        Batch, PeerResponse, Record, Request, Response, Standing, Version, Versions, preview,
    },
};

use crate::script::quote;

/// Whether a message carries no data. A trace leaves those out.
pub fn is_chatter(request: &Request) -> bool {
    !matches!(request, Request::Deliver(_) | Request::Handover(_) | Request::Fetch(_))
        && request.key().is_none()
}

pub fn request(request: &Request) -> String {
    match request {
        Request::Replicate { key, versions: sent, hint: None } => {
            format!("copy {}: {}", word(key), versions(sent))
        }
        Request::Replicate { key, versions: sent, hint: Some(owner) } => {
            format!("hint for {owner}, {}: {}", word(key), versions(sent))
        }
        Request::Deliver(sent) => batch(sent),
        Request::Handover(sent) => format!("take over {}", batch(sent)),
        Request::Read { key } => format!("read {}", word(key)),
        Request::Issue { key, .. } => format!("dot for {}", word(key)),
        Request::Fetch(keys) => {
            format!("fetch {}", keys.iter().map(word).collect::<Vec<_>>().join(" "))
        }
        Request::Hello => "hello".into(),
        Request::Exchange(_) => "members".into(),
        _ => "compare".into(),
    }
}

pub fn reply(reply: &Result<PeerResponse>) -> String {
    match reply.as_ref().map(|reply| (&reply.response, reply.standing)) {
        Ok((Response::Versions(held), Standing::Filling)) => format!("{} so far", versions(held)),
        Ok((Response::Versions(held), _)) => versions(held),
        Ok((Response::Issued(Ok(issued)), _)) => {
            let dot = issued.version.as_ref().and_then(|version| version.dot.as_ref());
            dot.map_or("a repeat".into(), |dot| format!("@{dot}"))
        }
        Ok((Response::Issued(Err(error)), _)) => error.code().into(),
        Ok((Response::Records(sent), _)) => batch(sent),
        Ok(_) => "ack".into(),
        Err(error) => error.code().into(),
    }
}

fn batch(batch: &Batch) -> String {
    batch
        .iter()
        .map(|(key, sent)| format!("{}: {}", word(key), versions(sent)))
        .collect::<Vec<_>>()
        .join("; ")
}

/// Versions are separated by ` | `, where a diagram breaks the line.
pub fn record(key: &str, record: &Record) -> String {
    let lines = record.held().iter().map(|held| match held.pending.as_slice() {
        [] => version(&held.version),
        pending => format!("{} pending {}", version(&held.version), pending.join(" ")),
    });
    format!("{}: {}", word(key), or_nothing(lines.collect::<Vec<_>>().join(" | ")))
}

fn versions(versions: &Versions) -> String {
    or_nothing(versions.iter().map(|held| version(held)).collect::<Vec<_>>().join(", "))
}

fn version(version: &Version) -> String {
    let dot = version.dot.as_ref().map_or(String::new(), |dot| format!("@{dot} "));
    format!("{} {dot}{:?}", version.value.as_ref().map_or("(deleted)".into(), word), version.clock)
}

fn word(bytes: impl AsRef<[u8]>) -> String {
    preview(quote(bytes))
}

fn or_nothing(text: String) -> String {
    if text.is_empty() { "nothing".into() } else { text }
}
