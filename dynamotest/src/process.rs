//! A child process that cannot outlive its owner, with what it printed.

use std::{
    collections::BTreeSet,
    io::{self, PipeReader, Read},
    os::{fd::AsFd, unix::process::CommandExt},
    path::Path,
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Arc, Once},
    thread,
    time::{Duration, Instant},
};

use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::signal::{Signal, kill, killpg},
    unistd::{Pid, geteuid},
};
use parking_lot::Mutex;
use tokio::signal::unix::{SignalKind, signal};

use crate::{output::Output, scratch::Scratch};

/// Set for each child and inherited by its own, so that one which leaves the group can be found.
const MARK: &str = "DYNAMOTEST_CHILD";

/// The children that are running now, for Ctrl-C: it reaches only our own process group.
static RUNNING: Mutex<BTreeSet<Family>> = Mutex::new(BTreeSet::new());

/// A child with all its descendants.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Family {
    group: Pid,
    mark: u64,
    /// The ids of its user and its group, if it runs as another user.
    owner: Option<(u32, u32)>,
}

/// A child in a process group of its own. Dropping it kills the child and all that it started.
pub struct Process {
    child: Child,
    family: Family,
    output: Arc<Mutex<Output>>,
    pipe: Arc<PipeReader>,
    reader: thread::JoinHandle<()>,
}

impl Process {
    /// Starts the command, with no input and with both outputs captured.
    pub fn spawn(mut command: Command) -> io::Result<Process> {
        static WATCH_SIGNALS: Once = Once::new();
        WATCH_SIGNALS.call_once(|| drop(thread::spawn(end_all_at_a_signal)));

        let (pipe, writer) = io::pipe()?;
        let mark: u64 = rand::random();
        command.stdin(Stdio::null()).stdout(writer.try_clone()?).stderr(writer);
        let mut running = RUNNING.lock();
        let child = command.env(MARK, mark.to_string()).process_group(0).spawn()?;
        let group = Pid::from_raw(child.id() as i32);
        let family = Family { group, mark, owner: other_owner(group) };
        running.insert(family);

        let output = Arc::new(Mutex::new(Output::default()));
        let pipe = Arc::new(pipe);
        let (source, kept) = (pipe.clone(), output.clone());
        let reader = thread::spawn(move || keep_output(&source, &kept));
        Ok(Process { child, family, output, pipe, reader })
    }

    /// The child's process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends a signal to the whole group.
    pub fn signal(&self, signal: Signal) {
        let _ = killpg(self.family.group, signal);
    }

    /// Sends a signal to the group, and to the descendants that have left it.
    pub(crate) fn signal_all(&self, signal: Signal) {
        self.family.signal(signal);
    }

    /// How the child ended, if it has.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// Whether the child, and everything that shared its output, has ended.
    pub fn is_over(&mut self) -> bool {
        self.reader.is_finished() && self.exit_status().is_some()
    }

    /// Its output so far, made safe to show.
    pub fn output(&self) -> String {
        self.output.lock().whole()
    }

    /// The lines that it has printed since this was last asked, also those still in the pipe.
    pub(crate) fn new_lines(&mut self) -> Vec<String> {
        let deadline = Instant::now() + Duration::from_millis(50);
        loop {
            let mut output = self.output.lock();
            let is_behind =
                is_readable(&self.pipe, PollTimeout::ZERO) && !self.reader.is_finished();
            if !is_behind || Instant::now() > deadline {
                return output.new_lines();
            }
            drop(output);
            thread::yield_now();
        }
    }

    /// Whether it has printed what a program prints when it panics.
    pub fn has_panicked(&self) -> bool {
        self.output.lock().has_panic()
    }

    /// The bytes of memory that it and its descendants use. Only Linux tells.
    pub fn memory(&self) -> u64 {
        let resident = |id: Pid| {
            let status = std::fs::read_to_string(format!("/proc/{id}/status")).ok()?;
            let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:"))?;
            line.trim().trim_end_matches(" kB").parse::<u64>().ok()
        };
        self.family.members().filter_map(resident).sum::<u64>() << 10
    }

    /// Whether none of its threads wants a processor or waits for a disk.
    pub fn is_asleep(&self) -> bool {
        if !cfg!(target_os = "linux") {
            return is_asleep_by_ps(self.family.group);
        }
        let threads = |id: Pid| std::fs::read_dir(format!("/proc/{id}/task")).into_iter().flatten();
        let status =
            |thread: std::fs::DirEntry| std::fs::read_to_string(thread.path().join("status"));
        let all: Vec<String> =
            self.family.members().flat_map(threads).flatten().flat_map(status).collect();
        !all.is_empty() && all.iter().all(|status| status.contains("\nState:\tS"))
    }

