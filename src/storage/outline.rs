//! A record without the bytes of its values. It does for listing keys and for comparing nodes.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{
    causality::{Record, Version, Versions},
    placement::merkle::digest,
};

/// The default is that of a missing key.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Outline {
    /// Of the whole versions.
    pub digest: u64,
    /// A value is there, but empty. The key's window of ids is left out.
    pub versions: Versions,
}

/// Like a `Page`.
pub struct Outlines {
    pub entries: Vec<(String, Outline)>,
    pub is_last: bool,
}

impl Outline {
    pub fn of(key: &str, record: &Record) -> Outline {
        let emptied = |version: &Arc<Version>| {
            Arc::new(Version {
                value: version.value.as_ref().map(|_| Bytes::new()),
                ..(**version).clone()
            })
        };
        let versions = record.versions();
        Outline {
            digest: digest(key, &versions),
            versions: versions.writes().map(emptied).collect(),
        }
    }
}
