//! A reply that the model rules out, and the slips that could be behind it.

use super::{
    situation::{Situation, Situations},
    slip::Slip,
};
use crate::play::Played;

#[derive(Clone, Debug, PartialEq)]
pub struct Violation {
    pub step: usize,
    pub symptom: Symptom,
    pub expected: String,
    pub actual: String,
    /// Why that was expected, in plain words.
    pub reason: String,
    pub owed: Option<Box<Owed>>,
}

/// A value that should have gone from one node to another.
#[derive(Clone, Debug, PartialEq)]
pub struct Owed {
    pub caller: usize,
    pub callee: usize,
    /// `None` if the caller should only have read.
    pub value: Option<bytes::Bytes>,
}

pub type Verdict = Result<(), Violation>;

pub fn violation(
    played: &Played,
    symptom: Symptom,
    expected: impl ToString,
    reason: impl ToString,
) -> Violation {
    let (expected, reason) = (expected.to_string(), reason.to_string());
    Violation { step: played.step, symptom, expected, actual: played.outcome(), reason, owed: None }
}

/// What was seen. It says nothing yet of the cause.
#[derive(Clone, Debug, PartialEq)]
pub enum Symptom {
    NoStart,
    /// With the situations of this call.
    WrongError(Situations),
    /// With all situations so far: a lock that one call leaks stops only the next.
    Died(Situations),
    /// The same, with no sign of a panic.
    Hung(Situations),
    WrongClock,
    StaleAccepted,
    FreshRefused,
    Repeated,
    AlteredClock,
    /// A get returned the value of a put that was refused.
    RefusedValue,
    /// A get returned a value that no put sent.
    InventedValue,
    /// A get returned a version that should not be on the nodes that it read.
    Misplaced,
    /// The same, though it was not there before and no call has moved anything since.
    Appeared,
    Missing,
    /// A get returned a version together with its descendant.
    Replaced,
    AnsweredWhileCrashed,
    CrashBlocked,
    CrashEndedEarly,
    CrashEndedLate,
    ListRefused,
    /// A value has come to a node, though no message through the relays could have brought it.
    Bypassed,
    Resent,
    NotResent,
    Flooded,
    /// The reply is right, but not what the script's `expect` says.
    Unexpected,
}

impl Symptom {
    /// Whether a write was lost, a call went unanswered, or the process ended.
    pub fn is_grave(&self) -> bool {
        self.is_silence() || *self == Symptom::Missing
    }

    /// Whether a machine that is overloaded could show this of a right node.
    pub fn is_lateness(&self) -> bool {
        matches!(self, Symptom::NoStart | Symptom::Hung(_))
    }

    pub fn is_silence(&self) -> bool {
        matches!(self, Symptom::NoStart | Symptom::Died(_) | Symptom::Hung(_))
    }

    /// Whether a put was judged by the wrong versions, which may only have been in the wrong place.
    pub fn is_indirect(&self) -> bool {
        matches!(self, Symptom::StaleAccepted | Symptom::FreshRefused)
    }

    /// The slips to try first if the network had faults. Part one's have had their turn by then.
    pub fn network_suspects(&self) -> Vec<Slip> {
        use Slip::*;
        let wrong_nodes = [SkipsSlowPeers, CountsUnreachableNodes, GivesUpOnPeers];
        let forgetting = [
            GossipStopsAtUnreachableNodes,
            ForgetsAfterAPartition,
            ForgetsAfterALoss,
            TakesRacingPutsAsDelivered,
        ];
        match self {
            Symptom::Missing | Symptom::StaleAccepted => [&forgetting[..], &wrong_nodes].concat(),
            Symptom::Misplaced | Symptom::FreshRefused => wrong_nodes.into(),
            _ => Vec::new(),
        }
    }

    /// The slips to try, from the one that excuses least to the one that excuses most.
    pub fn suspects(&self) -> Vec<Slip> {
        use Slip::*;
        let each = |situations: &Situations, slip: fn(Situation) -> Slip| {
            situations.iter().copied().map(slip).collect()
        };
        // Each of these explains any wrong data, but only in scenarios of its own kind.
        let wrong_data = |own: &[Slip]| {
            let races = [Situation::RacingGossip, Situation::CrossingCalls, Situation::RacingPuts];
            let shapes = [ManglesOddText, MiscomparesLargeCounters, SharesAClockBetweenKeys];
            [&races.map(Races), &shapes, own].concat()
        };
        match self {
            Symptom::NoStart => vec![DoesNotStart],
            Symptom::WrongError(situations) => each(situations, Fails),
            Symptom::Died(situations) => each(situations, Dies),
            Symptom::Hung(situations) => each(situations, Hangs),
            Symptom::WrongClock => wrong_data(&[StampsWrongly]),
            Symptom::StaleAccepted => wrong_data(&[AcceptsStale]),
            Symptom::FreshRefused => wrong_data(&[RefusesFresh]),
            Symptom::Repeated => wrong_data(&[Repeats]),
            Symptom::AlteredClock => wrong_data(&[AltersClocks]),
            Symptom::Replaced => wrong_data(&[KeepsAncestors]),
            Symptom::RefusedValue => vec![RefusedPutActs],
            Symptom::InventedValue => wrong_data(&[InventsAnEntry]),
            Symptom::Appeared => vec![MovesByItself],
            Symptom::Misplaced => wrong_data(&[
                GetRepairs,
                GossipPulls,
                GossipSendsForOthers,
                CountsCrashedNodes,
                ServesPeersWhileCrashed,
                AvoidsRecoveredNodes,
                CopiesOneMore,
                SkipsNodesThatLackTheKey,
                ReadsTooMany,
                CopiesTooMany,
            ]),
            Symptom::Missing => wrong_data(&[
                ForgetsCrashedNodes,
                CrashLosesPendingLists,
                CountsCrashedNodes,
                GossipStopsAtCrashedNodes,
                AvoidsRecoveredNodes,
                CrashLosesData,
                PrefersAncestors,
                GossipMissesSiblings,
                DoesNotRelay,
                GossipMissesUpdates,
                IgnoresDescendants,
                DropsSiblings,
                GossipMisses,
                CopiesTooFew,
                ReadsTooFew,
                ServesPeersWhileCrashed,
                LosesOverwrites,
                LosesPuts,
            ]),
            Symptom::AnsweredWhileCrashed => vec![CrashEndsEarly, AnswersWhileCrashed],
            Symptom::ListRefused => vec![RefusesItsList],
            Symptom::Bypassed => vec![IgnoresItsList],
            Symptom::Resent => vec![Resends],
            Symptom::NotResent => vec![TakesALostReplyForAnAck, ForgetsAfterALoss],
            Symptom::Flooded => vec![Floods],
            Symptom::Unexpected => Vec::new(),
            Symptom::CrashBlocked => vec![CrashBlocks],
            Symptom::CrashEndedEarly => vec![CrashEndsEarly],
            Symptom::CrashEndedLate => vec![CrashEndsLate],
        }
    }
}
