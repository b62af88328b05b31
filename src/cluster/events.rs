//! The log of a node's changes of state.
//!
//! A node's state follows from many small facts, such as the age of a heartbeat or of a write. So a
//! watcher looks at its status several times a second, and logs what differs from the last look.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use tracing::Level;

use crate::{MemberStatus, RingStatus, Status, limits::MIB, node::Node, text, throttle::Throttle};

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// A look costs more in a larger ring, so they are at least this far apart for each member.
const LOOK_PER_MEMBER: Duration = Duration::from_millis(10);
const STANDSTILL: Duration = Duration::from_secs(2);
/// Failing requests count as one incident, until none has failed for this long.
const INCIDENT_ENDS_AFTER: Duration = Duration::from_secs(5);
/// The errors that are the cluster's fault, and what they mean.
const FAILURES: [(&str, &str); 3] = [
    ("quorum", "too few nodes answer"),
    ("overloaded", "it has no room for more requests"),
    ("io", "it or another node cannot store or read them"),
];

/// Something that is true of a node for a while.
struct Condition {
    /// The condition is logged again only when this changes.
    state: String,
    level: Level,
    /// This and the next follow the words "node ID".
    line: String,
    line_at_end: Option<String>,
}

impl Condition {
    fn new(level: Level, line: impl Into<String>) -> Condition {
        Condition { state: String::new(), level, line: line.into(), line_at_end: None }
    }

    fn in_state(self, state: impl Into<String>) -> Condition {
        Condition { state: state.into(), ..self }
    }

    fn until(self, line: impl Into<String>) -> Condition {
        Condition { line_at_end: Some(line.into()), ..self }
    }
}

/// By topic, such as "disk" or "health of 2".
type Conditions = BTreeMap<String, Condition>;

struct Watcher {
    node: Arc<Node>,
    began: Instant,
    /// As the log has them.
    logged: Conditions,
    /// One for each topic, so that a member that flaps hides no other news.
    throttles: BTreeMap<String, Throttle>,
    /// For each of `FAILURES`, its count and when that last rose.
    failures: [(u64, Option<Instant>); FAILURES.len()],
}

/// Runs for as long as the node does.
pub async fn log_changes(node: Arc<Node>) {
    let mut watcher = Watcher {
        node,
        began: Instant::now(),
        logged: Conditions::new(),
        throttles: BTreeMap::new(),
        failures: Default::default(),
    };
    let status = watcher.node.status();
    watcher.log(Level::INFO, &format!("has started, with {} keys", status.keys));
    // The members that it starts with are no news.
    watcher.logged.extend(status.ring.iter().flat_map(memberships));
    loop {
        let status = watcher.node.status();
        let members = status.ring.as_ref().map_or(0, |ring| ring.members.len());
        let conditions = watcher.conditions(&status);
        watcher.log_differences(conditions);

        let pause = LOOK_EVERY.max(LOOK_PER_MEMBER * members as u32);
        let due = Instant::now() + pause;
        tokio::time::sleep(pause).await;
        if due.elapsed() > STANDSTILL {
            let lost = due.elapsed();
            watcher.log(
                Level::INFO,
                &format!("has stood still for {lost:.0?}, frozen or without a processor"),
            );
        }
    }
}

impl Watcher {
    fn conditions(&mut self, status: &Status) -> Conditions {
        let mut all = Conditions::new();
        let mut add = |topic: &str, condition: Option<Condition>| {
            all.extend(condition.map(|condition| (topic.to_owned(), condition)));
        };
        add("crash", status.crashed.then(crashed));
        add("disk", self.node.disk_stall().map(disk_hangs));
        add("space", low_space(status));
        add("memory", self.node.is_full().then(|| memory_is_full(status)));
        for (index, (code, _)) in FAILURES.iter().enumerate() {
            add(code, self.failing_requests(index));
        }
        if let Some(ring) = &status.ring {
            add("filling", filling(ring, status.keys));
            add("part", own_part(ring));
            add("reaping", reaping_is_held_up(ring));
            all.extend(memberships(ring));
            for member in ring.members.iter().filter(|member| member.id != status.id) {
                let hints = status.pending_by_node.get(&member.id).map(|_| keeps_hints(member));
                all.extend(hints.map(|hints| (format!("hints for {}", member.id), hints)));
                all.extend(health(member).map(|ill| (format!("health of {}", member.id), ill)));
            }
            // A member that is taken out of the ring has not come back.
            let is_member = |id: &str| ring.members.iter().any(|member| member.id == id);
            self.logged.retain(|topic, _| topic.strip_prefix("health of ").is_none_or(is_member));
        }
        all
    }

    fn failing_requests(&mut self, index: usize) -> Option<Condition> {
        let (code, meaning) = FAILURES[index];
        let (count, last) = &mut self.failures[index];
        let now = self.node.metrics().errors(code);
        if std::mem::replace(count, now) < now {
            *last = Some(Instant::now());
        }
        last.filter(|last| last.elapsed() < INCIDENT_ENDS_AFTER)?;
        let line = format!("fails requests with `{code}`, since {meaning}");
        let end = format!(
            "no longer fails requests with `{code}`: the last was {INCIDENT_ENDS_AFTER:?} ago, of {now} since its start"
        );
        Some(Condition::new(Level::WARN, line).until(end))
    }

