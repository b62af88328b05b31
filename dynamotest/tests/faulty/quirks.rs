//! The ways in which the node of `node.rs` can differ from ours.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quirk {
    Lenient,
    KeepsOneOfEqualClocks,
    OddIdsAndOrder,
    RecoverLosesData,

    NoStaleCheck,
    ChecksAndWritesApart,
    PutHangs,
    DropsSiblings,
    GetReturnsAncestors,
    MixesStalenessRules,
    ReplicaIncrements,
    GossipsOnlyOwnWrites,
    GossipClearsTheWholeKey,
    CopiesToWOthers,
    PutCountsCrashedNodes,
    GossipForgetsCrashedNodes,
    CrashLastsTwiceAsLong,
}

use Quirk::*;

/// These must cost no points.
pub const RIGHT: &[Quirk] = &[Lenient, KeepsOneOfEqualClocks, OddIdsAndOrder, RecoverLosesData];

/// Each mistake, with the suite in which it must cost points.
pub const MISTAKES: &[(Quirk, &str)] = &[
    (NoStaleCheck, "put_get"),
    (ChecksAndWritesApart, "put_get"),
    (PutHangs, "put_get"),
    (DropsSiblings, "conflicts"),
    (GetReturnsAncestors, "conflicts"),
    (MixesStalenessRules, "conflicts"),
    (ReplicaIncrements, "gossip"),
    (GossipsOnlyOwnWrites, "gossip"),
    (GossipClearsTheWholeKey, "gossip"),
    (CopiesToWOthers, "quorums"),
    (PutCountsCrashedNodes, "quorums"),
    (GossipForgetsCrashedNodes, "recovery"),
    (CrashLastsTwiceAsLong, "recovery"),
];

/// These fail only in some runs, or only after a timeout, so they are not expected to shrink.
pub const HARD_TO_SHRINK: &[Quirk] = &[PutHangs, ChecksAndWritesApart, GossipClearsTheWholeKey];
