//! Steps as text that `parse` reads back the same.

use std::fmt::{self, Display, Formatter};

use humantime::format_duration;

use super::{
    Action, Call, Context, Fate, Fault, Mishap, RingCall, Script, Sender, Setup, Step, Sync, Wait,
    Way, quote,
};

impl Display for Script {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.setup)?;
        self.steps.iter().try_for_each(|step| writeln!(f, "{step}"))
    }
}

impl Display for Setup {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "cluster nodes={} r={} w={}", self.nodes, self.r, self.w)?;
        self.keys.iter().try_for_each(|(key, value)| write!(f, " {key}={value}"))?;
        match self.sync {
            Some(Sync::Always) => f.write_str(" sync=always")?,
            Some(Sync::After(time)) => write!(f, " sync={}", duration(time))?,
            None => {}
        }
        self.order.iter().try_for_each(|key| write!(f, " order={key}"))?;
        if self.relays {
            f.write_str(" relays=on")?;
        }
        if self.is_apart {
            f.write_str(" processes=each")?;
        }
        if self.seed == 0 { Ok(()) } else { write!(f, " seed={}", self.seed) }
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Step::Call(call) => call.fmt(f),
            Step::Fault(fault) => fault.fmt(f),
            Step::Wait(Wait::Background) => f.write_str("wait"),
            Step::Wait(Wait::Time(time)) => write!(f, "wait {}", duration(*time)),
            Step::Wait(Wait::Node(node)) => write!(f, "wait for {node}"),
            Step::Expect { expectation, within, .. } => {
                write!(f, "expect {expectation}")?;
                within.map_or(Ok(()), |time| write!(f, " within {}", duration(time)))
            }
        }
    }
}

impl Display for Call {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(client) = &self.client {
            write!(f, "{client}: ")?;
        }
        let node = self.node;
        match &self.action {
            Action::Write { key, value, context } => {
                match value {
                    Some(value) => write!(f, "put {} {} at {node}", quote(key), quote(value))?,
                    None => write!(f, "delete {} at {node}", quote(key))?,
                }
                context.fmt(f)
            }
            Action::Get { key } => write!(f, "get {} at {node}", quote(key)),
            Action::Local { key } => write!(f, "local {} at {node}", quote(key)),
            Action::Crash { seconds: None } => write!(f, "crash {node}"),
            Action::Crash { seconds: Some(seconds) } => write!(f, "crash {node} for {seconds}s"),
            Action::Recover => write!(f, "recover {node}"),
            Action::Gossip => write!(f, "gossip {node}"),
            Action::Leave => write!(f, "leave {node}"),
            Action::Remove { node: other } => write!(f, "remove {other} at {node}"),
            Action::Ring(rounds @ RingCall::Rounds { .. }) => rounds.fmt(f),
            Action::Ring(call) => write!(f, "{call} at {node}"),
        }?;
        let quorums = self.quorums;
        for (name, quorum) in
            [("r", quorums.r), ("w", quorums.w), ("pr", quorums.pr), ("pw", quorums.pw)]
        {
            quorum.map_or(Ok(()), |quorum| write!(f, " {name}={quorum}"))?;
        }
        match &self.sender {
            Sender::Plain => {}
            Sender::WithId(id) => write!(f, " id={id}")?,
            Sender::Routing => f.write_str(" routed")?,
        }
        self.within.map_or(Ok(()), |time| write!(f, " within {}", duration(time)))?;
        f.write_str(if self.background { " &" } else { "" })
    }
}

impl Display for Context {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Context::Remembered => Ok(()),
            Context::Over(values) if values.is_empty() => f.write_str(" blind"),
            Context::Over(values) => {
                write!(f, " over {}", values.iter().map(quote).collect::<Vec<_>>().join(" "))
            }
            Context::Given(clock) => write!(f, " context {clock:?}"),
            Context::OfKey(key) => write!(f, " context of {}", quote(key)),
            Context::Found => f.write_str(" found"),
        }
    }
}

impl Display for Fault {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Fault::Partition(groups) => {
                let nodes =
                    |group: &Vec<usize>| group.iter().map(|node| format!(" {node}")).collect();
                write!(
                    f,
                    "partition{}",
                    groups.iter().map(nodes).collect::<Vec<String>>().join(" |")
                )
            }
            Fault::Cut { from, to } => write!(f, "cut {from} to {to}"),
            Fault::Heal => f.write_str("heal"),
            Fault::Next { from, to, mishap } => match mishap {
                Mishap::LoseRequest => write!(f, "lose request {from} to {to}"),
                Mishap::LoseReply => write!(f, "lose reply {to} to {from}"),
                Mishap::Duplicate => write!(f, "duplicate {from} to {to}"),
                Mishap::Delay(time) => write!(f, "delay {from} to {to} by {}", duration(*time)),
            },
            Fault::Node(fault, node) => write!(f, "{} {node}", fault.word()),
            Fault::SlowSync { node, time } => write!(f, "slowsync {node} by {}", duration(*time)),
            Fault::Hold { way, with } => {
                f.write_str("hold")?;
                way.map_or(Ok(()), |way| write!(f, " {way}"))?;
                f.write_str(if with.is_empty() { "" } else { " with" })?;
                with.iter().try_for_each(|value| write!(f, " {}", quote(value)))
            }
            Fault::Release(None) => f.write_str("release"),
            Fault::Release(Some(way)) => write!(f, "release {way}"),
            Fault::Held { fate, way, number } => {
                let verb = match fate {
                    Fate::Await => "await",
                    Fate::Deliver => "deliver",
                    Fate::Drop => "drop",
                };
                write!(f, "{verb} {way}")?;
                if *number == 1 { Ok(()) } else { write!(f, " number {number}") }
            }
        }
    }
}

impl Display for Way {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (from, to) = self.ends();
        write!(f, "{} {from} to {to}", if self.is_reply { "reply" } else { "request" })
    }
}

/// As one word: `1s500ms`.
fn duration(time: std::time::Duration) -> String {
    format_duration(time).to_string().replace(' ', "")
}
