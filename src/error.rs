//! The one error type, which also travels on the wire.

use serde::{Deserialize, Serialize};

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed.
// The encoding numbers the variants, so new ones go at the end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The put's context is older than a version that the node holds. Nothing changed.
    #[error("the context is stale: the node holds a newer version; get the key and put again")]
    Stale,
    /// The node is in an emulated crash. Nothing changed.
    #[error("the node is crashed")]
    Crashed,
    /// The request is malformed or makes no sense here. Nothing changed.
    #[error("{0}")]
    Invalid(String),
    /// The request is past a limit. Nothing changed.
    #[error("{0}")]
    TooLarge(String),
    /// Too few nodes answered. A write may still take effect.
    #[error(
        "quorum not met: {acks} of {required} nodes answered{}; if this was a write, it may still \
         take effect",
        owners(*.owner_acks, *.owners_required)
    )]
    Quorum {
        /// The nodes that answered.
        acks: u32,
        /// `r` or `w`.
        required: u32,
        /// The key's owners among those that answered.
        owner_acks: u32,
        /// `pr` or `pw`.
        owners_required: u32,
    },
    /// The node has too many requests in flight. Nothing changed.
    #[error("the node is overloaded; try again shortly")]
    Overloaded,
    /// The connection failed. A write may still take effect.
    #[error("{0}")]
    Unreachable(String),
    /// No reply came in time. A write may still take effect.
    #[error("{0}")]
    Timeout(String),
    /// The configuration is wrong, or does not match the cluster or the data folder.
    #[error("{0}")]
    Config(String),
    /// The caller may not do this. Nothing changed.
    #[error("{0}")]
    Forbidden(String),
    /// A file or a port failed. A write may still take effect.
    #[error("{0}")]
    Io(String),
}

fn owners(acks: u32, required: u32) -> String {
    if required == 0 { String::new() } else { format!(", and {acks} of {required} owners") }
}

impl Error {
    /// The short name that HTTP replies and `--json` give this error, such as `stale`.
    pub fn code(&self) -> &'static str {
        match self {
            Error::Stale => "stale",
            Error::Crashed => "crashed",
            Error::Invalid(_) => "invalid",
            Error::TooLarge(_) => "too_large",
            Error::Quorum { .. } => "quorum",
            Error::Overloaded => "overloaded",
            Error::Unreachable(_) => "unreachable",
            Error::Timeout(_) => "timeout",
            Error::Config(_) => "config",
            Error::Forbidden(_) => "forbidden",
            Error::Io(_) => "io",
        }
    }
}
