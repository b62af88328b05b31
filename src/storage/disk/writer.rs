//! The one thread that writes. It takes all updates that have queued up during the last sync,
//! applies them in order, and commits them together. `gather` says how long it waits for more.

use std::{
    collections::HashMap,
    sync::{Arc, atomic::Ordering::Relaxed, mpsc::RecvTimeoutError},
    time::{Duration, Instant},
};

use futures::channel::oneshot;

use super::{
    Shared, engine::Writes, gather::Expected, guarded, layout, queue::Receiver, watermark::Ledger,
    window,
};
use crate::{Result, causality::Record, limits::MIB, storage::Edit};

const GROUP_JOBS: usize = 1024;
const GROUP_BYTES: usize = 16 * MIB;
/// With `sync = always`, an update that nobody waits for is synced this much later at most.
const UNAWAITED_DELAY: Duration = Duration::from_millis(100);

pub struct Job {
    pub task: Task,
    pub reply: oneshot::Sender<Result<()>>,
    pub queued: Instant,
}

pub enum Task {
    Update(String, Edit),
    Metadata(String, Vec<u8>),
    Flush,
    Stop,
}

pub struct Writer {
    shared: Arc<Shared>,
    ledger: Ledger,
    /// How long a write may stay unsynced after its reply. `None` is `sync = always`.
    write_buffer: Option<Duration>,
    has_ring_index: bool,
    /// Set while there are writes that are not synced.
    sync_due: Option<Instant>,
    /// The oldest format that can hold all that this incarnation has written, or is about to write.
    format: u64,
    expected: Expected,
}

#[derive(Default)]
struct Group {
    /// Each record as it was stored, and as it is now.
    records: HashMap<String, (Record, Record)>,
    writes: Writes,
    replies: Vec<oneshot::Sender<Result<()>>>,
    bytes: usize,
    must_sync: bool,
    is_last: bool,
}

impl Writer {
    pub fn new(
        shared: Arc<Shared>,
        ledger: Ledger,
        write_buffer: Option<Duration>,
        has_ring_index: bool,
    ) -> Writer {
        Writer {
            shared,
            ledger,
            write_buffer,
            has_ring_index,
            sync_due: None,
            format: layout::FIRST_FORMAT,
            expected: Expected::nothing(),
        }
    }

    /// From here on, a copy of the folder no longer passes for one of a node that stopped cleanly.
    pub fn mark_running(&mut self) {
        let _ = self.commit(Writes::from([(layout::STOPPED_CLEANLY.into(), None)]), true);
    }

    pub fn run(mut self, mut queue: Receiver) {
        loop {
            let mut next = match self.first_job(&mut queue) {
                Err(RecvTimeoutError::Disconnected) => return,
                first => first.ok(),
            };
            // Without a job, a sync is due, and that can hang just the same.
            let oldest = next.as_ref().map_or_else(Instant::now, |job| job.queued);
            *self.shared.busy_since.lock() = Some(oldest);
            let mut group = Group::default();
            while let Some(job) = next {
                self.expected.count(job.queued);
                self.apply(job, &mut group);
                next = self.further_job(&mut queue, &group);
            }
            let is_last = group.is_last;
            let callers = std::mem::take(&mut group.replies);
            let outcome = self.finish(group, callers.len());
            queue.reply(callers, outcome);
            if is_last {
                *self.shared.busy_since.lock() = None;
                return;
            }
        }
    }

    /// Waits for a job, but only until a sync is due.
    fn first_job(&self, queue: &mut Receiver) -> Result<Job, RecvTimeoutError> {
        if let Ok(job) = queue.next_job(Duration::ZERO) {
            return Ok(job);
        }
        *self.shared.busy_since.lock() = None;
        let until = |due: Instant| due.saturating_duration_since(Instant::now());
        queue.next_job(self.sync_due.map_or(Duration::MAX, until))
    }

    /// The next job for this group, if it has room and one comes in time.
    fn further_job(&self, queue: &mut Receiver, group: &Group) -> Option<Job> {
        if group.replies.len() >= GROUP_JOBS || group.bytes >= GROUP_BYTES || group.is_last {
            return None;
        }
        queue.next_job(self.expected.time_left(Instant::now())).ok()
    }

    fn apply(&mut self, Job { task, reply, .. }: Job, group: &mut Group) {
        group.is_last = matches!(task, Task::Stop);
        group.must_sync |= group.is_last
            || matches!(task, Task::Flush)
            || self.write_buffer.is_none() && !reply.is_canceled();
        let applied = self.shared.damage.check_working().and_then(|()| match task {
            Task::Update(key, edit) => guarded(|| self.edit(key, edit, group)),
            Task::Metadata(name, metadata) => {
                self.format = self.format.max(layout::format_for_metadata(&name));
                let place = layout::metadata(&name);
                group.writes.insert(place.clone(), Some(layout::sealed(&place, metadata)));
                Ok(())
            }
            Task::Flush | Task::Stop => Ok(()),
        });
        match applied {
            Ok(()) => group.replies.push(reply),
            Err(error) => drop(reply.send(Err(error))),
        }
    }

