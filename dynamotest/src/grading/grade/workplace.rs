//! Where, and as whom, a submission's commands run.

use std::{
    ffi::OsStr,
    io,
    os::unix::{fs::lchown, process::CommandExt},
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use nix::unistd::User;
use tokio::time::{Instant, sleep};
use walkdir::WalkDir;

use crate::{Process, output::Output};

/// Holds a hidden seed. Unlike an argument, it cannot be read by another user's processes.
pub const SEED_VARIABLE: &str = "DYNAMOTEST_SEED";

#[derive(Clone, Debug, Default)]
pub struct Workplace {
    /// Without one, the grader's own.
    pub folder: Option<PathBuf>,
    pub user: Option<User>,
}

/// Why a command that should have ended well did not, and what it printed.
pub struct Failure {
    pub cause: String,
    pub code: Option<i32>,
    pub output: Box<Output>,
}

impl Workplace {
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        // Python holds back what it prints to a pipe, and it would be lost when the program ends.
        command.env("PYTHONUNBUFFERED", "1").env_remove(SEED_VARIABLE);
        if let Some(folder) = &self.folder {
            command.current_dir(folder);
        }
        if let Some(user) = &self.user {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
            command.env("HOME", &user.dir).env("USER", &user.name);
        }
        command
    }

    /// Lets the commands use a file or a folder that the grader has made, with all that is in it.
    pub fn share(&self, path: &Path) -> io::Result<()> {
        let Some(user) = &self.user else { return Ok(()) };
        WalkDir::new(path).into_iter().try_for_each(|entry| {
            lchown(entry?.path(), Some(user.uid.as_raw()), Some(user.gid.as_raw()))
        })
    }
}

/// Runs a command to its end, and then ends all that it has left running.
pub async fn run_to_end(what: &str, command: Command, limit: Duration) -> Result<(), Failure> {
    let failure = |cause, code, output| Failure { cause, code, output: Box::new(output) };
    let mut process = Process::spawn(command).map_err(|error| {
        failure(format!("{what} could not be run: {error}"), None, Output::default())
    })?;
    let started = Instant::now();
    while process.exit_status().is_none() && started.elapsed() < limit {
        sleep(Duration::from_millis(20)).await;
    }
    let status = process.exit_status();
    let output = tokio::task::spawn_blocking(|| process.finish()).await.unwrap_or_default();
    match status {
        Some(status) if status.success() => Ok(()),
        Some(status) => Err(failure(format!("{what} failed ({status})"), status.code(), output)),
        None => Err(failure(format!("{what} took longer than {limit:?}"), None, output)),
    }
}
