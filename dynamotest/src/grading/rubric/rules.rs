//! The handout's rules. Points hang on these, not on scenarios.

use super::item::{Item, Part};

/// One line of the handout's rubric.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    Remote,
    Stores,
    MissingKey,
    Stamps,
    Stale,
    Atomic,
    Siblings,
    Ancestors,
    Duplicates,
    KeepsClock,
    Reaches,
    Relays,
    RacingGossip,
    OnlyPushes,
    Copies,
    Reads,
    NoRepair,
    NoLocks,
    SkipsCrashed,
    Refuses,
    OnTime,
    KeepsData,
    CatchesUp,
    UsesList,
    SkipsSilent,
    SurvivesLoss,
    NoResending,
    HeldGossip,
    Partition,
    Preference,
    Even,
    Stable,
    Anywhere,
    Replicas,
    Prompt,
    Quorum,
    Versions,
    StandIn,
    Handoff,
    Hints,
    Calm,
    ReadRepair,
    Refill,
    Merkle,
    Detects,
    Forgives,
    Avoids,
    Joins,
    Share,
}

/// Something that a submission must be seen to do at least once. A gossip that does nothing never
/// pulls, but that is no reason to give it points.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ability {
    Stores,
    RefusesStale,
    Gossips,
    Copies,
    ReadsPeers,
    /// Copies, or reads from peers.
    UsesQuorums,
    /// Brings a value to another node, in any of the three ways.
    MovesValues,
    KeepsSiblings,
    Crashes,
    Recovers,
    /// Calls other nodes by the addresses that `send_preference_list` gave it.
    FollowsItsList,
    /// Brings a value to a node in another process.
    CrossesProcesses,
    /// Has been started as a ring. A ring owes nothing else to the earlier parts.
    RunsARing,
}

pub struct Facts {
    /// In the handout, and in a scenario's `rule` line.
    pub name: &'static str,
    pub item: Item,
    /// The stage of the starter that earns it.
    pub stage: u8,
    /// Of the 20 that its item has by default.
    pub points: u32,
    /// Beside [`Ability::Stores`], which every rule of parts one and two needs.
    pub needs: &'static [Ability],
    pub text: &'static str,
}

