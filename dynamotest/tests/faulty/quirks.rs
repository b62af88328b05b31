//! The ways in which the node of `node.rs`, or the submission in `go-assignment`, can differ from
//! ours. Any of them can be combined.

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[value(rename_all = "verbatim")]
pub enum Quirk {
    Lenient,
    KeepsOneOfEqualClocks,
    OddIdsAndOrder,
    RecoverLosesData,
    NoRecover,
    /// Each call takes 50 ms longer.
    Slow,
    /// The nodes have no peers for the first 2 s.
    LateLists,
    /// By 0.4 s, which the handout allows.
    CrashEndsALittleEarly,
    /// By 0.7 s.
    CrashEndsALittleLate,

    // Stages that are not written yet.
    NoGossip,
    /// A key has one version, and the last to arrive wins.
    NoMerge,
    NoQuorums,
    NoCrash,

    /// A stale put answers ok, and stores nothing.
    StaleAnswersOk,
    PutStoresNothing,
    StaleIsStillCopied,
    StaleIsAnotherError,
    /// The next call waits for ever.
    StaleLeaksALock,
    MissingKeyIsAnError,
    MissingKeyPanics,
    MissingKeyEndsTheProcess,
    OneClockForTheNode,
    KeysIgnoreCase,
    PutKeepsTheOldVersion,
    KeepsDuplicates,
    /// An ancestor is dropped only if it is the key's one version.
    KeepsAncestorsBesideSiblings,
    /// What arrives replaces its own descendant.
    AncestorsComeBack,
    /// A put keeps every version that its context does not cover.
    ComparesWithTheContext,
    /// Of equal clocks both stay, and no put replaces them.
    EqualClocksNeverGo,
    /// A put is stale if the node holds anything that its context does not cover.
    RefusesConcurrentPuts,
    OneGossipQueueForAll,
    GossipSkipsTheLastNode,
    GossipsEachKeyOnce,
    GossipsOnlyFirstSibling,
    GossipsByItself,
    GossipDoesNothing,
    RacingGossipsEndTheProcess,
    HoldsALockWhileCalling,
    /// To nodes 0, 1 and so on, wherever the put is made.
    CopiesToTheFirstNodes,
    /// A put replies first, and copies in the background.
    CopiesAfterTheReply,
    GetPanicsAtACrashedPeer,
    ReadsAllNodes,
    GetCountsCrashedNodes,
    CrashedPeerIsAnError,
    TooFewNodesAreAnError,
    CrashBlocks,
    CrashDoesNothing,
    CrashLosesData,
    CrashedNodesTakeCopies,
    CrashedNodesAnswerGets,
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
    /// A put's version is all that its node then holds of the key.
    PutWipesSiblings,
    /// A get gives every entry one clock, which covers all that its node has taken.
    GetShowsOneClock,
    PutNeverIncrements,
    /// What came as a put's copy is passed on, and what came by gossip is not.
    RelaysOnlyCopies,
    /// A node that lacks the key asks no other.
    LocalMissEndsTheGet,
    /// What a gossip brings is added to the key's versions, without a merge.
    GossipAppends,
    /// Only the first call from one node to another gets through.
    ConnectionsDieAfterOneCall,
    CrashedPeerFailsTheGet,
    GossipStopsAtACrashedNode,
    /// A put writes back a copy of the whole store, which it took a moment before.
    NoLockAroundTheStore,
    GetReturnsDuplicates,
    CopiesToAllNodes,
    ReadsROthers,
    /// A peer that has taken a put's copy is struck off for all versions of the key.
    PutClearsTheWholeKey,
    /// A peer that holds something newer refuses the rest of a gossip. The table of mistakes lacks this.
    GossipStopsAtAnOldVersion,

    // Habits that only the Go submission has. They cost nothing.
    NeverClosesConnections,
    CountsUnderItsAddress,
    PutAlwaysSaysFalse,
    SkipsPeersThatLackTheKey,
}
