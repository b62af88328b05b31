//! The faulty nodes. Each breaks one rule in one way.

use crate::grading::rubric::Rule;

macro_rules! mutants {
    ($($name:ident: $rule:ident, $mistake:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Mutant {
            $($name),*
        }

        /// In the order of the variants.
        const TABLE: &[(Mutant, Rule, &str)] = &[$((Mutant::$name, Rule::$rule, $mistake)),*];
    };
}

mutants! {
    SharesMemory: Remote, "Its nodes reach each other through shared memory, and not over sockets.";
    StoresNothing: Stores, "A put answers ok, and a get never returns its value.";
    HidesEmptyValues: Stores, "An empty value is taken for none.";
    IgnoresCase: Stores, "Keys that differ only in case are one key.";
    ReadsValuesAsText: Stores, "Bytes that are not UTF-8 are replaced.";
    MissingKeyIsAnError: MissingKey, "A get of a missing key is an error.";
    SkipsPeersWithoutTheKey: MissingKey, "A get does not count a peer that lacks the key.";
    OneCounterForAllKeys: Stamps, "A node has one counter for all of its keys.";
    CounterStopsAtNine: Stamps, "A node's counter never goes past 9.";
    HasNoStaleCheck: Stale, "A stale put answers ok.";
    CopiesStalePuts: Stale, "A stale put is refused, but still copied.";
    RefusesConcurrentPuts: Stale, "A put that would make a sibling is refused.";
    ChecksOneSibling: Stale, "The stale check looks only at the first sibling.";
    ChecksAndWritesApart: Atomic, "Another put can come between the stale check and the write.";
    WritesBackAnOldStore: Atomic, "A put undoes an overlapping put of another key.";
    LastArrivalWins: Siblings, "A version from another node replaces its siblings.";
    PutWipesSiblings: Siblings, "A put replaces the siblings that its context does not cover.";
    MergesEqualBytes: Siblings, "The same bytes under concurrent clocks count as one version.";
    DropsOneAncestor: Ancestors, "A version with several ancestors replaces only one.";
    AncestorsComeBack: Ancestors, "An ancestor that arrives late stays beside its descendant.";
    GetReturnsAncestors: Ancestors, "A get does not drop a peer's older version.";
    StoresDuplicates: Duplicates, "A version that arrives twice is stored twice.";
    GetReturnsDuplicates: Duplicates, "A get returns a version once for each node that has it.";
    ReplicaIncrements: KeepsClock, "A node increments its counter in a put's copy.";
    GetShowsOneClock: KeepsClock, "A get gives all siblings one combined clock.";
    GossipSkipsTheLastNode: Reaches, "A gossip leaves out the last node of its list.";
    GossipsEachKeyOnce: Reaches, "A key that has been gossiped is never gossiped again.";
    GossipsOneSibling: Reaches, "A gossip carries only the first sibling of a key.";
    GossipsOnlyItsOwnPuts: Relays, "A put's copy is not passed on.";
    RelaysOnlyCopies: Relays, "What came by gossip is not passed on.";
    AckCoversTheKey: RacingGossip, "An acknowledgement also counts for a put of that key during the gossip.";
    AckCoversNewKeys: RacingGossip, "An acknowledgement also counts for a put of another key during the gossip.";
    GossipPulls: OnlyPushes, "A gossip brings back the peers' versions of the keys that it sends.";
    GossipsByItself: OnlyPushes, "The nodes gossip by themselves, once a second.";
    CopiesToWOthers: Copies, "A put copies to W other nodes.";
    CopiesWithoutWrapping: Copies, "A put copies only to nodes with higher numbers.";
    CopiesAllSiblings: Copies, "A put's copy has the key's other versions too.";
    ReadsROthers: Reads, "A get reads R other nodes.";
    LocalMissEndsTheGet: Reads, "A node that lacks the key asks no other.";
    GetKeepsWhatItRead: NoRepair, "A node stores what its get has read from others.";
    GetRepairsPeers: NoRepair, "A get brings the peers that it has read up to date.";
    PutHoldsALock: NoLocks, "A put holds its lock while it copies.";
    GetHoldsALock: NoLocks, "A get holds its lock while it reads other nodes.";
    PutCountsCrashedNodes: SkipsCrashed, "A crashed node counts as a copy.";
    GetCountsCrashedNodes: SkipsCrashed, "A crashed node counts as read.";
    TooFewNodesAreAnError: SkipsCrashed, "A put fails if fewer than W nodes are up.";
    GossipStopsAtACrashedNode: SkipsCrashed, "A gossip ends at the first crashed node.";
    CrashedNodeTakesCopies: Refuses, "A crashed node takes another node's versions.";
    CrashedNodeAnswersReads: Refuses, "A crashed node answers another node's get.";
    CrashedNodeGossips: Refuses, "A crashed node still gossips when a client asks.";
    CrashEndsEarly: OnTime, "A crash lasts half of its time.";
    CrashEndsLate: OnTime, "A crash lasts twice its time.";
    CrashLosesData: KeepsData, "A crash empties the store.";
    CrashLosesPendingLists: KeepsData, "A crash empties the pending lists.";
    GossipForgetsCrashedNodes: CatchesUp, "A gossip takes a crashed node off its pending lists.";
    PutForgetsCrashedNodes: CatchesUp, "A put does not leave a crashed node pending.";
    IgnoresItsList: UsesList, "The nodes call each other directly, past the addresses in their lists.";
    WaitsForEver: SkipsSilent, "A silent peer is waited for without end.";
    GivesUpTooSoon: SkipsSilent, "A peer is skipped after half a second.";
    CountsUnreachableNodes: SkipsSilent, "A peer that does not answer counts as a copy, or as read.";
    NeverReconnects: SkipsSilent, "A peer whose connection has broken is never called again.";
    TakesALossForAnAck: SurvivesLoss, "A lost message takes the peer off the pending list.";
    HasNoPendingLists: NoResending, "Each gossip sends everything.";
    LeavesCopiesPending: NoResending, "A gossip sends a put's copy again.";
    HeldAckCoversAll: HeldGossip, "The reply to a held message counts for all that was put meanwhile.";
    RefusesWritesInAMinority: Partition, "A put fails if the network keeps it from W nodes.";

    ListBeginsWithItself: Preference, "Each node puts itself first in every list.";
    ListHasOnlyOwners: Preference, "A list ends after the N owners.";
    HasOneToken: Even, "One node has most of the ring.";
    HashModNodes: Stable, "A key's first node is its hash modulo the number of nodes.";
    OnlyOwnersTakePuts: Anywhere, "A node that does not own a key refuses its put.";
    OnlyOwnersAskAround: Anywhere, "A node that does not own a key answers a get from its own store.";
    EveryKeyEverywhere: Replicas, "A put goes to every node.";
    MakesOnlyWCopies: Replicas, "A put goes to W owners, and not to all N.";
    CoordinatorKeepsACopy: Replicas, "The node that takes a put keeps a copy, owner or not.";
    PutWaitsForAll: Prompt, "A put waits for all N owners.";
    GetWaitsForAll: Prompt, "A get waits for all N owners.";
    TooFewCopiesAreOk: Quorum, "A put with fewer than W copies answers ok.";
    OneAnswerIsEnough: Quorum, "A get replies after one answer.";
    StampsWithoutTheKey: Versions, "A node stamps a put though it does not hold the key.";
    HasNoStandIns: StandIn, "The copy of an owner that is down goes nowhere.";
    LastNodeStandsIn: StandIn, "The stand-in is the last node of the list.";
    NeverHandsOff: Handoff, "A hint is never delivered.";
    StandInKeepsItsCopy: Handoff, "A stand-in keeps its copy after the handoff.";
    DropsBeforeTheAck: Hints, "A stand-in drops its copy as soon as it has sent it.";
    DropsWhileTheOwnerIsDown: Hints, "A stand-in drops its copy if the owner does not answer.";
    HandsOffByItself: Calm, "Hints are delivered in the background.";
    HasNoReadRepair: ReadRepair, "A get repairs nothing.";
    RepairsOnlyMissingKeys: ReadRepair, "A get does not repair an owner that has an older version.";
    HasNoAntiEntropy: Refill, "A gossip delivers only hints.";
    TreeIgnoresValues: Refill, "A gossip compares keys, and not their versions.";
    RepairsEveryNode: Refill, "A gossip also brings keys to nodes that do not own them.";
    SendsEveryHash: Merkle, "A gossip sends every key's hash.";
    HasOneLevel: Merkle, "If the roots differ, a gossip sends every key's hash.";
    NobodyDies: Detects, "A silent node is never taken for dead.";
    NeverForgives: Forgives, "A dead node stays dead.";
    WaitsForTheDead: Avoids, "Puts and gets still wait for a dead node.";
    NewsStaysAtTheSeed: Joins, "Only the seed learns of a newcomer.";
    NewcomerTakesEverything: Share, "A newcomer takes every key that it is offered.";
    FormerOwnersKeepAll: Share, "Former owners keep the keys that a newcomer has taken over.";
}

impl Mutant {
    pub fn rule(self) -> Rule {
        TABLE[self as usize].1
    }

    /// A report tells this only once the mutant is exposed, since it would give the steps away.
    pub fn mistake(self) -> &'static str {
        TABLE[self as usize].2
    }
}

pub fn mutants_of(rule: Rule) -> impl Iterator<Item = Mutant> {
    TABLE.iter().map(|(mutant, ..)| *mutant).filter(move |mutant| mutant.rule() == rule)
}
