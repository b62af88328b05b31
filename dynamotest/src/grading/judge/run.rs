//! One playing of a script on a submission.

use std::time::Duration;

use crate::{
    grading::rubric::Edition, output::Output, play::Transcript, relay::Traffic, script::Script,
};

#[derive(Clone, Debug)]
pub struct Run {
    /// As it was played, with the seconds of its crashes.
    pub script: Script,
    pub transcript: Transcript,
    /// Why there was no cluster to play it on.
    pub failed_start: Option<String>,
    /// Whether Crash is known to reply only at its end, so that its reply was not waited for.
    pub crash_blocks: bool,
    pub edition: Edition,
    /// If it was played through relays.
    pub traffic: Option<Traffic>,
    /// Whether a call ran out of time while the program was still at work, or waiting for a processor.
    pub was_starved: bool,
    pub output: Output,
    pub time: Duration,
}

impl Run {
    pub fn new(script: Script, transcript: Transcript) -> Run {
        let (output, time) = (Output::default(), Duration::ZERO);
        Run {
            script,
            transcript,
            failed_start: None,
            crash_blocks: false,
            edition: Edition::Ours,
            traffic: None,
            was_starved: false,
            output,
            time,
        }
    }

    pub fn without_cluster(script: Script, cause: String, output: Output) -> Run {
        Run { failed_start: Some(cause), output, ..Run::new(script, Transcript::default()) }
    }

    /// Whether it never began, or was cut short by a call that got no reply.
    pub fn is_silent(&self) -> bool {
        self.failed_start.is_some() || self.transcript.0.iter().any(|played| played.is_unanswered())
    }
}
