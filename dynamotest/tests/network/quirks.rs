//! The ways in which the node of `node.rs` can differ, and what each must get with `--network`.

use Quirk::*;

/// But for the last two, none of these costs a point without `--network`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[value(rename_all = "verbatim")]
pub enum Quirk {
    Plain,
    /// One connection for each peer, and not for each call.
    KeepsConnections,
    /// A gossip asks each peer whether it is up before it sends.
    GreetsFirst,
    /// No value can be recognised in a message.
    Scrambles,
    TriesTwice,

    RefusesItsList,
    IgnoresItsList,
    GossipsByTheOldList,
    WaitsForEver,
    GivesUpTooSoon,
    BrokenConnectionIsAnError,
    PanicsAtABrokenConnection,
    CountsUnreachableNodes,
    GossipStopsAtAnUnreachableNode,
    NeverReconnects,
    /// It takes a peer off the list unless it has answered `Crashed`.
    TakesABrokenConnectionForAnAck,
    /// It looks only at whether the request was sent.
    TakesALostReplyForAnAck,
    HasNoPendingLists,
    PutLeavesItsCopiesPending,
    /// It strikes off nobody unless the gossip has reached everybody.
    StrikesOffAllOrNone,
    /// A version that it already holds becomes pending again when a peer sends it.
    RepeatsResetPendingLists,
    Floods,
    /// An acknowledgement clears the pending lists of all that is held by then.
    AckClearsEverything,
    /// The same, but only for versions that other nodes have sent.
    AckClearsCopies,
    RefusesWritesInAMinority,

    // Mistakes of part one.
    GossipSkipsTheLastNode,
    /// Once it has been sent a list.
    NeverAnswersPeers,
}

pub const RIGHT: &[&[Quirk]] = &[&[KeepsConnections, GreetsFirst, Scrambles], &[TriesTwice]];

/// The quirks, the one rule that they break, its cost out of 120 with the rules that it hides,
/// and words that name the message.
pub struct Mistake(pub &'static [Quirk], pub &'static str, pub f64, pub &'static str);

#[rustfmt::skip]
pub const MISTAKES: &[Mistake] = &[
    Mistake(&[RefusesItsList], "list", 20.0, "`send_preference_list` fails"),
    Mistake(&[IgnoresItsList], "list", 20.0, "no message has come to node"),
    Mistake(&[GossipsByTheOldList], "list", 20.0, "no message has come to node"),
    Mistake(&[WaitsForEver], "silent", 11.6, "(never delivered)"),
    Mistake(&[GivesUpTooSoon], "silent", 4.0, "0 -> 1  method 7 with a"),
    Mistake(&[BrokenConnectionIsAnError], "silent", 7.6, "(lost)"),
    Mistake(&[PanicsAtABrokenConnection], "silent", 15.2, "(lost)"),
    Mistake(&[CountsUnreachableNodes], "silent", 4.0, "Node 0 never called node 3."),
    Mistake(&[GossipStopsAtAnUnreachableNode], "silent", 4.0, "Node 0 never called node 3."),
    Mistake(&[KeepsConnections, NeverReconnects], "silent", 11.6, "node 1"),
    Mistake(&[TakesABrokenConnectionForAnAck], "lost", 7.6, "never reached node 2, and it sent no other"),
    Mistake(&[TakesALostReplyForAnAck], "lost", 4.0, "after its acknowledgement was lost"),
    Mistake(&[HasNoPendingLists], "resend", 3.6, "actual: method 7 with v*8KiB"),
    Mistake(&[HasNoPendingLists, Scrambles], "resend", 3.6, "actual: method 7 (8 KiB)"),
    Mistake(&[PutLeavesItsCopiesPending], "resend", 3.6, "actual: method 7 with v*8KiB"),
    Mistake(&[StrikesOffAllOrNone], "resend", 3.6, "actual: method 7 with v*8KiB"),
    Mistake(&[RepeatsResetPendingLists], "resend", 3.6, "actual: method 7 with v*8KiB"),
    Mistake(&[Floods], "resend", 20.0, "more than 67108864 bytes"),
    Mistake(&[AckClearsEverything], "held", 3.6, "but never sent it b*8KiB"),
    Mistake(&[AckClearsCopies], "held", 3.6, "but never sent it b*8KiB"),
    Mistake(&[RefusesWritesInAMinority], "partition", 3.6, "(lost)"),
];
