//! One message between two nodes, as a relay sees it.

use bytes::Bytes;

/// One message's bytes, and what can be said of them.
#[derive(Debug, Default)]
pub struct Frame {
    pub bytes: Bytes,
    pub head: Head,
}

#[derive(Debug, Default)]
pub struct Head {
    /// Such as `POST /peer/read`.
    pub title: String,
    /// The bytes before the part that can hold a value.
    pub length: usize,
    /// tarpc's number of the call.
    pub id: Option<u64>,
    /// tarpc's word that a caller has given up, which is no call.
    pub is_cancel: bool,
    /// Whether it is a reply that has the form of an error.
    pub is_error: bool,
}
