//! The nodes that are graded, and what each must get.

use crate::quirks::Quirk::{self, *};

/// These must cost no points.
pub const RIGHT: &[&[Quirk]] = &[
    &[Lenient, RecoverLosesData],
    &[KeepsOneOfEqualClocks, OddIdsAndOrder, NoRecover, CrashEndsALittleEarly],
    &[LateLists, CrashEndsALittleLate],
];

/// The same, of the Go assignment.
pub const RIGHT_IN_GO: &[&[Quirk]] = &[
    &[
        PutAlwaysSaysFalse,
        MissingKeyIsAnError,
        CrashBlocks,
        StaleIsAnotherError,
        CountsUnderItsAddress,
    ],
    &[Lenient, OutdatedCopyDoesNotCount, NeverClosesConnections, SkipsPeersThatLackTheKey],
];

/// A student who has finished the stages up to this one, with the handout's points for that.
pub const STAGES: &[(u8, &[Quirk], f64)] = &[
    (2, &[NoGossip, NoQuorums, NoCrash], 20.0),
    (3, &[NoMerge, NoQuorums, NoCrash], 40.0),
    (4, &[NoQuorums, NoCrash], 60.0),
    (5, &[NoCrash], 75.0),
];

pub struct Mistake {
    pub quirk: Quirk,
    /// The one that it must be charged to.
    pub rule: &'static str,
    /// With the rules that cannot be judged beside it.
    pub cost: f64,
    /// Of the sentence that tells it.
    pub words: &'static str,
    /// The named scenarios that were written to catch it.
    pub scenarios: &'static [&'static str],
}

impl Mistake {
    /// The first checkpoint that must find it: its rule's stage, unless it needs a later one's calls.
    pub fn first_stage(&self) -> u8 {
        match (self.quirk, self.rule) {
            (ChecksOnlyFirstSibling | RefusesConcurrentPuts | MixesStalenessRules, _) => 4,
            (GossipsOnlyFirstSibling, _) => 4,
            (StaleIsStillCopied | LocalMissEndsTheGet | PutClearsTheWholeKey, _) => 5,
            (GetReturnsAncestors | GetReturnsDuplicates, _) => 5,
            // Only a crash keeps a gossip from some node, or tells a wide read from a wide copy.
            (RelaysOnlyCopies | ReadsAllNodes, _) => 6,
            (_, "relays") => 5,
            (_, "stores" | "missing" | "stamps" | "stale" | "atomic") => 2,
            (_, "reaches" | "racing" | "pushes") => 3,
            (_, "siblings" | "ancestors" | "duplicates" | "clocks") => 4,
            (_, "copies" | "reads" | "readonly" | "locks") => 5,
            _ => 6,
        }
    }
}

const fn mistake(
    quirk: Quirk,
    rule: &'static str,
    cost: f64,
    words: &'static str,
    scenarios: &'static [&'static str],
) -> Mistake {
    Mistake { quirk, rule, cost, words, scenarios }
}

