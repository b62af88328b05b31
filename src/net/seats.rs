//! Who may stay connected.
//!
//! Each connection has a *seat*. A node has only so many, and so has the process, whose open files
//! must also do for the disks and for the calls between nodes. When none is free, the connection that
//! will be missed least gives up its seat, so idle connections lock nobody out.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::limits;

/// Standard streams, and what the process opens for a moment.
const PROCESS_FILES: usize = 16;
/// Each node has these, however low the limit on open files is.
const LEAST_SEATS: usize = 12;

/// Open files are counted for the whole process, and so the seats are too.
static HALL: Mutex<Hall> = Mutex::new(Hall { sections: BTreeMap::new() });
/// Counts the connections that have come. It is the clock by which seats are compared.
static ARRIVALS: AtomicU64 = AtomicU64::new(1);

struct Hall {
    sections: BTreeMap<u64, Section>,
}

/// Of one node.
struct Section {
    other_files: usize,
    seats: BTreeMap<u64, Arc<Seat>>,
}

#[derive(Default)]
pub struct Seat {
    /// `ARRIVALS` when it last sent or took a byte, or 0 if it never has.
    last_used: AtomicU64,
    is_busy: AtomicBool,
    is_peer: AtomicBool,
    told_to_go: Notify,
    gone: Notify,
}

impl Seat {
    pub fn note_use(&self) {
        self.last_used.store(ARRIVALS.load(Relaxed), Relaxed);
    }

    /// Whether a request is being served.
    pub fn set_busy(&self, is_busy: bool) {
        self.is_busy.store(is_busy, Relaxed);
    }

    pub fn is_busy(&self) -> bool {
        self.is_busy.load(Relaxed)
    }

    pub fn note_peer(&self) {
        self.is_peer.store(true, Relaxed);
    }

    pub async fn told_to_go(&self) {
        self.told_to_go.notified().await;
    }
}

/// The open files with which so many nodes in a process never run out.
pub fn safe_files(nodes: usize, other_files: usize) -> usize {
    PROCESS_FILES + nodes * (other_files + LEAST_SEATS)
}

/// One node's seats.
pub struct Seats(u64);

/// Frees its seat when it is dropped. The socket must be closed by then.
pub struct Ticket {
    pub seat: Arc<Seat>,
    section: u64,
    number: u64,
}

impl Seats {
    /// `other_files` is what the node needs besides the connections that it accepts.
    pub fn new(other_files: usize) -> Seats {
        let id = ARRIVALS.fetch_add(1, Relaxed);
        HALL.lock().sections.insert(id, Section { other_files, seats: BTreeMap::new() });
        Seats(id)
    }

    /// A seat, unless all are busy. `on_shortage` is told the limit, if it has been reached.
    pub async fn take(&self, on_shortage: impl FnOnce(usize)) -> Option<Ticket> {
        let shortage = HALL.lock().make_room(self.0);
        if let Some((limit, leaving)) = shortage {
            on_shortage(limit);
            // Its file must be closed before the next is opened.
            leaving?.gone.notified().await;
        }
        let (seat, number) = (Arc::new(Seat::default()), ARRIVALS.fetch_add(1, Relaxed));
        HALL.lock().sections.get_mut(&self.0)?.seats.insert(number, seat.clone());
        Some(Ticket { seat, section: self.0, number })
    }
}

impl Hall {
    /// If no seat is free: the limit, and the seat that has been told to go, if any could be.
    fn make_room(&mut self, section: u64) -> Option<(usize, Option<Arc<Seat>>)> {
        let total = |of: fn(&Section) -> usize| self.sections.values().map(of).sum::<usize>();
        let for_process = limits::open_files()
            .saturating_sub(PROCESS_FILES + total(|section| section.other_files))
            .max(LEAST_SEATS * self.sections.len());
        let (limit, only) = if self.sections[&section].seats.len() >= limits::CONNECTIONS {
            (limits::CONNECTIONS, Some(section))
        } else if total(|section| section.seats.len()) >= for_process {
            (for_process, None)
        } else {
            return None;
        };
        let leaving = self
            .least_missed(only)
            .and_then(|(section, number)| self.sections.get_mut(&section)?.seats.remove(&number));
        leaving.iter().for_each(|seat| seat.told_to_go.notify_one());
        Some((limit, leaving))
    }

    /// The section and the number of the seat that has been idle longest. Other nodes go last.
    fn least_missed(&self, only: Option<u64>) -> Option<(u64, u64)> {
        let sections = self.sections.iter().filter(|(id, _)| only.is_none_or(|only| only == **id));
        let seats =
            sections.flat_map(|(id, of)| of.seats.iter().map(move |(n, seat)| (*id, *n, seat)));
        // A few that have said nothing yet are about to. A crowd of them is not.
        let silent = seats.clone().filter(|(.., seat)| seat.last_used.load(Relaxed) == 0).count();
        let is_crowd = 4 * silent > seats.clone().count();
        let rank = |(_, number, seat): &(u64, u64, &Arc<Seat>)| {
            let last_used = seat.last_used.load(Relaxed);
            (seat.is_peer.load(Relaxed), is_crowd && last_used > 0, last_used.max(*number))
        };
        let idle = seats.filter(|(.., seat)| !seat.is_busy());
        idle.min_by_key(rank).map(|(section, number, _)| (section, number))
    }
}

impl Drop for Seats {
    fn drop(&mut self) {
        HALL.lock().sections.remove(&self.0);
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if let Some(section) = HALL.lock().sections.get_mut(&self.section) {
            section.seats.remove(&self.number);
        }
        self.seat.gone.notify_one();
    }
}