    fn edit(&self, key: String, edit: Edit, group: &mut Group) -> Result<()> {
        self.shared.damage.note_update();
        let (_, record) = match group.records.get_mut(&key) {
            Some(records) => records,
            None => {
                let stored = match self.shared.record(&key) {
                    Err(_) if self.shared.damage.is_corrupt(&key) => Record::default(),
                    stored => stored?,
                };
                group.bytes += stored.size();
                group.records.entry(key).or_insert((stored.clone(), stored))
            }
        };
        edit(record);
        group.bytes += record.size();
        Ok(())
    }

    /// A record and its index entries go into one commit, and so a version with its pending list.
    fn finish(&mut self, mut group: Group, callers: usize) -> Result<()> {
        group.records.retain(|_, (before, after)| before != after);
        for (key, (before, after)) in &group.records {
            let mut index = |place: Vec<u8>, is_there: bool| {
                group.writes.insert(place, is_there.then(Vec::new))
            };
            let owed_before = before.pending_nodes();
            let owed = after.pending_nodes();
            for node in owed_before
                .iter()
                .chain(owed.iter())
                .filter(|node| owed_before.contains(node) != owed.contains(node))
            {
                index(layout::pending(node, key), owed.contains(node));
            }
            if self.has_ring_index && before.is_empty() != after.is_empty() {
                index(layout::ring(key), !after.is_empty());
            }
            if before.versions() != after.versions() {
                // A corrupt record reads as empty, and may have had either kind of outline.
                let kinds = [true, false].into_iter().filter(|has_value| {
                    !before.is_empty() && before.has_value() == *has_value
                        || self.shared.damage.is_corrupt(key)
                });
                group.writes.extend(kinds.map(|has_value| (layout::outline(key, has_value), None)));
                group.writes.extend(
                    layout::outline_entry(key, after).map(|(place, bytes)| (place, Some(bytes))),
                );
            }
            if self.shared.damage.is_corrupt(key) {
                // If even that cannot be read, the ids that stay behind are still true ones.
                let _ =
                    guarded(|| window::remove_all(&mut group.writes, &*self.shared.engine, key));
                window::write_changes(&mut group.writes, key, &Record::default(), after);
            } else {
                window::write_changes(&mut group.writes, key, before, after);
            }
            self.format = self.format.max(layout::format_for(after));
            group.writes.insert(layout::record(key), layout::encode_record(key, after));
        }
        if group.is_last {
            group.writes.insert(layout::STOPPED_CLEANLY.into(), Some(Vec::new()));
        }
        let began = Instant::now();
        let is_due = self.sync_due.is_some_and(|due| due <= began);
        let result = self.commit(group.writes, group.must_sync || is_due);
        if group.must_sync && self.write_buffer.is_none() {
            self.expected = Expected::after_sync(began, Instant::now(), callers);
        }
        if result.is_ok() {
            self.shared.damage.note_written(|key| group.records.contains_key(key));
            for (key, (_, record)) in group.records {
                self.shared.cache.written(key, record);
            }
        }
        result
    }

    fn commit(&mut self, writes: Writes, is_synced: bool) -> Result<()> {
        // An update that changed nothing may still rely on an earlier one that is not synced yet.
        if writes.is_empty() && (self.sync_due.is_none() || !is_synced) {
            return self.shared.damage.check_working();
        }
        let due = self
            .sync_due
            .take()
            .unwrap_or_else(|| Instant::now() + self.write_buffer.unwrap_or(UNAWAITED_DELAY));
        self.shared.damage.check_working()?;
        if let Err(cause) = self.write(writes, is_synced) {
            self.shared.damage.fail(cause.to_string());
            return self.shared.damage.check_working();
        }
        self.shared.syncs.fetch_add(u64::from(is_synced), Relaxed);
        self.sync_due = (!is_synced).then_some(due);
        Ok(())
    }

    fn write(&mut self, mut writes: Writes, is_synced: bool) -> Result<()> {
        // The label comes first, or an older release could open the folder and call a record corrupt.
        self.shared.migrate_to(self.format)?;
        if !writes.is_empty() {
            self.ledger.stamp(&mut writes);
        }
        guarded(|| self.shared.engine.commit(writes, is_synced))?;
        // With `sync = always`, nobody waits for a commit that is not synced.
        if is_synced || self.write_buffer.is_some() {
            self.ledger.acknowledge(is_synced)?;
        }
        Ok(())
    }
}
