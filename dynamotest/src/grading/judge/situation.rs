//! What is special about a call. Code that fails seldom fails always: it fails on a missing key, or
//! when a peer is crashed.

use std::collections::BTreeSet;

use crate::grading::rubric::Rule;

/// From the most particular to the most general.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Situation {
    /// Too few nodes can be reached, in a partition.
    CutOff,
    SilentPeer,
    BrokenConnection,
    /// A message has been lost, held or delayed at some time.
    Faulted,
    RacingGossip,
    CrossingCalls,
    RacingPuts,
    AtCrashedNode,
    StalePut,
    MissingKey,
    OddText,
    LargeCounter,
    PutMeetsCrashed,
    GetMeetsCrashed,
    GossipMeetsCrashed,
    RecoveredNode,
    /// The key has or has had concurrent versions.
    Siblings,
    /// A version of the key has been replaced, or will be by this put.
    Overwrite,
    /// The gossiping node holds a version that came from another.
    Relaying,
    SeveralKeys,
    /// A node has to call a peer that it has called before.
    SecondCall,
    Copying,
    ReadingPeers,
    Gossip,
    Crash,
    Get,
    Put,
}

pub type Situations = BTreeSet<Situation>;

impl Situation {
    pub fn is_overlap(self) -> bool {
        matches!(self, Self::RacingGossip | Self::CrossingCalls | Self::RacingPuts)
    }

    /// The rule that says what a call must do then.
    pub fn rule(self) -> Rule {
        self.facts().0
    }

    /// Ends a sentence such as "A call fails".
    pub fn phrase(self) -> &'static str {
        self.facts().1
    }

    fn facts(self) -> (Rule, &'static str) {
        match self {
            Self::CutOff => (Rule::Partition, "when a partition leaves too few nodes"),
            Self::SilentPeer => (Rule::SkipsSilent, "when a peer is silent"),
            Self::BrokenConnection => (Rule::SkipsSilent, "when the connection to a peer breaks"),
            Self::Faulted => (Rule::SurvivesLoss, "after a message was lost or held"),
            Self::RacingGossip => (Rule::RacingGossip, "when a gossip overlaps with other calls"),
            Self::CrossingCalls => (Rule::NoLocks, "when nodes call each other at the same time"),
            Self::RacingPuts => (Rule::Atomic, "when calls overlap"),
            Self::AtCrashedNode => (Rule::Refuses, "at a crashed node"),
            Self::StalePut => (Rule::Stale, "on a stale put"),
            Self::MissingKey => (Rule::MissingKey, "on a get of a missing key"),
            Self::OddText => (Rule::Stores, "on a key or a value that is not plain text"),
            Self::LargeCounter => (Rule::Stamps, "once a counter has reached 10"),
            Self::PutMeetsCrashed => (Rule::SkipsCrashed, "on a put when another node is crashed"),
            Self::GetMeetsCrashed => (Rule::SkipsCrashed, "on a get when another node is crashed"),
            Self::GossipMeetsCrashed => {
                (Rule::SkipsCrashed, "on a gossip when another node is crashed")
            }
            Self::RecoveredNode => (Rule::KeepsData, "after a node has recovered"),
            Self::Siblings => (Rule::Siblings, "on a key with concurrent versions"),
            Self::Overwrite => (Rule::Ancestors, "on a key that is overwritten"),
            Self::Relaying => (Rule::Relays, "on a gossip of what came from another node"),
            Self::SeveralKeys => (Rule::Stores, "when there are several keys"),
            Self::SecondCall => (Rule::Copies, "when a node calls a peer for the second time"),
            Self::Copying => (Rule::Copies, "on a put with W above 1"),
            Self::ReadingPeers => (Rule::Reads, "on a get with R above 1"),
            Self::Gossip => (Rule::Reaches, "on a gossip"),
            Self::Crash => (Rule::Refuses, "on a Crash"),
            Self::Get => (Rule::Stores, "on a plain get"),
            Self::Put => (Rule::Stores, "on a plain put"),
        }
    }
}
