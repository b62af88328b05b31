//! The way to the writer's thread and back.
//!
//! Waking another thread costs a system call, and on a busy machine a context switch too. That is more
//! than an update costs. So the jobs of one turn of the runtime go to the writer together, and the
//! replies of one commit come back together. A lone job waits for no timer.

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError},
    },
    time::Duration,
};

use futures::channel::oneshot;
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::writer::Job;
use crate::Result;

/// With so many, the writer has enough to begin.
const MOST_UNSENT: usize = 64;

struct Batch {
    jobs: Vec<Job>,
    runtime: Option<Handle>,
}

pub struct Sender {
    unsent: Mutex<Vec<Job>>,
    batches: mpsc::Sender<Batch>,
}

pub struct Receiver {
    batches: mpsc::Receiver<Batch>,
    jobs: VecDeque<Job>,
    /// Where the last jobs came from.
    runtime: Option<Handle>,
}

pub fn new() -> (Arc<Sender>, Receiver) {
    let (sender, batches) = mpsc::channel();
    let sender = Arc::new(Sender { unsent: Mutex::default(), batches: sender });
    (sender, Receiver { batches, jobs: VecDeque::new(), runtime: None })
}

/// Work that is done when this is dropped: by its task, or with a runtime that has stopped.
struct OnDrop<Work: FnMut()>(Work);

impl<Work: FnMut()> Drop for OnDrop<Work> {
    fn drop(&mut self) {
        self.0();
    }
}

impl Sender {
    pub fn push(self: &Arc<Self>, job: Job) {
        let unsent = {
            let mut unsent = self.unsent.lock();
            unsent.push(job);
            unsent.len()
        };
        match Handle::try_current() {
            Ok(runtime) if unsent == 1 => drop(runtime.spawn(self.clone().send_after_this_turn())),
            Ok(_) if unsent < MOST_UNSENT => {}
            _ => self.send_now(),
        }
    }

    fn send_after_this_turn(self: Arc<Self>) -> impl Future<Output = ()> {
        let sender = self.clone();
        let send = OnDrop(move || sender.send_now());
        async move {
            let _send = send;
            // Tasks that are ready run first, for as long as they add jobs.
            let mut seen = 0;
            while seen < self.unsent.lock().len() {
                seen = self.unsent.lock().len();
                tokio::task::yield_now().await;
            }
        }
    }

    /// Sends under the lock, so that batches keep their order.
    pub fn send_now(&self) {
        let mut unsent = self.unsent.lock();
        if !unsent.is_empty() {
            let jobs = std::mem::take(&mut *unsent);
            let _ = self.batches.send(Batch { jobs, runtime: Handle::try_current().ok() });
        }
    }
}

impl Receiver {
    pub fn next_job(&mut self, wait: Duration) -> Result<Job, RecvTimeoutError> {
        loop {
            if let Some(job) = self.jobs.pop_front() {
                return Ok(job);
            }
            let batch = self.batches.try_recv().or_else(|_| match wait {
                Duration::ZERO => Err(RecvTimeoutError::Timeout),
                _ => self.batches.recv_timeout(wait),
            })?;
            self.jobs = batch.jobs.into();
            self.runtime = batch.runtime;
        }
    }

    /// Wakes the runtime once. A task there then wakes each caller.
    pub fn reply(&self, mut callers: Vec<oneshot::Sender<Result<()>>>, outcome: Result<()>) {
        callers.retain(|caller| !caller.is_canceled());
        let runtime = self.runtime.as_ref().filter(|_| callers.len() > 1);
        let tell = OnDrop(move || callers.drain(..).for_each(|it| drop(it.send(outcome.clone()))));
        if let Some(runtime) = runtime {
            runtime.spawn(async move { drop(tell) });
        }
    }
}
