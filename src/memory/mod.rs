//! How much memory a node's requests, replies and queues may hold.
//!
//! Whatever holds bytes on behalf of a caller also holds [`Room`] for them, from one of four pools.
//! Large things wait for their room before they are read. Small things never wait, so large ones
//! cannot starve them. No request waits in a pool in which it already has room, so none can deadlock.
//!
//! | file | job |
//! |---|---|
//! | `pool` | counting bytes, and waiting in turn |
//! | `allowance` | room for a read, whose size nobody knows beforehand |
//! | `machine` | the default for `memory_limit` |

pub mod allowance;
pub mod machine;
mod pool;

pub use pool::{Pool, Room};

use crate::limits::MIB;

/// A value up to this size needs no turn.
pub const SMALL: usize = 16 * 1024;
/// Roughly what a request or a reply holds besides its own bytes.
pub const OVERHEAD: usize = 1024;

const MOST_FOR_REQUESTS: usize = 256 * MIB;

#[derive(Clone)]
pub struct Budget {
    /// Clients' requests, until their last copy has been made.
    pub requests: Pool,
    /// Apart from those, or two nodes that are full of puts would each wait for the other.
    pub peer_requests: Pool,
    /// What reads have gathered, and replies until they are sent.
    pub replies: Pool,
    /// Writes that wait for the disk. As long as it keeps up, they are the requests' own bytes.
    pub disk_queue: Pool,
    /// What is left for records, on a node that keeps them in memory.
    pub data_bytes: usize,
}

impl Budget {
    pub fn new(memory_limit: Option<usize>) -> Budget {
        let limit = memory_limit.unwrap_or(usize::MAX);
        let for_requests = MOST_FOR_REQUESTS.min(limit / 4);
        let sixteenths = |count: usize| Pool::new(for_requests / 16 * count);
        Budget {
            requests: sixteenths(2),
            peer_requests: sixteenths(3),
            replies: sixteenths(6),
            // The largest request of each kind must fit, however small the limit is.
            disk_queue: Pool::new((for_requests / 2).max(64 * MIB)),
            data_bytes: limit - for_requests,
        }
    }

    pub fn used(&self) -> usize {
        let pools = [&self.requests, &self.peer_requests, &self.replies, &self.disk_queue];
        pools.map(Pool::used).iter().sum()
    }
}