#[rustfmt::skip]
const RULES: &[(Rule, Facts)] = {
    use {Ability::*, Item::*};
    const fn facts(
        name: &'static str, item: Item, stage: u8, points: u32, needs: &'static [Ability],
        text: &'static str,
    ) -> Facts {
        Facts { name, item, stage, points, needs, text }
    }
    &[
        (Rule::Remote, facts("remote", Remote, 3, 20, &[CrossesProcesses],
            "Nodes share nothing: each can run as a process of its own, and they meet only over sockets.")),

        (Rule::Stores, facts("stores", PutGet, 2, 5, &[],
            "A get returns what was put under its key, byte for byte.")),
        (Rule::MissingKey, facts("missing", PutGet, 2, 3, &[],
            "A missing key is an empty list, and a node that lacks the key has still answered.")),
        (Rule::Stamps, facts("stamps", PutGet, 2, 4, &[],
            "A put's clock is its context with this node's counter increased by one.")),
        (Rule::Stale, facts("stale", PutGet, 2, 5, &[RefusesStale],
            "A stale put, and no other, fails with Stale. It changes nothing and sends nothing.")),
        (Rule::Atomic, facts("atomic", PutGet, 2, 3, &[],
            "The stale check and the write are one atomic step.")),

        (Rule::Siblings, facts("siblings", Conflicts, 4, 7, &[MovesValues, KeepsSiblings],
            "A merge keeps all versions whose clocks are concurrent.")),
        (Rule::Ancestors, facts("ancestors", Conflicts, 4, 5, &[MovesValues, KeepsSiblings],
            "A merge drops every version whose clock is less than another's, and keeps the other.")),
        (Rule::Duplicates, facts("duplicates", Conflicts, 4, 4, &[MovesValues, KeepsSiblings],
            "The same clock with the same bytes is one version.")),
        (Rule::KeepsClock, facts("clocks", Conflicts, 4, 4, &[MovesValues, KeepsSiblings],
            "A version keeps the clock of its put, wherever it goes.")),

        (Rule::Reaches, facts("reaches", Gossip, 3, 6, &[Gossips],
            "A gossip brings every version to every node that is up.")),
        (Rule::Relays, facts("relays", Gossip, 3, 5, &[Gossips],
            "A gossip also passes on the versions that came from other nodes.")),
        (Rule::RacingGossip, facts("racing", Gossip, 3, 5, &[Gossips],
            "Gossips that overlap with puts and with each other lose nothing.")),
        (Rule::OnlyPushes, facts("pushes", Gossip, 3, 4, &[Gossips],
            "A gossip only pushes its own node's versions, and nothing moves in the background.")),

        (Rule::Copies, facts("copies", Quorums, 5, 5, &[Copies],
            "A put copies its version to the first W - 1 other nodes, and to no others.")),
        (Rule::Reads, facts("reads", Quorums, 5, 4, &[ReadsPeers],
            "A get merges this node's versions with those of the first R - 1 others.")),
        (Rule::NoRepair, facts("readonly", Quorums, 5, 3, &[ReadsPeers],
            "A get changes nothing, on any node.")),
        (Rule::NoLocks, facts("locks", Quorums, 5, 3, &[UsesQuorums],
            "Nodes can call each other at the same time: no lock is held during such a call.")),
        (Rule::SkipsCrashed, facts("skips", Quorums, 6, 5, &[UsesQuorums, Crashes],
            "A node is skipped while it is crashed, and too few nodes are no error.")),

        (Rule::Refuses, facts("refuses", Recovery, 6, 6, &[Crashes],
            "A crashed node answers every call with Crashed, from clients and from other nodes.")),
        (Rule::OnTime, facts("time", Recovery, 6, 4, &[Crashes],
            "Crash replies at once, and the crash ends by itself after its seconds.")),
        (Rule::KeepsData, facts("keeps", Recovery, 6, 5, &[Crashes, Recovers],
            "After a crash a node carries on, with all its data and pending lists.")),
        (Rule::CatchesUp, facts("catchup", Recovery, 6, 5, &[Crashes, Recovers, Gossips],
            "A node gets what it missed during its crash from a later gossip.")),

        (Rule::UsesList, facts("list", Network, 7, 3, &[MovesValues, FollowsItsList],
            "A node takes a new preference list, and reaches other nodes only by its addresses.")),
        (Rule::SkipsSilent, facts("silent", Network, 7, 4, &[Gossips, FollowsItsList],
            "A peer that is silent for 2 s, or whose connection breaks, is skipped, and is reached again later.")),
        (Rule::SurvivesLoss, facts("lost", Network, 7, 4, &[Gossips, FollowsItsList],
            "A lost request or a lost reply leaves the peer pending, and a later gossip delivers.")),
        (Rule::NoResending, facts("resend", Network, 7, 3, &[Gossips, FollowsItsList],
            "What a peer has acknowledged is not sent to it again: a second gossip carries no values.")),
        (Rule::HeldGossip, facts("held", Network, 7, 3, &[Gossips, FollowsItsList],
            "A put that arrives while a gossip's message or reply is held is not taken as delivered.")),
        (Rule::Partition, facts("partition", Network, 7, 3, &[Gossips, FollowsItsList],
            "Both sides of a partition take writes, and after it heals, gossip makes them siblings everywhere.")),

        (Rule::Preference, facts("preference", Placement, 8, 7, &[RunsARing],
            "All nodes give one preference list for a key, with each node in it once.")),
        (Rule::Even, facts("even", Placement, 8, 6, &[RunsARing],
            "Each node has between half and one and a half times a fair share.")),
        (Rule::Stable, facts("stable", Placement, 8, 7, &[RunsARing],
            "In a cluster with one more node, keys move to that node, and not between the others.")),

        (Rule::Anywhere, facts("anywhere", Replication, 9, 4, &[RunsARing],
            "Any node takes a put or a get for any key.")),
        (Rule::Replicas, facts("replicas", Replication, 9, 4, &[RunsARing],
            "With all nodes up, exactly the key's N owners come to hold a put.")),
        (Rule::Prompt, facts("prompt", Replication, 9, 4, &[RunsARing],
            "A put replies at W copies and a get at R answers, without waiting for a slower owner.")),
        (Rule::Quorum, facts("quorum", Replication, 9, 4, &[RunsARing],
            "A put needs W copies and a get R answers. With fewer they fail with Quorum.")),
        (Rule::Versions, facts("versions", Replication, 9, 4, &[RunsARing],
            "Siblings stay, a put replaces what its context covers, and no put is lost because its coordinator lacked the key.")),

        (Rule::StandIn, facts("standin", Sloppiness, 10, 6, &[RunsARing],
            "The copy of an owner that does not answer goes to the next node of the list, and counts.")),
        (Rule::Handoff, facts("handoff", Sloppiness, 10, 6, &[RunsARing],
            "A gossip at a stand-in delivers its hint once the owner is back, and the stand-in then drops the copy.")),
        (Rule::Hints, facts("hints", Sloppiness, 10, 5, &[RunsARing],
            "A stand-in keeps its copy until the owner has acknowledged it.")),
        (Rule::Calm, facts("calm", Sloppiness, 10, 3, &[RunsARing],
            "Nothing moves in the background: only puts, gets and gossips send messages.")),

        (Rule::ReadRepair, facts("repair", AntiEntropy, 11, 6, &[RunsARing],
            "A get brings the owners that it found behind up to date.")),
        (Rule::Refill, facts("refill", AntiEntropy, 11, 7, &[RunsARing],
            "Gossips bring each owner what the other owners hold, also after it restarted empty.")),
        (Rule::Merkle, facts("merkle", AntiEntropy, 11, 7, &[RunsARing],
            "Between equal stores of 5,000 keys a gossip moves at most 24 KiB, and with one differing key 32 KiB.")),

        (Rule::Detects, facts("detects", Membership, 12, 4, &[RunsARing],
            "Within 8 rounds every node takes a silent one for dead, and no other.")),
        (Rule::Forgives, facts("forgives", Membership, 12, 4, &[RunsARing],
            "Within 4 rounds of its return, a node is alive again to all.")),
        (Rule::Avoids, facts("avoids", Membership, 12, 4, &[RunsARing],
            "Puts and gets do not wait for a node that is taken for dead.")),
        (Rule::Joins, facts("joins", Membership, 12, 4, &[RunsARing],
            "Within 4 rounds a newcomer that knows one node is known to all, and is in their lists.")),
        (Rule::Share, facts("share", Membership, 12, 4, &[RunsARing],
            "Within 8 rounds a newcomer holds its keys and no others, and their former owners have dropped them.")),
    ]
};

