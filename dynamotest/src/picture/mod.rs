//! What happened in a run, for people: as lines of text, and as a space-time diagram.

mod observed;
mod shares;
mod svg;

use std::{fmt, time::Duration};

pub use shares::shares_svg;
pub use svg::{STYLE, html, svg, unstyled_svg};

use crate::script::{Script, Step};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    Client(String),
    Node(usize),
}

impl Lane {
    /// The lane of the client that makes the call of this step.
    pub fn of_step(script: &Script, step: usize) -> Lane {
        let name = if let Some(Step::Call(call)) = script.steps.get(step) {
            call.client.clone()
        } else {
            None
        };
        Lane::Client(name.unwrap_or("client".into()))
    }
}

impl fmt::Display for Lane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Lane::Client(name) => f.write_str(name),
            Lane::Node(index) => write!(f, "node {index}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outage {
    Crashed,
    Frozen,
}

#[derive(Clone, Debug)]
pub enum Mark {
    Sent {
        from: Lane,
        to: Lane,
        label: String,
        is_reply: bool,
    },
    /// The end of the message that was sent in mark number `sent`.
    Delivered {
        sent: usize,
        is_lost: bool,
    },
    Holds {
        node: usize,
        text: String,
    },
    /// It lasts for `length`, or until `Up`.
    Down {
        node: usize,
        outage: Outage,
        length: Option<Duration>,
    },
    Up {
        node: usize,
        outage: Outage,
    },
    /// About the whole cluster.
    Remark(String),
    /// What a check or the grader objects to.
    Objection(String),
}

/// In the order in which they happened. All text in them is safe to show on a terminal.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    pub nodes: usize,
    pub marks: Vec<(Duration, Mark)>,
}

impl Trace {
    pub fn object(&mut self, objection: impl ToString) {
        let end = self.marks.last().map(|(time, _)| *time).unwrap_or_default();
        self.marks.push((end, Mark::Objection(objection.to_string())));
    }
}

/// A line for each message when it ends, and for each change.
impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (time, mark) in &self.marks {
            let line = match mark {
                Mark::Delivered { sent, is_lost } => match &self.marks[*sent].1 {
                    Mark::Sent { from, to, label, .. } if *is_lost => {
                        format!("{from} -x {to}: {label} (lost)")
                    }
                    Mark::Sent { from, to, label, .. } => format!("{from} -> {to}: {label}"),
                    _ => continue,
                },
                Mark::Sent { .. } => continue,
                Mark::Holds { node, text } => format!("    node {node} holds {text}"),
                Mark::Down { node, outage: Outage::Crashed, .. } => {
                    format!("    node {node} is crashed")
                }
                Mark::Down { node, .. } => format!("    node {node} is frozen"),
                Mark::Up { node, .. } => format!("    node {node} is up"),
                Mark::Remark(text) => format!("== {text}"),
                Mark::Objection(text) => format!("!! {}", text.replace('\n', " ")),
            };
            writeln!(f, "{:>6} ms  {line}", time.as_millis())?;
        }
        Ok(())
    }
}