#[rustfmt::skip]
pub const MISTAKES: &[Mistake] = &[
    mistake(PutHangs, "stores", 100.0, "A call hangs", &[]),
    mistake(MissingKeyPanics, "missing", 3.0, "panics or drops the call on a get of a missing key", &[]),
    mistake(GetPanicsAtACrashedPeer, "skips", 11.0, "when another node is crashed", &[]),
    mistake(StaleLeaksALock, "stale", 8.0, "hangs on a stale put", &[]),
    mistake(HoldsALockWhileCalling, "locks", 3.0, "deadlock", &[]),
    mistake(CrashLastsTwiceAsLong, "time", 4.0, "too late", &["a_crash_ends_by_itself_on_time"]),
    mistake(CrashBlocks, "time", 4.0, "only when the crash is over", &[]),
    mistake(GossipDoesNothing, "reaches", 25.0, "never arrives", &[]),
    mistake(CrashDoesNothing, "refuses", 25.0, "serves a client", &[]),

    mistake(ConnectionsDieAfterOneCall, "copies", 75.0, "dies after one call", &[]),
    mistake(LocalMissEndsTheGet, "missing", 3.0, "finds nothing if", &[]),
    mistake(PutNeverIncrements, "stamps", 12.0, "gets the wrong clock", &[]),
    mistake(NoLockAroundTheStore, "atomic", 3.0, "overlapping puts", &[]),
    mistake(PutStoresNothing, "stores", 100.0, "does not find it", &["a_put_is_read_back"]),
    mistake(GetHidesEmptyValues, "stores", 5.0, "not plain text", &["keys_are_any_text_and_values_any_bytes"]),
    mistake(KeysIgnoreCase, "stores", 5.0, "not plain text", &["keys_are_any_text_and_values_any_bytes"]),
    mistake(MissingKeyIsAnError, "missing", 3.0, "missing key", &["a_missing_key_is_an_empty_list"]),
    mistake(MissingKeyEndsTheProcess, "missing", 3.0, "panics or drops the call on a get of a missing key", &[]),
    mistake(OneClockForTheNode, "stamps", 14.0, "depends on the puts of other keys", &["each_key_has_a_clock_of_its_own"]),
    mistake(ComparesCountersAsText, "stamps", 4.0, "reaches 10", &["counters_go_past_nine"]),
    mistake(NoStaleCheck, "stale", 8.0, "answered with ok", &["an_old_context_is_stale_and_changes_nothing"]),
    mistake(StaleAnswersOk, "stale", 5.0, "answered with ok", &["an_old_context_at_another_node_is_stale_or_a_sibling"]),
    mistake(StaleIsStillCopied, "stale", 5.0, "sent all the same", &["a_stale_put_sends_nothing"]),
    mistake(StaleIsAnotherError, "stale", 5.0, "does not allow on a stale put", &[]),
    mistake(RefusesConcurrentPuts, "stale", 17.0, "is refused as stale", &[]),
    mistake(ChecksOnlyFirstSibling, "stale", 5.0, "one of the key's siblings", &["a_context_older_than_any_sibling_is_stale"]),
    mistake(MixesStalenessRules, "stale", 5.0, "do not all follow the same rule", &["every_node_keeps_to_the_same_staleness_rule"]),
    mistake(ChecksAndWritesApart, "atomic", 3.0, "several succeed", &[]),

    mistake(DropsSiblings, "siblings", 20.0, "wipes out",
        &["the_papers_example", "a_put_replaces_only_its_ancestors", "a_copy_becomes_a_sibling",
          "a_recovered_node_gets_the_newest_version_and_keeps_its_sibling"]),
    mistake(PutWipesSiblings, "siblings", 7.0, "A put wipes out", &[]),
    mistake(GossipAppends, "ancestors", 9.0, "descendant that arrives", &[]),
    mistake(GetReturnsDuplicates, "duplicates", 4.0, "twice", &[]),
    mistake(GetShowsOneClock, "clocks", 4.0, "one clock for the whole node", &[]),
    mistake(MergesEqualBytes, "siblings", 7.0, "The same bytes", &["equal_bytes_under_concurrent_clocks_are_two_versions"]),
    mistake(PutKeepsTheOldVersion, "ancestors", 5.0, "beside the put that replaces it", &["a_put_replaces_what_its_context_covers"]),
    mistake(GetReturnsAncestors, "ancestors", 5.0, "beside its descendant from another", &["a_read_merges_siblings_and_drops_ancestors"]),
    mistake(DropsOnlyFirstAncestor, "ancestors", 5.0, "leaves one of its own ancestors", &["a_put_replaces_all_its_ancestors"]),
    mistake(KeepsAncestorsBesideSiblings, "ancestors", 5.0, "leaves one of its own ancestors", &[]),
    mistake(ComparesWithTheContext, "ancestors", 5.0, "what its context covers", &["plain_vector_clocks_lose_an_unseen_write"]),
    mistake(EqualClocksNeverGo, "ancestors", 5.0, "equal clocks", &["crossed_contexts_give_equal_clocks"]),
    mistake(AncestorsComeBack, "ancestors", 8.0, "replaces its own descendant", &["gossip_does_not_bring_back_an_ancestor"]),
    mistake(KeepsDuplicates, "duplicates", 4.0, "twice", &["a_version_that_comes_twice_is_one"]),
    mistake(ReplicaIncrements, "clocks", 21.0, "changes on its way", &["a_version_keeps_its_clock"]),

    mistake(GossipSkipsTheLastNode, "reaches", 6.0, "never arrives", &["gossip_reaches_every_node_with_every_key"]),
    mistake(GossipsEachKeyOnce, "reaches", 16.0, "has sent before", &["a_new_version_is_gossiped_again"]),
    mistake(GossipsOnlyFirstSibling, "reaches", 6.0, "siblings", &["gossip_carries_all_siblings"]),
    mistake(PutClearsTheWholeKey, "reaches", 6.0, "other versions", &["a_copy_leaves_the_keys_other_versions_pending"]),
    mistake(GossipsOnlyOwnWrites, "relays", 9.0, "is not passed on",
        &["gossip_relays_what_came_from_other_nodes", "a_replica_delivers_for_a_crashed_coordinator"]),
    mistake(CopyInheritsPendingList, "relays", 5.0, "is not passed on", &["a_copy_of_a_gossiped_key_is_relayed_again"]),
    mistake(RelaysOnlyCopies, "relays", 5.0, "came by gossip", &["gossip_relays_what_came_by_gossip"]),
    mistake(GossipClearsTheWholeKey, "racing", 5.0, "overlaps with a gossip", &[]),
    mistake(RacingGossipsEndTheProcess, "racing", 5.0, "drops the call when a gossip overlaps", &[]),
    mistake(GossipAlsoPulls, "pushes", 4.0, "other nodes' versions", &["gossip_pushes_and_never_pulls"]),
    mistake(OneGossipQueueForAll, "pushes", 4.0, "does not hold", &["gossip_sends_only_what_its_node_holds"]),
    mistake(GossipsByItself, "pushes", 4.0, "in the background", &["nothing_moves_in_the_background"]),

    mistake(CopiesToWOthers, "copies", 5.0, "more nodes than W",
        &["a_put_makes_exactly_w_copies_and_wraps_around", "a_put_leaves_the_nodes_past_w_alone"]),
    mistake(CopiesToAllNodes, "copies", 5.0, "copies to all nodes", &[]),
    mistake(ReadsROthers, "reads", 4.0, "not among the first R", &[]),
    mistake(CopiesToTheFirstNodes, "copies", 5.0, "never arrives", &[]),
    mistake(PutCopiesAllSiblings, "copies", 11.0, "other versions", &["a_put_copies_no_other_version"]),
    mistake(OutdatedCopyDoesNotCount, "copies", 5.0, "holds something newer", &["a_replica_with_something_newer_counts_as_a_copy"]),
    mistake(CopiesAfterTheReply, "copies", 5.0, "when the put replies", &["copies_arrive_before_the_reply"]),
    mistake(ReadsAllNodes, "reads", 9.0, "reads all nodes",
        &["a_get_reads_exactly_r_nodes_and_wraps_around", "a_get_leaves_the_nodes_past_r_alone"]),
    mistake(GetKeepsWhatItRead, "readonly", 3.0, "stores what it has read", &["a_get_repairs_nothing"]),
    mistake(PutCountsCrashedNodes, "skips", 5.0, "A put does not go on", &["a_put_skips_crashed_nodes"]),
    mistake(GetCountsCrashedNodes, "skips", 5.0, "A get does not go on", &["a_get_skips_crashed_nodes"]),
    mistake(CrashedPeerIsAnError, "skips", 5.0, "when another node is crashed", &[]),
    mistake(CrashedPeerFailsTheGet, "skips", 11.0, "on a get when another node is crashed", &[]),
    mistake(GossipStopsAtACrashedNode, "skips", 5.0, "A gossip leaves out", &[]),
    mistake(TooFewNodesAreAnError, "skips", 5.0, "when another node is crashed", &["too_few_nodes_are_no_error"]),
    mistake(PutAvoidsOnceCrashedNodes, "skips", 5.0, "after its crash has ended", &["a_put_copies_to_a_node_that_has_recovered"]),

    mistake(CrashedNodesAnswerGets, "refuses", 10.0, "serves a client", &["a_crashed_node_refuses_clients"]),
    mistake(CrashedNodesAnswerReads, "refuses", 11.0, "serves another node", &[]),
    mistake(CrashedNodesTakeCopies, "refuses", 21.0, "serves another node", &["a_crashed_node_takes_no_copy_and_no_gossip"]),
    mistake(CrashLosesData, "keeps", 5.0, "loses its data", &["a_crashed_node_refuses_everything_and_keeps_its_data"]),
    mistake(GossipForgetsCrashedNodes, "catchup", 5.0, "missed during its crash", &["a_crashed_node_stays_pending_until_a_later_gossip"]),
];

