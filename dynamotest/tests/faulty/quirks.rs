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
    /// An empty value is taken for a deletion.
    GetHidesEmptyValues,
    /// So 10 is less than 9.
    ComparesCountersAsText,
    DropsSiblings,
    GetReturnsAncestors,
    MixesStalenessRules,
    /// A context that is older than a later sibling is not stale.
    ChecksOnlyFirstSibling,
    /// A version that covers several siblings replaces one.
    DropsOnlyFirstAncestor,
    /// The same bytes under concurrent clocks count as one version.
    MergesEqualBytes,
    ReplicaIncrements,
    GossipsOnlyOwnWrites,
    GossipClearsTheWholeKey,
    /// The gossiping node takes its peers' versions of the keys that it holds.
    GossipAlsoPulls,
    /// A copy that replaces a version is pending only where that one still was.
    CopyInheritsPendingList,
    CopiesToWOthers,
    PutCountsCrashedNodes,
    /// The node that is asked stores the merged result. The others are left alone.
    GetKeepsWhatItRead,
    /// A put sends the key's other versions along with the new one.
    PutCopiesAllSiblings,
    /// A put goes on to a further node if a replica holds something newer.
    OutdatedCopyDoesNotCount,
    GossipForgetsCrashedNodes,
    CrashLastsTwiceAsLong,
    /// A crashed node refuses clients and copies, but not another node's read.
    CrashedNodesAnswerReads,
    /// Puts skip a node that refused a copy, until a gossip has reached it.
    PutAvoidsOnceCrashedNodes,
}

use Quirk::*;

/// These must cost no points.
pub const RIGHT: &[Quirk] = &[Lenient, KeepsOneOfEqualClocks, OddIdsAndOrder, RecoverLosesData];

/// Each mistake, with the suite in which it must cost points.
pub const MISTAKES: &[(Quirk, &str)] = &[
    (NoStaleCheck, "put_get"),
    (ChecksAndWritesApart, "put_get"),
    (PutHangs, "put_get"),
    (GetHidesEmptyValues, "put_get"),
    (ComparesCountersAsText, "put_get"),
    (DropsSiblings, "conflicts"),
    (GetReturnsAncestors, "conflicts"),
    (MixesStalenessRules, "conflicts"),
    (ChecksOnlyFirstSibling, "conflicts"),
    (DropsOnlyFirstAncestor, "conflicts"),
    (MergesEqualBytes, "conflicts"),
    (ReplicaIncrements, "gossip"),
    (GossipsOnlyOwnWrites, "gossip"),
    (GossipClearsTheWholeKey, "gossip"),
    (GossipAlsoPulls, "gossip"),
    (CopyInheritsPendingList, "gossip"),
    (CopiesToWOthers, "quorums"),
    (PutCountsCrashedNodes, "quorums"),
    (GetKeepsWhatItRead, "quorums"),
    (PutCopiesAllSiblings, "quorums"),
    (OutdatedCopyDoesNotCount, "quorums"),
    (GossipForgetsCrashedNodes, "recovery"),
    (CrashLastsTwiceAsLong, "recovery"),
    (CrashedNodesAnswerReads, "recovery"),
    (PutAvoidsOnceCrashedNodes, "recovery"),
];

/// These fail only in some runs, or only after a timeout, so they are not expected to shrink.
pub const HARD_TO_SHRINK: &[Quirk] = &[PutHangs, ChecksAndWritesApart, GossipClearsTheWholeKey];
