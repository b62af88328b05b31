//! Room for a read.
//!
//! Nobody knows how large a key is before reading it. So a read begins with a small *allowance*, and
//! whatever is about to bring it more bytes must [`claim`] them: the store, or the link to a peer.
//! If the pool has no room just then, the read is abandoned, waits its turn while it holds nothing,
//! and begins again with enough.
//!
//! The allowance belongs to the task, so the code between the two ends need not know of it.

use std::{
    cell::{Cell, RefCell},
    future::poll_fn,
    pin::pin,
    task::Poll,
};

use super::{OVERHEAD, Pool, Room, SMALL};
use crate::{Error, Result};

/// A read holds about this many copies of a key: those of the replicas, and its reply.
pub const COPIES: usize = 4;

tokio::task_local! {
    static ALLOWANCE: Allowance;
}

struct Allowance {
    pool: Pool,
    /// For one copy.
    bytes: Cell<usize>,
    rooms: RefCell<Vec<Room>>,
    /// A claim that could not be met.
    wanted: Cell<Option<usize>>,
}

/// Runs `read`, perhaps more than once.
pub async fn read_within<T, Read: Future<Output = Result<T>>>(
    pool: &Pool,
    read: impl Fn() -> Read,
) -> Result<T> {
    // Callers that do not read their replies can overdraw the pool with small ones.
    let mut bytes = if pool.is_far_overdrawn() { OVERHEAD } else { SMALL };
    let mut rooms = Vec::new();
    loop {
        let attempt = async {
            let mut read = pin!(read());
            poll_fn(|cx| {
                let outcome = read.as_mut().poll(cx);
                match ALLOWANCE.with(|allowance| allowance.wanted.get()) {
                    Some(wanted) => Poll::Ready(Err(wanted)),
                    None => outcome.map(Ok),
                }
            })
            .await
        };
        let allowance = Allowance {
            pool: pool.clone(),
            bytes: bytes.into(),
            rooms: rooms.into(),
            wanted: None.into(),
        };
        match ALLOWANCE.scope(allowance, attempt).await {
            Ok(outcome) => return outcome,
            Err(wanted) => bytes = wanted,
        }
        rooms = vec![Box::pin(pool.clone().take(COPIES * bytes)).await?];
    }
}

/// What the running read may be sent of a key. `None` outside [`read_within`].
pub fn current() -> Option<usize> {
    ALLOWANCE.try_with(|allowance| allowance.bytes.get()).ok()
}

/// Raises the running read's allowance to `bytes`. After an error, its outcome is not used.
pub fn claim(bytes: usize) -> Result<()> {
    let claim = |allowance: &Allowance| {
        let more = bytes.saturating_sub(allowance.bytes.get());
        if more == 0 {
            return Ok(());
        }
        let Some(room) = allowance.pool.try_take(COPIES * more) else {
            allowance.wanted.set(allowance.wanted.get().max(Some(bytes)));
            return Err(Error::Overloaded);
        };
        allowance.rooms.borrow_mut().push(room);
        allowance.bytes.set(bytes);
        Ok(())
    };
    ALLOWANCE.try_with(claim).unwrap_or(Ok(()))
}