/// These show only when calls overlap.
pub const RACES: &[Quirk] = &[
    HoldsALockWhileCalling,
    ChecksAndWritesApart,
    NoLockAroundTheStore,
    GossipClearsTheWholeKey,
    RacingGossipsEndTheProcess,
];

/// Their examples are shrunk and replayed in the short form of these tests too.
pub const SHRUNK: &[Quirk] = &[NoStaleCheck, GossipsOnlyOwnWrites, GossipForgetsCrashedNodes];

/// The mistakes that the Go submission can have, and that its handout forbids.
#[rustfmt::skip]
pub const IN_GO: &[Quirk] = &[
    PutCountsCrashedNodes, GetCountsCrashedNodes, CrashedPeerIsAnError, CrashedPeerFailsTheGet,
    GossipsOnlyOwnWrites, RelaysOnlyCopies, ChecksAndWritesApart, MissingKeyPanics, LocalMissEndsTheGet,
    KeepsAncestorsBesideSiblings, KeepsDuplicates, GossipAppends, PutWipesSiblings, GetShowsOneClock,
    PutNeverIncrements, NoStaleCheck, StaleIsStillCopied, ComparesWithTheContext,
    GossipClearsTheWholeKey, OneGossipQueueForAll, ConnectionsDieAfterOneCall,
];

