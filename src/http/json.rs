//! Replies as JSON, for HTTP and for the command line's `--json`.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::{Entry, Error, GetReply, PutReply};

pub fn put(reply: &PutReply) -> Value {
    json!({ "context": reply.context.to_string(), "acks": reply.acks, "required": reply.required })
}

pub fn get(reply: &GetReply) -> Value {
    let entry = |entry: &Entry| {
        json!({
            "context": entry.context.to_string(),
            "value_base64": BASE64_STANDARD.encode(&entry.value),
        })
    };
    json!({
        "context": reply.context.to_string(),
        "entries": reply.entries.iter().map(entry).collect::<Value>(),
        "acks": reply.acks,
        "required": reply.required,
    })
}

pub fn error(error: &Error) -> Value {
    json!({ "error": error.code(), "message": error.to_string() })
}
