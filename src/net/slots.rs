//! Who may stay connected.
//!
//! Each connection has a *slot*. A node has only so many, and so has the process, whose open files
//! must also do for the disks and for the calls between nodes. When none is free, the connection that
//! will be missed least gives up its slot, so idle connections lock nobody out.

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
const LEAST_SLOTS: usize = 12;

/// Open files are counted for the whole process, and so the slots are too.
static ALL_SLOTS: Mutex<AllSlots> = Mutex::new(AllSlots { by_node: BTreeMap::new() });
/// Counts the connections that have come. It is the clock by which slots are compared.
static ARRIVALS: AtomicU64 = AtomicU64::new(1);

struct AllSlots {
    by_node: BTreeMap<u64, OfNode>,
}

/// Of one node.
struct OfNode {
    other_files: usize,
    slots: BTreeMap<u64, Arc<Slot>>,
}

#[derive(Default)]
pub struct Slot {
    /// `ARRIVALS` when it last sent or took a byte, or 0 if it never has.
    last_used: AtomicU64,
    is_busy: AtomicBool,
    is_peer: AtomicBool,
    told_to_go: Notify,
    gone: Notify,
}

impl Slot {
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
    PROCESS_FILES + nodes * (other_files + LEAST_SLOTS)
}

/// One node's slots.
pub struct Slots(u64);

/// Frees its slot when it is dropped. The socket must be closed by then.
pub struct Ticket {
    pub slot: Arc<Slot>,
    node: u64,
    number: u64,
}

impl Slots {
    /// `other_files` is what the node needs besides the connections that it accepts.
    pub fn new(other_files: usize) -> Slots {
        let id = ARRIVALS.fetch_add(1, Relaxed);
        ALL_SLOTS.lock().by_node.insert(id, OfNode { other_files, slots: BTreeMap::new() });
        Slots(id)
    }

    /// A slot, unless all are busy. `on_shortage` is told the limit, if it has been reached.
    pub async fn take(&self, on_shortage: impl FnOnce(usize)) -> Option<Ticket> {
        let shortage = ALL_SLOTS.lock().make_room(self.0);
        if let Some((limit, leaving)) = shortage {
            on_shortage(limit);
            // Its file must be closed before the next is opened.
            leaving?.gone.notified().await;
        }
        let slot = Arc::new(Slot::default());
        let number = ARRIVALS.fetch_add(1, Relaxed);
        ALL_SLOTS.lock().by_node.get_mut(&self.0)?.slots.insert(number, slot.clone());
        Some(Ticket { slot, node: self.0, number })
    }
}

impl AllSlots {
    /// If no slot is free: the limit, and the slot that has been told to go, if any could be.
    fn make_room(&mut self, node: u64) -> Option<(usize, Option<Arc<Slot>>)> {
        let total = |of: fn(&OfNode) -> usize| self.by_node.values().map(of).sum::<usize>();
        let for_process = limits::open_files()
            .saturating_sub(PROCESS_FILES + total(|node| node.other_files))
            .max(LEAST_SLOTS * self.by_node.len());
        let (limit, only) = if self.by_node[&node].slots.len() >= limits::CONNECTIONS {
            (limits::CONNECTIONS, Some(node))
        } else if total(|node| node.slots.len()) >= for_process {
            (for_process, None)
        } else {
            return None;
        };
        let leaving = self
            .least_missed(only)
            .and_then(|(node, number)| self.by_node.get_mut(&node)?.slots.remove(&number));
        leaving.iter().for_each(|slot| slot.told_to_go.notify_one());
        Some((limit, leaving))
    }

    /// The node and the number of the slot that has been idle longest. Other nodes go last.
    fn least_missed(&self, only: Option<u64>) -> Option<(u64, u64)> {
        let by_node = self.by_node.iter().filter(|(id, _)| only.is_none_or(|only| only == **id));
        let slots =
            by_node.flat_map(|(id, of)| of.slots.iter().map(move |(n, slot)| (*id, *n, slot)));
        // A few that have said nothing yet are about to. A crowd of them is not.
        let silent = slots.clone().filter(|(.., slot)| slot.last_used.load(Relaxed) == 0).count();
        let is_crowd = 4 * silent > slots.clone().count();
        let rank = |(_, number, slot): &(u64, u64, &Arc<Slot>)| {
            let last_used = slot.last_used.load(Relaxed);
            (slot.is_peer.load(Relaxed), is_crowd && last_used > 0, last_used.max(*number))
        };
        let idle = slots.filter(|(.., slot)| !slot.is_busy());
        idle.min_by_key(rank).map(|(node, number, _)| (node, number))
    }
}

impl Drop for Slots {
    fn drop(&mut self) {
        ALL_SLOTS.lock().by_node.remove(&self.0);
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if let Some(node) = ALL_SLOTS.lock().by_node.get_mut(&self.node) {
            node.slots.remove(&self.number);
        }
        self.slot.gone.notify_one();
    }
}