impl Rule {
    pub fn all() -> impl Iterator<Item = Rule> {
        RULES.iter().map(|(rule, _)| *rule)
    }

    pub fn facts(self) -> &'static Facts {
        let found = RULES.iter().find(|(rule, _)| *rule == self);
        &found.expect("every rule is in the table").1
    }

    pub fn named(name: &str) -> Option<Rule> {
        Rule::all().find(|rule| rule.name() == name)
    }

    pub fn name(self) -> &'static str {
        self.facts().name
    }

    pub fn is_of_the_ring(self) -> bool {
        self.facts().item.part() == Part::Ring
    }

    pub fn needs(self) -> impl Iterator<Item = Ability> {
        (!self.is_of_the_ring())
            .then_some(Ability::Stores)
            .into_iter()
            .chain(self.facts().needs.iter().copied())
    }
}

impl Ability {
    /// The rule that a submission breaks first if it lacks this.
    pub fn foundation(self) -> Rule {
        match self {
            Ability::Stores | Ability::RunsARing => Rule::Stores,
            Ability::RefusesStale => Rule::Stale,
            Ability::Gossips | Ability::MovesValues | Ability::CrossesProcesses => Rule::Reaches,
            Ability::Copies | Ability::UsesQuorums => Rule::Copies,
            Ability::ReadsPeers => Rule::Reads,
            Ability::KeepsSiblings => Rule::Siblings,
            Ability::Crashes => Rule::Refuses,
            Ability::Recovers => Rule::OnTime,
            Ability::FollowsItsList => Rule::UsesList,
        }
    }

    /// What a report says if it was never seen.
    pub fn lack(self) -> &'static str {
        match self {
            Ability::Stores => "no get ever returned a value that was put",
            Ability::RefusesStale => "no put was ever refused as stale",
            Ability::Gossips => "no gossip ever delivered a value",
            Ability::Copies => "no put ever made a copy",
            Ability::ReadsPeers => "no get ever read another node",
            Ability::UsesQuorums => "no put or get ever reached another node",
            Ability::MovesValues => "no value ever reached another node",
            Ability::CrossesProcesses => "no value ever reached another process",
            Ability::RunsARing => "no ring was ever started",
            Ability::KeepsSiblings => "no get ever returned two siblings",
            Ability::Crashes => "no node ever crashed",
            Ability::Recovers => "no crash ever ended",
            Ability::FollowsItsList => "the nodes do not keep to the lists that they are sent",
        }
    }
}

#[test]
fn each_item_has_twenty_points() {
    for item in Rule::all().map(|rule| rule.facts().item) {
        let own = Rule::all().map(Rule::facts).filter(|facts| facts.item == item);
        assert_eq!(own.map(|facts| facts.points).sum::<u32>(), 20, "{item:?}");
    }
}
