//! The nodes that are graded, and what each must get.

use crate::quirks::Quirk::{self, *};

/// These must cost no points.
pub const RIGHT: &[&[Quirk]] = &[
    &[Lenient, RecoverLosesData],
    &[KeepsOneOfEqualClocks, OddIdsAndOrder, NoRecover, CrashEndsALittleEarly],
    &[LateLists, CrashEndsALittleLate],
];

/// A student who has finished the stages up to this one, with the handout's points for that.
pub const STAGES: &[(u8, &[Quirk], f64)] = &[
    (2, &[NoGossip, NoQuorums, NoCrash], 20.0),
    (3, &[NoMerge, NoQuorums, NoCrash], 40.0),
    (4, &[NoQuorums, NoCrash], 60.0),
    (5, &[NoCrash], 75.0),
];

/// One mistake: the one rule that it must be charged to, its cost, words that its report must have,
/// and the named scenarios that were written to catch it.
pub struct Mistake(
    pub Quirk,
    pub &'static str,
    pub f64,
    pub &'static str,
    pub &'static [&'static str],
);

#[rustfmt::skip]
pub const MISTAKES: &[Mistake] = &[
    Mistake(PutHangs, "stores", 100.0, "A call hangs", &[]),
    Mistake(MissingKeyPanics, "missing", 5.0, "panicked at dynamotest/tests/faulty/node.rs", &[]),
    Mistake(GetPanicsAtACrashedPeer, "skips", 5.0, "when another node is crashed", &[]),
    Mistake(StaleLeaksALock, "stale", 5.0, "hangs on a stale put", &[]),
    Mistake(HoldsALockWhileCalling, "locks", 5.0, "deadlock", &[]),
    Mistake(CrashLastsTwiceAsLong, "time", 4.0, "too late", &["a_crash_ends_by_itself_on_time"]),
    Mistake(CrashBlocks, "time", 4.0, "only when the crash is over", &[]),
    Mistake(GossipDoesNothing, "reaches", 25.0, "no gossip ever delivered", &[]),
    Mistake(CrashDoesNothing, "refuses", 25.0, "no node ever crashed", &[]),

    Mistake(PutStoresNothing, "stores", 100.0, "no get ever returned", &["a_put_is_read_back"]),
    Mistake(GetHidesEmptyValues, "stores", 5.0, "not plain text", &["keys_are_any_text_and_values_any_bytes"]),
    Mistake(KeysIgnoreCase, "stores", 5.0, "not plain text", &["keys_are_any_text_and_values_any_bytes"]),
    Mistake(MissingKeyIsAnError, "missing", 3.0, "missing key", &["a_missing_key_is_an_empty_list"]),
    Mistake(MissingKeyEndsTheProcess, "missing", 5.0, "has ended (exit status: 2)", &[]),
    Mistake(OneClockForTheNode, "stamps", 4.0, "clock", &["each_key_has_a_clock_of_its_own"]),
    Mistake(ComparesCountersAsText, "stamps", 5.0, "reaches 10", &["counters_go_past_nine"]),
    Mistake(NoStaleCheck, "stale", 5.0, "answered with ok", &["an_old_context_is_stale_and_changes_nothing"]),
    Mistake(StaleAnswersOk, "stale", 5.0, "answered with ok", &["an_old_context_at_another_node_is_stale_or_a_sibling"]),
    Mistake(StaleIsStillCopied, "stale", 5.0, "sent all the same", &["a_stale_put_sends_nothing"]),
    Mistake(StaleIsAnotherError, "stale", 5.0, "does not allow on a stale put", &[]),
    Mistake(RefusesConcurrentPuts, "stale", 5.0, "not stale is refused", &[]),
    Mistake(ChecksOnlyFirstSibling, "stale", 5.0, "answered with ok", &["a_context_older_than_any_sibling_is_stale"]),
    Mistake(MixesStalenessRules, "stale", 5.0, "fits this solution best", &["every_node_keeps_to_the_same_staleness_rule"]),
    Mistake(ChecksAndWritesApart, "atomic", 5.0, "atomic", &[]),

    Mistake(DropsSiblings, "siblings", 20.0, "concurrent",
        &["the_papers_example", "a_put_replaces_only_its_ancestors", "a_copy_becomes_a_sibling",
          "a_recovered_node_gets_the_newest_version_and_keeps_its_sibling"]),
    Mistake(MergesEqualBytes, "siblings", 7.0, "concurrent", &["equal_bytes_under_concurrent_clocks_are_two_versions"]),
    Mistake(PutKeepsTheOldVersion, "ancestors", 5.0, "beside its descendant", &["a_put_replaces_what_its_context_covers"]),
    Mistake(GetReturnsAncestors, "ancestors", 5.0, "beside its descendant", &["a_read_merges_siblings_and_drops_ancestors"]),
    Mistake(DropsOnlyFirstAncestor, "ancestors", 5.0, "beside its descendant", &["a_put_replaces_all_its_ancestors"]),
    Mistake(KeepsAncestorsBesideSiblings, "ancestors", 5.0, "beside its descendant", &[]),
    Mistake(ComparesWithTheContext, "ancestors", 5.0, "beside its descendant", &["plain_vector_clocks_lose_an_unseen_write"]),
    Mistake(EqualClocksNeverGo, "ancestors", 5.0, "beside its descendant", &["crossed_contexts_give_equal_clocks"]),
    Mistake(AncestorsComeBack, "ancestors", 5.0, "replaces its own descendant", &["gossip_does_not_bring_back_an_ancestor"]),
    Mistake(KeepsDuplicates, "duplicates", 4.0, "twice", &["a_version_that_comes_twice_is_one"]),
    Mistake(ReplicaIncrements, "clocks", 4.0, "clock changes", &["a_version_keeps_its_clock"]),

    Mistake(GossipSkipsTheLastNode, "reaches", 6.0, "never arrives", &["gossip_reaches_every_node_with_every_key"]),
    Mistake(GossipsEachKeyOnce, "reaches", 6.0, "arrive", &["a_new_version_is_gossiped_again"]),
    Mistake(GossipsOnlyFirstSibling, "reaches", 6.0, "siblings", &["gossip_carries_all_siblings"]),
    Mistake(GossipsOnlyOwnWrites, "relays", 5.0, "never arrives",
        &["gossip_relays_what_came_from_other_nodes", "a_replica_delivers_for_a_crashed_coordinator"]),
    Mistake(CopyInheritsPendingList, "relays", 5.0, "never arrives", &["a_copy_of_a_gossiped_key_is_relayed_again"]),
    Mistake(GossipClearsTheWholeKey, "racing", 5.0, "overlaps", &[]),
    Mistake(RacingGossipsEndTheProcess, "racing", 5.0, "concurrent map writes", &[]),
    Mistake(GossipAlsoPulls, "pushes", 4.0, "other nodes' versions", &["gossip_pushes_and_never_pulls"]),
    Mistake(OneGossipQueueForAll, "pushes", 4.0, "one queue", &["gossip_sends_only_what_its_node_holds"]),
    Mistake(GossipsByItself, "pushes", 4.0, "in the background", &["nothing_moves_in_the_background"]),

    Mistake(CopiesToWOthers, "copies", 5.0, "too many",
        &["a_put_makes_exactly_w_copies_and_wraps_around", "a_put_leaves_the_nodes_past_w_alone"]),
    Mistake(CopiesToTheFirstNodes, "copies", 5.0, "has not arrived", &[]),
    Mistake(PutCopiesAllSiblings, "copies", 5.0, "A put", &["a_put_copies_no_other_version"]),
    Mistake(OutdatedCopyDoesNotCount, "copies", 5.0, "A put", &["a_replica_with_something_newer_counts_as_a_copy"]),
    Mistake(CopiesAfterTheReply, "copies", 5.0, "when the put replies", &["copies_arrive_before_the_reply"]),
    Mistake(ReadsAllNodes, "reads", 4.0, "not among the first R",
        &["a_get_reads_exactly_r_nodes_and_wraps_around", "a_get_leaves_the_nodes_past_r_alone"]),
    Mistake(GetKeepsWhatItRead, "readonly", 3.0, "stores what it has read", &["a_get_repairs_nothing"]),
    Mistake(PutCountsCrashedNodes, "skips", 5.0, "in place of a crashed one", &["a_put_skips_crashed_nodes"]),
    Mistake(GetCountsCrashedNodes, "skips", 5.0, "in place of a crashed one", &["a_get_skips_crashed_nodes"]),
    Mistake(CrashedPeerIsAnError, "skips", 5.0, "when another node is crashed", &[]),
    Mistake(TooFewNodesAreAnError, "skips", 5.0, "when another node is crashed", &["too_few_nodes_are_no_error"]),
    Mistake(PutAvoidsOnceCrashedNodes, "skips", 5.0, "after its crash has ended", &["a_put_copies_to_a_node_that_has_recovered"]),

    Mistake(CrashedNodesAnswerGets, "refuses", 6.0, "serves a client", &["a_crashed_node_refuses_clients"]),
    Mistake(CrashedNodesAnswerReads, "refuses", 6.0, "serves another node", &[]),
    Mistake(CrashedNodesTakeCopies, "refuses", 6.0, "serves another node", &["a_crashed_node_takes_no_copy_and_no_gossip"]),
    Mistake(CrashLosesData, "keeps", 5.0, "loses its data", &["a_crashed_node_refuses_everything_and_keeps_its_data"]),
    Mistake(GossipForgetsCrashedNodes, "catchup", 5.0, "missed during its crash", &["a_crashed_node_stays_pending_until_a_later_gossip"]),
];

/// These show only when calls overlap.
pub const RACES: &[Quirk] = &[
    HoldsALockWhileCalling,
    ChecksAndWritesApart,
    GossipClearsTheWholeKey,
    RacingGossipsEndTheProcess,
];

/// Their examples are shrunk and replayed in the short form of these tests too.
pub const SHRUNK: &[Quirk] = &[NoStaleCheck, GossipsOnlyOwnWrites, GossipForgetsCrashedNodes];

/// Each of these must be named, and their costs must add up.
pub const SEVERAL: &[&[Quirk]] = &[
    &[MissingKeyIsAnError, CopiesToWOthers],
    &[DropsOnlyFirstAncestor, ReadsAllNodes],
    &[StaleAnswersOk, GossipsOnlyOwnWrites, PutCountsCrashedNodes],
    &[MissingKeyEndsTheProcess, GetReturnsAncestors, GossipForgetsCrashedNodes],
    &[KeepsDuplicates, GossipSkipsTheLastNode, GetKeepsWhatItRead],
];
