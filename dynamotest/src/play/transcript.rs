//! The calls that a script made, with their replies.

use std::{fmt, time::Duration};

use bytes::Bytes;
use mydynamo::{
    Error, GetReply, PutReply, Quorums, Result, VectorClock,
    unstable::{preview, printable},
};

use super::ring::RingReply;
use crate::script::{RingCall, Script, Sender, quote, show_entries};

/// A crash with no seconds outlasts any script.
pub const OPEN_CRASH_SECONDS: u64 = 30_000;

/// A submission's error `Quorum`, which has no numbers.
pub const QUORUM: Error = Error::Quorum { acks: 0, required: 0, owner_acks: 0, owners_required: 0 };

/// A call as it was sent, with its context worked out.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    Write {
        key: String,
        context: VectorClock,
        value: Option<Bytes>,
        quorums: Quorums,
        sender: Sender,
        /// A delete with no context, of whatever the node finds.
        reads_first: bool,
    },
    Get {
        key: String,
        quorums: Quorums,
    },
    Local {
        key: String,
    },
    Crash {
        seconds: u64,
    },
    Recover,
    Gossip,
    Leave,
    Remove {
        node: usize,
    },
    Ring(RingCall),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    Written(PutReply),
    Read(GetReply),
    Ring(RingReply),
    Done,
}

#[derive(Clone, Debug)]
pub struct Played {
    /// The index of its step in the script.
    pub step: usize,
    pub node: usize,
    pub request: Request,
    pub reply: Result<Reply>,
    /// Since the script began.
    pub began: Duration,
    pub ended: Duration,
}

impl Request {
    pub fn get(key: &str) -> Request {
        Request::Get { key: key.into(), quorums: Quorums::default() }
    }

    /// With the empty context.
    pub fn put(key: &str, value: &'static str) -> Request {
        let (context, quorums, sender, reads_first) = Default::default();
        let (key, value) = (key.into(), Some(value.into()));
        Request::Write { key, context, value, quorums, sender, reads_first }
    }

    pub fn key(&self) -> Option<&str> {
        match self {
            Request::Write { key, .. } | Request::Get { key, .. } | Request::Local { key } => {
                Some(key)
            }
            Request::Ring(RingCall::Owners { key }) => Some(key),
            _ => None,
        }
    }

    /// Whether it changes nothing, on any node.
    pub fn only_looks(&self) -> bool {
        matches!(
            self,
            Request::Local { .. } | Request::Ring(RingCall::Members | RingCall::Audit { .. })
        )
    }

    /// Of a crash that ends by itself.
    pub fn crash_length(&self) -> Option<Duration> {
        match self {
            Request::Crash { seconds } if *seconds != OPEN_CRASH_SECONDS => {
                Some(Duration::from_secs(*seconds))
            }
            _ => None,
        }
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = |bytes: &[u8]| preview(quote(bytes));
        match self {
            Request::Write { key, reads_first: true, .. } => {
                write!(f, "delete {} found", word(key.as_bytes()))
            }
            Request::Write { key, context, value, .. } => {
                let (key, context) = (word(key.as_bytes()), preview(context.to_string()));
                match value {
                    Some(value) => write!(f, "put {key} {} {{{context}}}", word(value)),
                    None => write!(f, "delete {key} {{{context}}}"),
                }
            }
            Request::Get { key, .. } => write!(f, "get {}", word(key.as_bytes())),
            Request::Local { key } => write!(f, "local {}", word(key.as_bytes())),
            Request::Crash { seconds: OPEN_CRASH_SECONDS } => f.write_str("crash"),
            Request::Crash { seconds } => write!(f, "crash for {seconds}s"),
            Request::Recover => f.write_str("recover"),
            Request::Gossip => f.write_str("gossip"),
            Request::Leave => f.write_str("leave"),
            Request::Remove { node } => write!(f, "remove {node}"),
            Request::Ring(call) => call.fmt(f),
        }
    }
}

/// A reply in a few words, safe to show whatever the node has sent.
pub fn outcome(reply: &Result<Reply>) -> String {
    match reply {
        Ok(Reply::Written(reply)) => format!("ok {{{}}}", preview(reply.context.to_string())),
        Ok(Reply::Read(reply)) => show_entries(&reply.entries),
        Ok(Reply::Ring(reply)) => reply.to_string(),
        Ok(Reply::Done) => "ok".into(),
        Err(error) if *error == QUORUM => "error quorum".into(),
        Err(error @ (Error::Stale | Error::Crashed)) => error.code().into(),
        Err(error) => {
            let message: String = error.to_string().chars().take(200).collect();
            format!("error {}: {}", error.code(), printable(message))
        }
    }
}

impl Played {
    pub fn outcome(&self) -> String {
        outcome(&self.reply)
    }

    pub fn is_unanswered(&self) -> bool {
        matches!(self.reply, Err(Error::Timeout(_) | Error::Unreachable(_)))
    }

    pub fn is_timed_crash(&self) -> bool {
        self.request.crash_length().is_some()
    }
}

/// In the order of the steps.
#[derive(Clone, Debug, Default)]
pub struct Transcript(pub Vec<Played>);

impl Transcript {
    pub fn of_step(&self, step: usize) -> Option<&Played> {
        self.0.binary_search_by_key(&step, |played| played.step).ok().map(|index| &self.0[index])
    }

    /// The script, with each reply as a comment. It can be played again as it is.
    pub fn beside(&self, script: &Script) -> String {
        let steps: Vec<String> = script.steps.iter().map(ToString::to_string).collect();
        let width = steps.iter().map(|step| step.chars().count()).max().unwrap_or(0).min(44);
        let line = |(index, step): (usize, &String)| match self.of_step(index) {
            // Without a `recover` of their own, the nodes are asked for a key until they answer.
            Some(Played { reply: Ok(Reply::Read(_)), .. }) if step.starts_with("recover ") => {
                format!("{step:width$}  # ok\n")
            }
            Some(played) => format!("{step:width$}  # {}\n", played.outcome()),
            None => format!("{step}\n"),
        };
        format!("{}\n{}", script.setup, steps.iter().enumerate().map(line).collect::<String>())
    }
}
