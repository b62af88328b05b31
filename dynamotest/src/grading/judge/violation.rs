//! A reply that the model rules out.

use crate::{grading::rubric::Rule, play::Played};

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
    /// The one that demands the call.
    pub rule: Rule,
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[value(rename_all = "verbatim")]
pub enum Symptom {
    NoStart,
    WrongError,
    /// A call got no reply, after a panic or with its connection broken.
    Died,
    /// A call got no reply, for no visible reason.
    Hung,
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
    /// A get lacked a version that should have come to one of the nodes that it read.
    Missing,
    /// A get lacked a version that an earlier one had found there.
    Dropped,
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
    pub fn is_silence(self) -> bool {
        matches!(self, Symptom::NoStart | Symptom::Died | Symptom::Hung)
    }

    /// Whether the call got a wrong error, or no reply.
    pub fn is_failure(self) -> bool {
        self == Symptom::WrongError || self.is_silence()
    }

    /// Whether the run's faults have not had their effect, so that none of its replies can be judged.
    pub fn spoils_the_run(self) -> bool {
        matches!(self, Symptom::ListRefused | Symptom::Bypassed | Symptom::Flooded)
    }

    /// The rule that this breaks, whatever the call was about.
    pub fn rule(self) -> Option<Rule> {
        self.facts().0
    }

    /// Begins a sentence for the student.
    pub fn phrase(self) -> &'static str {
        self.facts().1
    }

    #[rustfmt::skip]
    fn facts(self) -> (Option<Rule>, &'static str) {
        use Symptom::*;
        match self {
            NoStart => (Some(Rule::Stores), "The cluster does not start"),
            WrongError => (None, "A call gets an error that the handout does not allow"),
            Died => (None, "The program panics or drops the call"),
            Hung => (None, "A call hangs"),
            WrongClock => (Some(Rule::Stamps), "A put's version gets the wrong clock"),
            StaleAccepted => (Some(Rule::Stale), "A stale put is answered with ok"),
            FreshRefused => (Some(Rule::Stale), "A put that is not stale is refused"),
            Repeated => (Some(Rule::Duplicates), "A get returns one version twice"),
            AlteredClock => (Some(Rule::KeepsClock), "A version's clock changes after its put"),
            RefusedValue => (Some(Rule::Stale), "A get returns the value of a put that should have changed nothing"),
            InventedValue => (Some(Rule::Stores), "A get returns a value that nobody put under its key"),
            Misplaced => (None, "A get returns a version that its nodes should not hold"),
            Missing | Dropped => (None, "A get lacks a version that its nodes should hold"),
            Replaced => (Some(Rule::Ancestors), "A version stays beside its descendant"),
            AnsweredWhileCrashed => (Some(Rule::Refuses), "A crashed node serves a client"),
            CrashBlocked => (Some(Rule::OnTime), "Crash replies only when the crash is over"),
            CrashEndedEarly => (Some(Rule::OnTime), "A crash ends too early"),
            CrashEndedLate => (Some(Rule::OnTime), "A crash ends too late, or never"),
            ListRefused => (Some(Rule::UsesList), "`send_preference_list` fails"),
            Bypassed => (Some(Rule::UsesList), "A node reaches another without the address in its list"),
            Resent => (Some(Rule::NoResending), "A version is sent to a peer that has acknowledged it"),
            NotResent => (Some(Rule::SurvivesLoss), "A version is not sent again after its reply was lost"),
            Flooded => (Some(Rule::NoResending), "The nodes flood each other with messages"),
            Unexpected => (None, "A reply is not what the scenario expects"),
        }
    }
}
