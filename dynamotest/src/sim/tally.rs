//! How often each fault struck and each rare path was taken. A 0 shows what a batch did not test.

use std::{fmt, ops::AddAssign};

use mydynamo::unstable as peer;

macro_rules! events {
    ($($name:ident $words:literal)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Event { $($name),* }

        const WORDS: &[&str] = &[$($words),*];
    };
}

events! {
    Calls "calls by clients"
    Delayed "fault: message delayed"
    Reordered "fault: message overtaken"
    RequestLost "fault: request lost"
    ReplyLost "fault: reply lost"
    Duplicated "fault: request duplicated"
    Partitioned "fault: message lost to a partition"
    CutOneWay "fault: message lost to a one-way cut"
    Crashed "fault: Crash"
    Frozen "fault: node frozen"
    RestartedEmpty "fault: node restarted empty"
    Killed "fault: node killed"
    Joined "fault: node joined"
    Left "fault: node left"
    Removed "fault: node removed"
    Moved "fault: node moved to another address"
    Copied "fault: copy of a folder started elsewhere"
    Misconfigured "fault: start with an edited file"
    Misjoined "fault: join with a wrong address"
    Zoned "fault: running node given its zone"
    Spread "ring: copies spread over zones"
    LeftTogether "fault: all members told to leave at once"
    Rebooted "fault: clean reboot"
    PowerCut "fault: power cut"
    UnsyncedLost "fault: unsynced writes lost"
    DiskError "fault: write to a broken disk"
    Restored "fault: restored from an old backup"
    Stopped "fault: node stopped for a while"
    Stalled "fault: disk stalled"
    SlowSyncs "fault: syncs slowed down"
    StayedDead "fault: nodes stayed dead at the end"
    ForeignContext "fault: write with another key's context"
    GaveUp "fault: caller gave up"
    PeerTimedOut "path: peer timed out"
    StalePut "path: put refused as stale"
    ShortQuorum "path: fewer answers than R or W"
    AbandonedPutStored "path: abandoned put took effect"
    SiblingsRead "path: siblings read"
    SiblingsResolved "path: siblings replaced together"
    EqualClocks "path: equal clocks, different values"
    Recreated "path: deleted key created again"
    PutDuringGossip "path: put during a gossip"
    OwedAgain "path: restarted peer owed everything again"
    QuorumError "ring: quorum not met"
    Hinted "ring: stand-in given a hint"
    IssuedElsewhere "ring: dot issued by another node"
    TwoDots "ring: two attempts of a write stored"
    FillingAnswer "ring: read answered while filling"
    Fetched "ring: records fetched by fill or repair"
    HandedOver "ring: records handed over"
    Dropped "ring: record dropped by a non-owner"
    Reaped "ring: tombstone reaped"
    Outdated "ring: outdated store refused"
    Emptied "ring: replaced version kept as a tombstone"
    Window "ring: ids moved to their key's window"
    Retried "ring: routing client tried another node"
    Repeated "ring: write repeated with its id"
    DeletedFound "ring: delete without a context"
    WriteWiped "excuse: a version is lost, and so were its copies"
    ValueWiped "excuse: a read lacks a value whose copies were lost"
    ReplacementWiped "excuse: a value is back, and its replacement's copies were lost"
    OverlapWiped "excuse: pr + pw > N missed a write whose copy was lost"
    OverlapMoved "excuse: pr + pw > N missed a write whose partition moved"
    NotFoundRestored "excuse: not found, by an owner restored to before the write"
    NotFoundUnsynced "excuse: not found, by an owner that lost the write unsynced"
    NotFoundInUnrest "excuse: not found, amid faults while its partition moved"
    ShortInUnrest "excuse: too few owners answered, amid faults while their partition moved"
    Strangers "excuse: a node is restarted, to meet one that moved without knowing it"
    NotFoundFounding "excuse: not found, after a majority lost its stores"
}

#[derive(Clone, Debug, PartialEq)]
pub struct Tally(Vec<u64>);

impl Default for Tally {
    fn default() -> Tally {
        Tally(vec![0; WORDS.len()])
    }
}

impl Tally {
    pub fn count(&mut self, event: Event) {
        self.count_if(true, event);
    }

    pub fn count_if(&mut self, has_happened: bool, event: Event) {
        self.0[event as usize] += u64::from(has_happened);
    }

    pub fn count_request(&mut self, request: &peer::Request) {
        match request {
            peer::Request::Replicate { hint: Some(_), .. } => self.count(Event::Hinted),
            peer::Request::Issue { .. } => self.count(Event::IssuedElsewhere),
            peer::Request::Fetch(_) => self.count(Event::Fetched),
            peer::Request::Handover(_) => self.count(Event::HandedOver),
            _ => {}
        }
    }

    pub fn count_reply(&mut self, reply: &mydynamo::Result<peer::PeerResponse>) {
        let is_partial = matches!(
            reply,
            Ok(peer::PeerResponse {
                standing: peer::Standing::Filling,
                response: peer::Response::Versions(_),
                ..
            })
        );
        self.count_if(is_partial, Event::FillingAnswer);
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Tally) {
        self.0.iter_mut().zip(other.0).for_each(|(count, more)| *count += more);
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        WORDS.iter().zip(&self.0).try_for_each(|(words, count)| {
            let is_untested = *count == 0 && !words.starts_with("excuse");
            writeln!(f, "{count:>12}  {words}{}", if is_untested { " (never reached)" } else { "" })
        })
    }
}
