//! A child process that cannot outlive its owner, with the tail of what it printed.

use std::{
    collections::{BTreeSet, VecDeque},
    io::{self, Read},
    os::unix::process::CommandExt,
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Arc, Once},
    thread,
    time::{Duration, Instant},
};

use mydynamo::unstable::printable;
use nix::{
    sys::signal::{Signal, kill, killpg},
    unistd::Pid,
};
use parking_lot::Mutex;
use tokio::signal::unix::{SignalKind, signal};

const TAIL_BYTES: usize = 2000;
/// Set for each child and inherited by its own, so that one which leaves the group can be found.
const MARK: &str = "DYNAMOTEST_CHILD";

/// The children that are running now, for Ctrl-C: it reaches only our own process group.
static RUNNING: Mutex<BTreeSet<Family>> = Mutex::new(BTreeSet::new());

/// A child with all its descendants.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Family {
    group: Pid,
    mark: u64,
}

/// A child in a process group of its own. Dropping it kills the child and all that it started.
pub struct Process {
    child: Child,
    family: Family,
    tail: Arc<Mutex<VecDeque<u8>>>,
    reader: thread::JoinHandle<()>,
}

impl Process {
    /// Starts the command, with no input and with both outputs captured.
    pub fn spawn(mut command: Command) -> io::Result<Process> {
        static WATCH_SIGNALS: Once = Once::new();
        WATCH_SIGNALS.call_once(|| drop(thread::spawn(end_all_at_a_signal)));

        let (mut output, writer) = io::pipe()?;
        let mark: u64 = rand::random();
        command.stdin(Stdio::null()).stdout(writer.try_clone()?).stderr(writer);
        let mut running = RUNNING.lock();
        let child = command.env(MARK, mark.to_string()).process_group(0).spawn()?;
        let family = Family { group: Pid::from_raw(child.id() as i32), mark };
        running.insert(family);

        let tail = Arc::new(Mutex::new(VecDeque::new()));
        let kept = tail.clone();
        let reader = thread::spawn(move || {
            let mut chunk = vec![0; 1 << 16];
            while let Ok(length @ 1..) = output.read(&mut chunk) {
                let mut kept = kept.lock();
                kept.extend(&chunk[length.saturating_sub(TAIL_BYTES)..length]);
                let excess = kept.len().saturating_sub(TAIL_BYTES);
                kept.drain(..excess);
            }
        });
        Ok(Process { child, family, tail, reader })
    }

    /// The child's process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends a signal to the whole group.
    pub fn signal(&self, signal: Signal) {
        let _ = killpg(self.family.group, signal);
    }

    /// How the child ended, if it has.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// Whether the child, and everything that shared its output, has ended.
    pub fn is_over(&mut self) -> bool {
        self.reader.is_finished() && self.exit_status().is_some()
    }

    /// The end of its output, made safe to show.
    pub fn output(&self) -> String {
        let tail = Vec::from(self.tail.lock().clone());
        let lines: Vec<String> = tail.split(|byte| *byte == b'\n').map(printable).collect();
        lines.join("\n").trim_end().to_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.family.end();
        let _ = self.child.kill();
        let _ = self.child.wait();
        // The output closes when the last descendant is gone, and its ports close with it.
        let deadline = Instant::now() + Duration::from_secs(1);
        while !self.reader.is_finished() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(1));
        }
        RUNNING.lock().remove(&self.family);
    }
}

impl Family {
    fn end(self) {
        let _ = killpg(self.group, Signal::SIGKILL);
        // Daemons start a group of their own. Only Linux lets us find them.
        let mark = format!("{MARK}={}", self.mark);
        for entry in std::fs::read_dir("/proc").into_iter().flatten().flatten() {
            if let Ok(id) = entry.file_name().to_string_lossy().parse()
                && let Ok(environment) = std::fs::read(entry.path().join("environ"))
                && environment.split(|byte| *byte == 0).any(|pair| pair == mark.as_bytes())
            {
                let _ = kill(Pid::from_raw(id), Signal::SIGKILL);
            }
        }
    }
}

fn end_all_at_a_signal() -> io::Result<()> {
    let number =
        tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
            let mut hangup = signal(SignalKind::hangup())?;
            let mut interrupt = signal(SignalKind::interrupt())?;
            let mut terminate = signal(SignalKind::terminate())?;
            io::Result::Ok(tokio::select! {
                _ = hangup.recv() => Signal::SIGHUP,
                _ = interrupt.recv() => Signal::SIGINT,
                _ = terminate.recv() => Signal::SIGTERM,
            })
        })?;
    // The lock is kept, so that no further child starts.
    let running = RUNNING.lock();
    running.iter().for_each(|family| family.end());
    std::process::exit(128 + number as i32)
}