/// Further rules that a mistake truly breaks, and may be told under if its own cannot be judged.
pub const ALSO_BREAKS: &[(Quirk, &str)] = &[
    (GossipAppends, "duplicates"),
    (CopiesAfterTheReply, "stale"),
    (RefusesConcurrentPuts, "siblings"),
];

/// Beside the first, the others have no effect on any reply. No set has such a pair.
#[rustfmt::skip]
pub const MASKS: &[(Quirk, &[Quirk])] = &[
    // No node ever misses a gossip.
    (CrashDoesNothing, &[RelaysOnlyCopies]),
    // Every node is asked anyway.
    (ReadsAllNodes, &[GetCountsCrashedNodes]),
    (CopiesToAllNodes, &[PutCountsCrashedNodes]),
    // After a put its node has no other version of the key.
    (PutWipesSiblings, &[PutCopiesAllSiblings]),
    // A put that is taken descends from all that its node holds, and from no newer version elsewhere.
    (RefusesConcurrentPuts, &[PutCopiesAllSiblings, OutdatedCopyDoesNotCount]),
    // A put's new clock is its context.
    (PutNeverIncrements, &[ComparesWithTheContext]),
    // A put never has too few copies.
    (PutCountsCrashedNodes, &[TooFewNodesAreAnError]),
    // No put is ever stale.
    (NoStaleCheck, &[StaleIsAnotherError]),
    // What a node would not pass on, it sends from its origin's queue.
    (OneGossipQueueForAll, &[GossipsOnlyOwnWrites]),
    // A pull is a gossip's second call to a peer.
    (ConnectionsDieAfterOneCall, &[GossipAlsoPulls]),
];

/// Each mistake of these must be named, with this score.
pub const SEVERAL: &[(&[Quirk], f64)] = &[
    (&[PutWipesSiblings, GetShowsOneClock], 89.0),
    (&[PutNeverIncrements, LocalMissEndsTheGet], 85.0),
    (&[GossipAlsoPulls, ReadsROthers], 92.0),
    (&[MissingKeyIsAnError, CopiesToWOthers], 92.0),
    (&[DropsOnlyFirstAncestor, ReadsAllNodes], 86.0),
    (&[ReadsROthers, CrashedNodesAnswerReads, GossipAlsoPulls], 81.0),
    (&[CopiesToAllNodes, AncestorsComeBack, StaleIsAnotherError], 82.0),
    (&[StaleAnswersOk, RelaysOnlyCopies, PutCountsCrashedNodes], 85.0),
    (&[MissingKeyEndsTheProcess, GetReturnsAncestors, GossipForgetsCrashedNodes], 87.0),
    (&[KeepsDuplicates, GossipSkipsTheLastNode, GetKeepsWhatItRead], 87.0),
    (
        &[
            Lenient,
            KeepsOneOfEqualClocks,
            StaleIsStillCopied,
            MergesEqualBytes,
            CrashedNodesAnswerGets,
        ],
        78.0,
    ),
];

/// The first of these keeps the others from being told. The set gets this score all the same.
pub const HIDDEN: &[(&[Quirk], f64)] = &[(&[RefusesConcurrentPuts, GossipsOnlyFirstSibling], 77.0)];
