//! The ways of breaking a rule that the judge can allow for.
//!
//! A slip is no copy of some wrong program. It only loosens the model: "when a crashed node is in
//! the way, copies may go anywhere or nowhere". So one slip covers all programs that are wrong there.

use super::situation::Situation;
use crate::grading::rubric::Rule;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Slip {
    /// The call gets an error that it should not get.
    Fails(Situation),
    /// From then on a call may get no reply, after a panic or with its connection broken.
    Dies(Situation),
    /// From then on a call may get no reply, for no visible reason.
    Hangs(Situation),
    /// Overlapping calls may leave anything behind.
    Races(Situation),
    DoesNotBuild,
    DoesNotStart,
    LosesPuts,
    LosesOverwrites,
    ManglesOddText,
    InventsAnEntry,
    SkipsNodesThatLackTheKey,
    StampsWrongly,
    SharesAClockBetweenKeys,
    AcceptsStale,
    RefusesFresh,
    RefusedPutActs,
    DropsSiblings,
    KeepsAncestors,
    IgnoresDescendants,
    PrefersAncestors,
    MiscomparesLargeCounters,
    Repeats,
    AltersClocks,
    GossipMisses,
    GossipMissesUpdates,
    GossipMissesSiblings,
    DoesNotRelay,
    GossipPulls,
    GossipSendsForOthers,
    MovesByItself,
    CopiesOneMore,
    CopiesTooMany,
    CopiesTooFew,
    ReadsTooMany,
    ReadsTooFew,
    GetRepairs,
    CountsCrashedNodes,
    GossipStopsAtCrashedNodes,
    AvoidsRecoveredNodes,
    AnswersWhileCrashed,
    ServesPeersWhileCrashed,
    CrashBlocks,
    CrashEndsEarly,
    CrashEndsLate,
    CrashLosesPendingLists,
    CrashLosesData,
    ForgetsCrashedNodes,
    RefusesItsList,
    IgnoresItsList,
    CountsUnreachableNodes,
    GossipStopsAtUnreachableNodes,
    SkipsSlowPeers,
    GivesUpOnPeers,
    ForgetsAfterALoss,
    TakesALostReplyForAnAck,
    Resends,
    Floods,
    TakesRacingPutsAsDelivered,
    ForgetsAfterAPartition,
}

impl Slip {
    pub fn rule(self) -> Rule {
        self.facts().0
    }

    /// As a sentence for the student.
    pub fn describe(self) -> String {
        match (self, self.facts().1) {
            (Slip::Hangs(situation), start) if situation.is_overlap() => format!(
                "{start} {}. That is a deadlock: look for a lock that is held during a call to \
                 another node, or a server that takes one call at a time.",
                situation.phrase()
            ),
            (Slip::Hangs(situation), start) => {
                format!("{start} {}, or after it.", situation.phrase())
            }
            (Slip::Fails(situation) | Slip::Dies(situation) | Slip::Races(situation), start) => {
                format!("{start} {}.", situation.phrase())
            }
            (_, sentence) => sentence.into(),
        }
    }

    /// Whether it ends the process, leaves a call unanswered, or lets one write destroy another.
    pub fn is_grave(self) -> bool {
        matches!(
            self,
            Slip::Dies(_) | Slip::Hangs(_) | Slip::Races(_) | Slip::DoesNotStart | Slip::Floods
        )
    }

    /// What to leave out of a scenario, so that this slip does not hide others in it.
    pub fn situation_to_avoid(self) -> Option<Situation> {
        match self {
            Slip::Dies(situation) | Slip::Hangs(situation) | Slip::Races(situation) => {
                Some(situation)
            }
            Slip::AcceptsStale | Slip::RefusedPutActs => Some(Situation::StalePut),
            Slip::ManglesOddText => Some(Situation::OddText),
            _ => None,
        }
    }

