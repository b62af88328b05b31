//! A submission: how it is built and started, and why that can fail.

use std::{ffi::OsString, path::PathBuf, sync::Arc, time::Duration};

use super::workplace::{Failure, Workplace};
use crate::{
    grading::{judge::Run, report::output_excerpt, rubric::Edition},
    output::Output,
    play::Protocol,
    scratch::Scratch,
    script::Script,
};

/// The exit code of a shell whose command was killed.
const KILLED: i32 = 128 + 9;

#[derive(Clone, Debug)]
pub struct Submission {
    /// Empty only for the original assignment, until it is built.
    pub command: Vec<OsString>,
    pub workplace: Workplace,
    /// A shell command.
    pub build: Option<String>,
    /// The folder of a submission of the original assignment.
    pub go_assignment: Option<PathBuf>,
    /// Holds what was built for the original assignment.
    pub _scratch: Option<Arc<Scratch>>,
    pub build_timeout: Duration,
    /// Without one, the grader finds out.
    pub protocol: Option<Protocol>,
    pub start_timeout: Duration,
    pub call_timeout: Duration,
    /// Whether it is the node in this very program, which takes a script's further keys.
    pub is_ours: bool,
}

/// Why there is no cluster.
pub enum NoCluster {
    /// These two are the submission's fault, and come with what it printed.
    DidNotBuild(String, Box<Output>),
    DidNotStart(String, Box<Output>),
    /// The grader's or the machine's.
    Trouble(String),
}

impl From<Failure> for NoCluster {
    fn from(failure: Failure) -> NoCluster {
        match failure.code {
            // A busy machine can make any build too slow, and one that is short of memory kills it.
            None | Some(KILLED) => {
                NoCluster::Trouble(format!("{}; see --build-timeout", failure.cause))
            }
            Some(_) => NoCluster::DidNotBuild(failure.cause, failure.output),
        }
    }
}

impl NoCluster {
    pub fn into_cause(self) -> String {
        let (Self::DidNotBuild(cause, _) | Self::DidNotStart(cause, _) | Self::Trouble(cause)) =
            self;
        cause
    }

    /// With the last lines that the program printed.
    pub fn into_words(self) -> String {
        match self {
            NoCluster::DidNotBuild(cause, output) | NoCluster::DidNotStart(cause, output) => {
                cause + &output_excerpt(&output)
            }
            NoCluster::Trouble(cause) => cause,
        }
    }

    /// As the run of a script that could not begin, unless the grader is to blame.
    pub fn into_run(self, script: Script) -> Result<Run, String> {
        match self {
            NoCluster::DidNotBuild(cause, output) | NoCluster::DidNotStart(cause, output) => {
                Ok(Run::without_cluster(script, cause, *output))
            }
            NoCluster::Trouble(cause) => Err(cause),
        }
    }
}

impl Submission {
    pub fn new(command: Vec<OsString>) -> Submission {
        Submission {
            command,
            workplace: Workplace::default(),
            build: None,
            go_assignment: None,
            _scratch: None,
            protocol: None,
            build_timeout: Duration::from_secs(300),
            start_timeout: Duration::from_secs(60),
            call_timeout: Duration::from_secs(5),
            is_ours: false,
        }
    }

    pub fn ours() -> Result<Submission, String> {
        let program = std::env::current_exe()
            .map_err(|error| format!("cannot find this program's own file: {error}"))?;
        let command = vec![program.into(), "dynamo".into(), "serve".into()];
        Ok(Submission { is_ours: true, ..Submission::new(command) })
    }

    pub fn edition(&self) -> Edition {
        if self.go_assignment.is_some() { Edition::Original } else { Edition::Ours }
    }
}