    /// A change that is throttled is logged later, if it lasts.
    fn log_differences(&mut self, mut now: Conditions) {
        let topics: BTreeSet<String> = self.logged.keys().chain(now.keys()).cloned().collect();
        for topic in topics {
            let (old, new) = (self.logged.get(&topic), now.remove(&topic));
            if old.map(|old| &old.state) != new.as_ref().map(|new| &new.state) {
                if !self.throttles.entry(topic.clone()).or_default().admits(self.began.elapsed()) {
                    continue;
                }
                match (&new, old.and_then(|old| old.line_at_end.as_ref())) {
                    (Some(new), _) => self.log(new.level, &new.line),
                    (None, Some(line)) => self.log(Level::INFO, line),
                    (None, None) => {}
                }
            }
            match new {
                Some(new) => self.logged.insert(topic, new),
                None => self.logged.remove(&topic),
            };
        }
    }

    fn log(&self, level: Level, line: &str) {
        let line = text::printable(format!("node {} {line}", self.node.peer().id()));
        if level == Level::WARN {
            tracing::warn!("{line}");
        } else if !self.node.config().is_the_courses() {
            tracing::info!("{line}");
        }
    }
}

fn crashed() -> Condition {
    Condition::new(Level::INFO, "emulates a crash, as it was asked to").until("has ended its crash")
}

fn disk_hangs(cause: String) -> Condition {
    Condition::new(Level::WARN, format!("has a disk that hangs: {cause}"))
        .until("has a disk that no longer hangs")
}

/// As the alert of docs/operators/alerts.yml.
fn low_space(status: &Status) -> Option<Condition> {
    let (free, size) =
        status.disk_free.zip(status.disk_size).filter(|(free, size)| *free < size / 10)?;
    let [free, size] = [free, size].map(|bytes| bytes / MIB as u64);
    let line = format!(
        "has only {free} of {size} MiB free on its disk, and takes no writes once that is full"
    );
    Some(Condition::new(Level::WARN, line).until("has a tenth of its disk free again"))
}

fn memory_is_full(status: &Status) -> Condition {
    let used = status.memory_used / MIB as u64;
    let line = format!(
        "refuses writes, since its memory is full with {used} MiB; delete keys, raise memory_limit, or set data_dir"
    );
    Condition::new(Level::WARN, line).until("has room in its memory again")
}

fn filling(ring: &RingStatus, keys: u64) -> Option<Condition> {
    let partitions = Some(ring.partitions_to_fill).filter(|count| *count > 0)?;
    let line = format!("has {keys} keys, and fetches what it lacks of {partitions} partitions");
    Some(Condition::new(Level::INFO, line).until("has filled all its partitions"))
}

/// The node's own part in the ring, if that is no ordinary one.
fn own_part(ring: &RingStatus) -> Option<Condition> {
    let condition = match ring.state.as_str() {
        "leaving" => Condition::new(Level::INFO, "is no longer an owner, and hands its keys over"),
        "left" => Condition::new(Level::INFO, "has left the ring, and may be stopped"),
        "moved" => {
            Condition::new(Level::WARN, "serves nothing, since another process has taken its place")
                .until("has its place in the ring again")
        }
        _ => return None,
    };
    Some(condition.in_state(&ring.state))
}

fn reaping_is_held_up(ring: &RingStatus) -> Option<Condition> {
    let members = Some(ring.reaping_waits_for.join(", ")).filter(|members| !members.is_empty())?;
    let line = format!("drops no tombstones, since it waits for node {members}");
    Some(Condition::new(Level::INFO, line).in_state(members).until("drops old tombstones again"))
}

fn memberships(ring: &RingStatus) -> impl Iterator<Item = (String, Condition)> {
    ring.members.iter().map(|MemberStatus { id, address, leaving, .. }| {
        let (line, end) = match leaving {
            false => {
                (format!("has node {id} at {address} as a member"), "was removed, or has left")
            }
            true => {
                (format!("sees that node {id} is leaving the ring"), "has left, or was removed")
            }
        };
        let end = format!("no longer has node {id} at {address} as a member: it {end}");
        (format!("member {id}"), Condition::new(Level::INFO, &line).in_state(line).until(end))
    })
}

fn health(MemberStatus { id, address, health, .. }: &MemberStatus) -> Option<Condition> {
    let (level, line) = match health.as_str() {
        "suspect" => (
            Level::INFO,
            format!("suspects node {id} at {address}, which is silent or cannot store"),
        ),
        "dead" => (
            Level::WARN,
            format!("takes node {id} at {address} for dead, and its keys have fewer copies"),
        ),
        _ => return None,
    };
    Some(Condition::new(level, line).in_state(health).until(format!("sees that node {id} is back")))
}

fn keeps_hints(MemberStatus { id, .. }: &MemberStatus) -> Condition {
    Condition::new(Level::INFO, format!("has hints to deliver to node {id}"))
        .until(format!("has no more hints for node {id}"))
}