    /// Ends it, and returns all that it printed, with how it ended if that was not our doing.
    pub(crate) fn finish(mut self) -> Output {
        let ending = self.exit_status().filter(|status| !status.success() || self.is_over());
        let output = self.output.clone();
        drop(self);
        let mut output = std::mem::take(&mut *output.lock());
        output.ending = ending.map(|status| status.to_string());
        output
    }
}

/// Bytes are read under the lock, so whoever holds it finds each either in the pipe or in `output`.
fn keep_output(mut pipe: &PipeReader, output: &Mutex<Output>) {
    let mut chunk = vec![0; 1 << 16];
    loop {
        if !is_readable(pipe, PollTimeout::NONE) {
            continue;
        }
        let mut kept = output.lock();
        let Ok(length @ 1..) = pipe.read(&mut chunk) else { return };
        let is_flood = kept.push(&chunk[..length]);
        drop(kept);
        if is_flood {
            // A full pipe stops the writer, so a flood cannot take the processor from others.
            thread::sleep(Duration::from_micros(length as u64 / 50));
        }
    }
}

/// It is also when the other end has closed.
fn is_readable(pipe: &PipeReader, patience: PollTimeout) -> bool {
    poll(&mut [PollFd::new(pipe.as_fd(), PollFlags::POLLIN)], patience) == Ok(1)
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
        self.signal(Signal::SIGKILL);
    }

    fn signal(self, signal: Signal) {
        let _ = killpg(self.group, signal);
        for id in self.members() {
            let _ = kill(id, signal);
        }
    }

    /// Also the daemons, which start a group of their own. Only Linux lets us find them.
    fn members(self) -> impl Iterator<Item = Pid> {
        let mark = format!("{MARK}={}", self.mark);
        std::fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(move |entry| {
            let id = entry.file_name().to_string_lossy().parse().ok()?;
            let environment = read_as(self.owner, &entry.path().join("environ")).ok()?;
            let is_marked =
                environment.split(|byte| *byte == 0).any(|pair| pair == mark.as_bytes());
            is_marked.then(|| Pid::from_raw(id))
        })
    }
}

/// For macOS, which has no `/proc`. Its `ps` gives a process the state of its busiest thread.
fn is_asleep_by_ps(group: Pid) -> bool {
    let Ok(listed) = Command::new("ps").args(["-A", "-o", "pgid=", "-o", "state="]).output() else {
        return false;
    };
    let listed = String::from_utf8_lossy(&listed.stdout);
    let start = format!("{group} ");
    let states: Vec<&str> =
        listed.lines().filter_map(|line| line.trim().strip_prefix(&start)).collect();
    // `I` is a sleep of more than 20 s.
    !states.is_empty() && states.iter().all(|state| state.trim().starts_with(['S', 'I']))
}

fn other_owner(process: Pid) -> Option<(u32, u32)> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let id = |label: &str| {
        let line = status.lines().find_map(|line| line.strip_prefix(label))?;
        line.split_whitespace().next()?.parse::<u32>().ok()
    };
    id("Uid:").filter(|user| *user != geteuid().as_raw()).zip(id("Gid:"))
}

/// With Docker's default capabilities, even root may not read another user's `environ`. It may take
/// that user's ids for files, though, and that holds for this thread alone.
fn read_as(owner: Option<(u32, u32)>, path: &Path) -> io::Result<Vec<u8>> {
    #[cfg(target_os = "linux")]
    if let Some((user, group)) = owner {
        use nix::unistd::{setfsgid, setfsuid};
        let (own_group, own_user) = (setfsgid(group.into()), setfsuid(user.into()));
        let read = std::fs::read(path);
        setfsuid(own_user);
        setfsgid(own_group);
        return read;
    }
    let _ = owner;
    std::fs::read(path)
}

/// A Mac's terminal allows 256, but each pair of nodes has connections, and may have a relay.
pub fn allow_many_open_files() {
    let _ = rlimit::increase_nofile_limit(1 << 16);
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
    let _no_more_folders = Scratch::remove_all();
    std::process::exit(128 + number as i32)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::eventually;

    #[tokio::test]
    async fn ps_tells_a_group_that_sleeps_from_one_with_a_busy_member() {
        let start = |line| {
            let mut command = Command::new("sh");
            command.args(["-c", line]);
            Process::spawn(command).unwrap()
        };
        let busy = start("(echo begun; while :; do :; done) & exec sleep 600");
        let idle = start("sleep 600 & exec sleep 600");
        eventually("one sleeps", async || is_asleep_by_ps(idle.family.group)).await;
        eventually("the other has begun", async || busy.output().contains("begun")).await;
        assert!(!is_asleep_by_ps(busy.family.group));
    }
}
