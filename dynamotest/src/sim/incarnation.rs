//! One incarnation of a node's process, from its start to its end. It can be frozen in between.

use std::{
    future::poll_fn,
    panic::AssertUnwindSafe,
    pin::pin,
    sync::Arc,
    task::{Poll, Waker},
    time::Duration,
};

use futures::{FutureExt, future::BoxFuture};
use mydynamo::unstable::Host;
use parking_lot::Mutex;
use rand::RngExt;

use super::{Objection, shared::Shared};

tokio::task_local! {
    /// The step of the script on whose behalf a task works, through all the nodes that it reaches.
    static CAUSE: Option<usize>;
}

pub fn cause() -> Option<usize> {
    CAUSE.try_with(|cause| *cause).ok().flatten()
}

#[derive(Clone)]
pub struct Incarnation {
    shared: Arc<Shared>,
    node: usize,
    process: Arc<Mutex<Process>>,
}

enum Process {
    Running,
    /// With the tasks that would have run in the meantime.
    Frozen(Vec<Waker>),
    Ended,
}

impl Incarnation {
    pub fn begin(shared: &Arc<Shared>, node: usize) -> Incarnation {
        Incarnation {
            shared: shared.clone(),
            node,
            process: Arc::new(Mutex::new(Process::Running)),
        }
    }

    /// Returns whether it was running.
    pub fn freeze(&self) -> bool {
        let is_running = matches!(*self.process.lock(), Process::Running);
        is_running && !self.change_to(Process::Frozen(Vec::new()))
    }

    /// Returns whether it was frozen.
    pub fn thaw(&self) -> bool {
        let is_frozen = matches!(*self.process.lock(), Process::Frozen(_));
        is_frozen && self.change_to(Process::Running)
    }

    pub fn end(&self) {
        self.change_to(Process::Ended);
    }

    fn change_to(&self, next: Process) -> bool {
        let Process::Frozen(waiting) = std::mem::replace(&mut *self.process.lock(), next) else {
            return false;
        };
        waiting.into_iter().for_each(Waker::wake);
        true
    }

    /// Does work inside the process. There is no result if the process ends first.
    pub async fn run<T>(&self, cause: Option<usize>, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(AssertUnwindSafe(CAUSE.scope(cause, work)).catch_unwind());
        let gated = poll_fn(|cx| {
            match &mut *self.process.lock() {
                Process::Running => {}
                Process::Ended => return Poll::Ready(None),
                Process::Frozen(waiting) => {
                    waiting.push(cx.waker().clone());
                    return Poll::Pending;
                }
            }
            work.as_mut().poll(cx).map(Some)
        });
        let panicked = |_: &_| {
            self.shared.state().panic =
                Some(Objection::new("a node panicked", format!("node {}", self.node)));
        };
        gated.await?.inspect_err(panicked).ok()
    }
}

impl Host for Incarnation {
    fn now(&self) -> Duration {
        self.shared.uptime()
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        Box::pin(tokio::time::sleep(duration))
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        let (incarnation, cause) = (self.clone(), cause());
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move { incarnation.run(cause, task).await });
        }
    }

    fn random(&self) -> u64 {
        let state = &mut *self.shared.state();
        // Without a seed the numbers only count up, which keeps the names of actors short.
        state.draws += 1;
        if self.shared.script.setup.seed == 0 { state.draws } else { state.rng.random() }
    }
}