    #[rustfmt::skip]
    fn facts(self) -> (Rule, &'static str) {
        use Slip::*;
        match self {
            Fails(situation) => (situation.rule(), "A call gets an error that the handout does not allow"),
            Dies(situation) => (situation.rule(), "The program panics or drops the call"),
            Hangs(situation) if situation.is_overlap() => (Rule::NoLocks, "A call hangs"),
            Hangs(situation) => (situation.rule(), "A call hangs"),
            Races(situation) => (situation.rule(), "The nodes hold the wrong versions"),
            DoesNotBuild => (Rule::Stores, "The submission does not build."),
            DoesNotStart => (Rule::Stores, "The cluster does not start."),
            LosesPuts => (Rule::Stores, "A get at the very node that took a put does not find it."),
            LosesOverwrites => (Rule::Stores, "A put of a key that the node already holds is lost."),
            ManglesOddText => (Rule::Stores, "A key or a value that is empty or not plain text is changed or lost."),
            InventsAnEntry => (Rule::MissingKey, "A get of a missing key returns an entry."),
            SkipsNodesThatLackTheKey => (Rule::MissingKey, "A get does not count a node that lacks the key."),
            StampsWrongly => (Rule::Stamps, "A put replies with the wrong clock."),
            SharesAClockBetweenKeys => (Rule::Stamps, "A put of one key affects another, as with one clock for the whole node."),
            AcceptsStale => (Rule::Stale, "A stale put is answered with ok."),
            RefusesFresh => (Rule::Stale, "A put that is not stale is refused."),
            RefusedPutActs => (Rule::Stale, "A put is refused as stale, and is stored or sent all the same."),
            DropsSiblings => (Rule::Siblings, "A version is dropped for one that is concurrent with it."),
            KeepsAncestors => (Rule::Ancestors, "A version stays beside its descendant."),
            IgnoresDescendants => (Rule::Ancestors, "A node keeps its old version when a newer one is sent to it."),
            PrefersAncestors => (Rule::Ancestors, "An old version replaces its own descendant."),
            MiscomparesLargeCounters => (Rule::Stamps, "Clocks go wrong once a counter reaches 10, as when counters are text."),
            Repeats => (Rule::Duplicates, "A get returns one version twice."),
            AltersClocks => (Rule::KeepsClock, "A version's clock changes after its put."),
            GossipMisses => (Rule::Reaches, "A version never arrives at a node that a gossip should bring it to."),
            GossipMissesUpdates => (Rule::Reaches, "After a gossip, a new version has not arrived at a node that holds an older one."),
            GossipMissesSiblings => (Rule::Reaches, "A gossip does not send all of a key's siblings."),
            DoesNotRelay => (Rule::Relays, "A version that came from another node never arrives by gossip."),
            GossipPulls => (Rule::OnlyPushes, "A gossip brings other nodes' versions to the node that was called."),
            GossipSendsForOthers => (Rule::OnlyPushes, "A gossip sends versions that its node does not hold, as with one queue for all nodes."),
            MovesByItself => (Rule::OnlyPushes, "A version moves in the background."),
            CopiesOneMore => (Rule::Copies, "A put copies to one node too many."),
            CopiesTooMany => (Rule::Copies, "A put sends versions to nodes that should not get them."),
            CopiesTooFew => (Rule::Copies, "A put's copy has not arrived at one of the first W nodes when the put replies."),
            ReadsTooMany => (Rule::Reads, "A get returns versions from nodes that are not among the first R."),
            ReadsTooFew => (Rule::Reads, "A get leaves out versions that one of the first R nodes holds."),
            GetRepairs => (Rule::NoRepair, "A get stores what it has read."),
            CountsCrashedNodes => (Rule::SkipsCrashed, "A put or a get does not go on to the next node in place of a crashed one."),
            GossipStopsAtCrashedNodes => (Rule::SkipsCrashed, "A gossip leaves out nodes that are up when another is crashed."),
            AvoidsRecoveredNodes => (Rule::SkipsCrashed, "A put or a get still skips a node after its crash has ended."),
            AnswersWhileCrashed => (Rule::Refuses, "A crashed node serves a client."),
            ServesPeersWhileCrashed => (Rule::Refuses, "A crashed node serves another node."),
            CrashBlocks => (Rule::OnTime, "Crash replies only when the crash is over."),
            CrashEndsEarly => (Rule::OnTime, "A crash ends too early."),
            CrashEndsLate => (Rule::OnTime, "A crash ends too late, or never."),
            CrashLosesPendingLists => (Rule::KeepsData, "After its crash, a node no longer gossips what it holds."),
            CrashLosesData => (Rule::KeepsData, "A node loses its data in a crash."),
            ForgetsCrashedNodes => (Rule::CatchesUp, "What a node missed during its crash never arrives by a later gossip."),
            RefusesItsList => (Rule::UsesList, "`send_preference_list` fails."),
            IgnoresItsList => (Rule::UsesList, "A node reaches another without the address in its preference list."),
            CountsUnreachableNodes => (Rule::SkipsSilent, "A put or a get does not go on to the next node in place of one that does not answer."),
            GossipStopsAtUnreachableNodes => (Rule::SkipsSilent, "A gossip leaves out other nodes when one does not answer."),
            SkipsSlowPeers => (Rule::SkipsSilent, "A peer is skipped that would have answered well within 2 s."),
            GivesUpOnPeers => (Rule::SkipsSilent, "A peer that once failed to answer is not reached again."),
            ForgetsAfterALoss => (Rule::SurvivesLoss, "A version whose message was lost never arrives by a later gossip."),
            TakesALostReplyForAnAck => (Rule::SurvivesLoss, "A version is not sent again after its acknowledgement was lost."),
            Resends => (Rule::NoResending, "A gossip sends a version to a peer that has acknowledged it."),
            Floods => (Rule::NoResending, "The nodes flood each other with messages."),
            TakesRacingPutsAsDelivered => (Rule::HeldGossip, "A version that comes during a gossip is taken as delivered by it."),
            ForgetsAfterAPartition => (Rule::Partition, "What was written during a partition does not cross it after it has healed."),
        }
    }
}
