//! Messages and records in a few words, for traces and diagrams.

use mydynamo::{
    Result,
    unstable::{PeerResponse, Record, Request, Response, Version, Versions, preview},
};

use crate::script::quote;

/// Whether a message carries no data. A trace leaves those out.
pub fn is_chatter(request: &Request) -> bool {
    matches!(request, Request::Hello)
}

pub fn request(request: &Request) -> String {
    match request {
        Request::Hello => "hello".into(),
        Request::Replicate { key, versions: sent } => {
            format!("copy {}: {}", word(key), versions(sent))
        }
        Request::Deliver(batch) => {
            let keys: Vec<String> = batch
                .iter()
                .map(|(key, sent)| format!("{}: {}", word(key), versions(sent)))
                .collect();
            keys.join("; ")
        }
        Request::Read { key } => format!("read {}", word(key)),
    }
}

pub fn reply(reply: &Result<PeerResponse>) -> String {
    match reply.as_ref().map(|reply| &reply.response) {
        Ok(Response::Done) => "ack".into(),
        Ok(Response::Versions(held)) => versions(held),
        Err(error) => error.code().into(),
    }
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
    format!("{} {:?}", version.value.as_ref().map_or("(deleted)".into(), word), version.clock)
}

fn word(bytes: impl AsRef<[u8]>) -> String {
    preview(quote(bytes))
}

fn or_nothing(text: String) -> String {
    if text.is_empty() { "nothing".into() } else { text }
}
