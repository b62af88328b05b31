//! A number of bytes that many share.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use bytes::Bytes;
use tokio::{
    sync::{Mutex, Notify, Semaphore},
    time::timeout,
};

use crate::{Error, Result, limits};

/// Each that waits counts as a request in flight, and some of those must be left for small ones.
const MOST_WAITING: usize = limits::REQUESTS_IN_FLIGHT / 2;

#[derive(Clone, Debug)]
pub struct Pool(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    limit: usize,
    used: AtomicUsize,
    /// A permit for each place in the line.
    places: Semaphore,
    /// Held by the first in the line. tokio hands it on in order.
    turn: Mutex<()>,
    freed: Notify,
}

/// Bytes of a pool, which go back to it when this is dropped.
#[derive(Debug)]
pub struct Room {
    pool: Pool,
    bytes: usize,
}

impl Pool {
    pub fn new(limit: usize) -> Pool {
        let places = Semaphore::new(MOST_WAITING);
        let turn = Mutex::new(());
        Pool(Arc::new(Shared { limit, used: 0.into(), places, turn, freed: Notify::new() }))
    }

    /// Waits its turn, and fails with [`Error::Overloaded`] if that takes too long.
    pub async fn take(self, bytes: usize) -> Result<Room> {
        let _place = self.0.places.try_acquire().map_err(|_| Error::Overloaded)?;
        let wait = async {
            let _turn = self.0.turn.lock().await;
            loop {
                match self.take_if_free(bytes) {
                    Some(room) => return room,
                    None => self.0.freed.notified().await,
                }
            }
        };
        timeout(limits::WAIT_FOR_ROOM, wait).await.map_err(|_| Error::Overloaded)
    }

    /// Only if there is room now, and nobody is waiting for it.
    pub fn try_take(&self, bytes: usize) -> Option<Room> {
        if self.has_a_line() { None } else { self.take_if_free(bytes) }
    }

    /// For bytes that are there already. Those who wait then wait longer.
    pub fn overdraw(&self, bytes: usize) -> Room {
        self.0.used.fetch_add(bytes, SeqCst);
        Room { pool: self.clone(), bytes }
    }

    /// Even one that is larger than the pool gets in, once half of it is free.
    fn take_if_free(&self, bytes: usize) -> Option<Room> {
        let Shared { limit, used, .. } = &*self.0;
        let more = |used: usize| (used + bytes.min(limit / 2) <= *limit).then_some(used + bytes);
        used.fetch_update(SeqCst, SeqCst, more).ok()?;
        Some(Room { pool: self.clone(), bytes })
    }

    pub fn used(&self) -> usize {
        self.0.used.load(SeqCst)
    }

    fn has_a_line(&self) -> bool {
        self.0.places.available_permits() < MOST_WAITING
    }

    /// Whether those that hold room keep others from it.
    pub fn is_short(&self) -> bool {
        self.has_a_line() || self.used() > self.0.limit
    }

    pub fn is_far_overdrawn(&self) -> bool {
        self.used() > self.0.limit + self.0.limit / 2
    }
}

impl Room {
    /// The same bytes, which hold this room until their last clone is dropped.
    pub fn attach_to(self, bytes: Bytes) -> Bytes {
        struct Holder {
            bytes: Bytes,
            _room: Room,
        }
        impl AsRef<[u8]> for Holder {
            fn as_ref(&self) -> &[u8] {
                &self.bytes
            }
        }
        Bytes::from_owner(Holder { bytes, _room: self })
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        self.pool.0.used.fetch_sub(self.bytes, SeqCst);
        if self.pool.has_a_line() {
            self.pool.0.freed.notify_one();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn room_is_given_in_turn_and_a_long_wait_ends_as_overloaded() {
    let pool = Pool::new(100);
    let first = pool.clone().take(90).await.unwrap();
    let second = tokio::spawn(pool.clone().take(1000));
    tokio::task::yield_now().await;
    assert!(pool.try_take(1).is_none(), "it has jumped the line");
    drop(first);
    let second = second.await.unwrap().unwrap();

    let began = tokio::time::Instant::now();
    assert_eq!(pool.clone().take(1).await.unwrap_err(), Error::Overloaded);
    assert_eq!(began.elapsed().as_secs(), 5);
    drop(second);
    assert_eq!(pool.used(), 0);
}
