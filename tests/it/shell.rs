//! A folder with a config.ini, in which commands are run as an operator would run them.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
    process::{Command, Output, Stdio},
};

use dynamotest::{eventually, internal::Process};
use nix::sys::signal::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::DYNAMO;

pub struct Shell(pub TempDir);

impl Shell {
    pub fn at(config: &mydynamo::Config) -> Shell {
        Shell::with(&config.to_string())
    }

    pub fn with(ini: &str) -> Shell {
        let shell = Shell(tempfile::tempdir().unwrap());
        shell.configure(ini);
        shell
    }

    pub fn configure(&self, ini: &str) {
        fs::write(self.path("config.ini"), ini).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn feed(&self, line: &str, input: &[u8]) -> Output {
        let mut command = Command::new(DYNAMO);
        command.args(line.split(' ')).current_dir(self.0.path());
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        child.wait_with_output().unwrap()
    }

    /// Asserts the exit code, and that the output contains `text`.
    #[track_caller]
    pub fn expect(&self, line: &str, code: i32, text: &str) -> String {
        let output = self.feed(line, b"");
        let printed = String::from_utf8([output.stderr, output.stdout].concat()).unwrap();
        assert!(
            output.status.code() == Some(code) && printed.contains(text),
            "{line}: {}\n{printed}",
            output.status
        );
        printed
    }

    pub fn json(&self, line: &str) -> Value {
        serde_json::from_slice(&self.feed(&format!("{line} --json"), b"").stdout).unwrap()
    }

    /// Starts a line of bash, in which the folder is also the home, and `dynamo` is our binary.
    pub fn spawn(&self, line: &str) -> Process {
        let binaries = Path::new(DYNAMO).parent().unwrap().display();
        let path = format!("{binaries}:{}", std::env::var("PATH").unwrap());
        let mut command = Command::new("bash");
        command
            .args(["-c", line])
            .current_dir(self.0.path())
            .env("PATH", path)
            .env("HOME", self.0.path());
        Process::spawn(command).unwrap()
    }

    /// Like `expect`, for a line of bash.
    pub async fn run(&self, line: &str, code: i32, text: &str) -> String {
        let mut process = self.spawn(line);
        eventually(&format!("`{line}` has ended"), async || process.is_over()).await;
        let (ending, printed) = (process.exit_status().unwrap(), process.output());
        assert!(
            ending.code() == Some(code) && printed.contains(text),
            "{line}: {ending}\n{printed}"
        );
        printed
    }

    /// Runs `dynamo serve` with these arguments, and waits until it is ready.
    pub async fn serve(&self, arguments: &str) -> Process {
        self.try_to_start(&format!("exec dynamo serve {arguments}")).await.unwrap()
    }

    /// The error is all that a node has printed which ended instead.
    pub async fn try_to_start(&self, line: &str) -> Result<Process, String> {
        let mut process = self.spawn(line);
        let has_decided = async || process.output().contains("ready: ") || process.is_over();
        eventually("the node is ready, or has ended", has_decided).await;
        if process.is_over() { Err(process.output()) } else { Ok(process) }
    }

    /// Asserts that `dynamo serve` ends with an error that contains `cause`.
    pub async fn refuses(&self, arguments: &str, cause: &str) {
        let refusal = self.try_to_start(&format!("exec dynamo serve {arguments}")).await.err();
        assert!(
            refusal.as_ref().is_some_and(|text| text.contains(cause)),
            "{arguments}: {refusal:?}"
        );
    }
}

/// Stops a node as a service manager would, and returns all that it has printed.
pub async fn stop(mut process: Process) -> String {
    process.signal(Signal::SIGTERM);
    eventually("it has stopped", async || process.is_over()).await;
    assert!(process.exit_status().unwrap().success(), "{}", process.output());
    process.output()
}

pub fn copy_folder(from: &Path, to: &Path) {
    let _ = fs::remove_dir_all(to);
    assert!(Command::new("cp").arg("-R").args([from, to]).status().unwrap().success());
}
