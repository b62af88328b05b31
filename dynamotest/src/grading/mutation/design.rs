//! The choices that the handout leaves to a right node.

use std::time::Duration;

use crate::grading::judge::{EARLY_RECOVERY, LATE_RECOVERY, Staleness};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Design {
    pub staleness: Staleness,
    pub twins: Twins,
    pub punctuality: Punctuality,
    pub messaging: Messaging,
    /// Whether a Crash of a crashed node starts the crash anew. Otherwise it is refused.
    pub crashes_again: bool,
    /// In a ring, chooses the hash.
    pub hash: u64,
    pub habit: Habit,
}

/// How a ring differs from the plain one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Habit {
    Plain,
    Dotted,
    Forwards,
    Dawdles,
    HearsAll,
    OwesToo,
    DropsLate,
    Pushes,
    Pulls,
    RepairsSeldom,
    Chatters,
    DoubtsLong,
}

/// Which of two values under the same clock stays.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Twins {
    Both,
    First,
    Last,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Punctuality {
    Exact,
    Early,
    Late,
}

/// How a node uses messages to do the same work.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Messaging {
    /// A gossip calls all peers at once, with one message for each.
    Plain,
    /// One peer after another, and a message for each version.
    OneByOne,
    /// A gossip first asks each peer whether it is up.
    Greets,
    /// A call whose connection breaks is made once more.
    Retries,
    /// A version is not pending for the node that it came from.
    SparesTheSender,
}

impl Design {
    /// That of the mutants.
    pub fn plain(staleness: Staleness) -> Design {
        Design {
            staleness,
            twins: Twins::Both,
            punctuality: Punctuality::Exact,
            messaging: Messaging::Plain,
            crashes_again: false,
            hash: 0,
            habit: Habit::Plain,
        }
    }

    /// Those that differ from the plain one in one choice, each with that choice in words.
    pub fn others(staleness: Staleness) -> Vec<(Design, &'static str)> {
        let plain = Design::plain(staleness);
        let twins = |twins| Design { twins, ..plain };
        let punctuality = |punctuality| Design { punctuality, ..plain };
        let messaging = |messaging| Design { messaging, ..plain };
        vec![
            (twins(Twins::First), "keeps the first of two values with equal clocks"),
            (twins(Twins::Last), "keeps the last of two values with equal clocks"),
            (punctuality(Punctuality::Early), "ends its crashes 0.5 s early"),
            (punctuality(Punctuality::Late), "ends its crashes 1 s late"),
            (messaging(Messaging::OneByOne), "sends one version at a time, to one peer at a time"),
            (messaging(Messaging::Greets), "begins a gossip with a message that has no values"),
            (messaging(Messaging::Retries), "tries a call again when its connection breaks"),
            (messaging(Messaging::SparesTheSender), "sends no version back to where it came from"),
            (Design { crashes_again: true, ..plain }, "takes a Crash while it is crashed"),
        ]
    }

    /// The same for a ring. Each has a hash of its own too.
    pub fn other_rings(staleness: Staleness) -> Vec<(Design, &'static str)> {
        let habits = [
            (Habit::Plain, "hashes differently"),
            (Habit::Plain, "hashes differently"),
            (Habit::Plain, "hashes differently"),
            (Habit::Plain, "hashes differently"),
            (Habit::Dotted, "keeps a stale put as a sibling"),
            (Habit::Forwards, "forwards a put to an owner"),
            (Habit::Dawdles, "takes most of a second for what follows a reply"),
            (Habit::HearsAll, "merges late answers into a get if they come at once"),
            (Habit::OwesToo, "also keeps a hint at an owner"),
            (Habit::DropsLate, "drops a delivered copy only at its next gossip"),
            (Habit::Pushes, "only sends what a peer lacks"),
            (Habit::Pulls, "only fetches what it lacks"),
            (Habit::RepairsSeldom, "needs 3 rounds to repair"),
            (Habit::Chatters, "uses nearly all the bytes that a gossip may"),
            (Habit::DoubtsLong, "needs 8 rounds to find a node dead, and 4 to find it alive"),
        ];
        let design =
            |((habit, words), hash)| (Design { habit, hash, ..Design::plain(staleness) }, words);
        let mut all: Vec<_> = habits.into_iter().zip(1..).map(design).collect();
        all.extend(
            Design::others(staleness)
                .into_iter()
                .filter(|(own, _)| own.messaging == Messaging::Plain),
        );
        all
    }

    pub fn crash_length(self, asked: Duration) -> Duration {
        match self.punctuality {
            Punctuality::Exact => asked,
            Punctuality::Early => asked.saturating_sub(EARLY_RECOVERY),
            Punctuality::Late => asked + LATE_RECOVERY,
        }
    }
}
