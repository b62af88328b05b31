//! The encoding of a peer request, which lets it grow.
//!
//! bincode writes no names and no lengths, so a node cannot step over a field or a variant that it
//! does not know: it must refuse the whole bundle. A request that says more than the first release
//! knew is therefore encoded on its own, and travels as the bytes of a [`Request::Wrapped`]:
//!
//! | request | on the wire |
//! |---|---|
//! | of a kind that the first release has, without additions | as in that release |
//! | any other | `Wrapped`, around the request and its additions |
//!
//! The receiver unwraps it while decoding, and ignores additions that it does not know. What it
//! cannot unwrap stays `Wrapped`, and only that request gets an error.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{PeerRequest, Request};
use crate::encoding::{self, Additions};

impl Request {
    fn is_in_first_release(&self) -> bool {
        matches!(
            self,
            Request::Hello
                | Request::Replicate { .. }
                | Request::Deliver(_)
                | Request::Read { .. }
                | Request::Stamp { .. }
                | Request::Members(_)
                | Request::Hashes(_)
                | Request::Digests { .. }
                | Request::Fetch(_)
                | Request::Complete(_)
                | Request::Offer(_)
                | Request::Handover(_)
                | Request::List { .. }
        )
    }
}

impl Serialize for PeerRequest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let PeerRequest { from, from_store, to, ring, request, additions } = self;
        if request.is_in_first_release() && additions.is_empty() {
            return (from, from_store, to, ring, request).serialize(serializer);
        }
        let wrapped = Request::Wrapped(encoding::encode(&(request, additions)).into());
        (from, from_store, to, ring, wrapped).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for PeerRequest {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (from, from_store, to, ring, request) = Deserialize::deserialize(deserializer)?;
        let unwrapped = match &request {
            Request::Wrapped(bytes) => encoding::decode(bytes).ok(),
            _ => None,
        };
        let (request, additions) = unwrapped.unwrap_or((request, Additions::new()));
        Ok(PeerRequest { from, from_store, to, ring, request, additions })
    }
}
