//! The mistakes that the grader knows, from the foundations upwards. The order matters: a row is
//! blamed only for what no row before it explains.
//!
//! A call that fails or hangs needs no row. It is charged to the first situation in which that
//! happens, so the tests also bring in each situation by itself before they combine it with others.

use super::{mistake::Mistake, telling::Detour};
use crate::grading::{
    judge::{
        Situation::{self, *},
        Symptom::{self, *},
    },
    rubric::Rule,
};

const fn row(
    rule: Rule,
    sentence: &'static str,
    strikes: &'static [Situation],
    allows: &'static [Symptom],
    tests: &'static [&'static str],
) -> Mistake {
    Mistake {
        rule,
        sentence,
        strikes,
        allows,
        detour: None,
        ruins: &[],
        is_open_in_original: false,
        tests,
    }
}

impl Mistake {
    const fn with_detour(self, detour: Detour) -> Mistake {
        Mistake { detour: Some(detour), ..self }
    }

    const fn ruins(self, ruins: &'static [Situation]) -> Mistake {
        Mistake { ruins, ..self }
    }

    const fn open_in_original(self) -> Mistake {
        Mistake { is_open_in_original: true, ..self }
    }
}

// A node that holds the wrong versions also takes the wrong puts for stale.
const TOO_FEW: &[Symptom] = &[Missing, StaleAccepted, RefusedValue];
const TOO_MANY: &[Symptom] = &[Misplaced, FreshRefused];
const WRONG_NODES: &[Symptom] = &[Missing, Misplaced, StaleAccepted, FreshRefused, RefusedValue];
const NEVER_ARRIVES: &[Symptom] = &[Missing, Misplaced, StaleAccepted, FreshRefused, NotResent];
const DESTROYS: &[Symptom] = &[Dropped, Missing, StaleAccepted, RefusedValue];
const LINGERS: &[Symptom] = &[Replaced, Repeated];
const WRONG_CLOCKS: &[Symptom] =
    &[WrongClock, AlteredClock, StaleAccepted, FreshRefused, RefusedValue];
const ANY_VERSIONS: &[Symptom] = &[
    Missing,
    Dropped,
    Misplaced,
    Replaced,
    Repeated,
    StaleAccepted,
    FreshRefused,
    RefusedValue,
    AlteredClock,
    InventedValue,
];

const MEETS_CRASHED: &[Situation] = &[PutMeetsCrashed, GetMeetsCrashed, GossipMeetsCrashed];

#[rustfmt::skip]
pub const TABLE: &[Mistake] = &[
    // One node, one key.
    row(Rule::Stores, "A get at the very node that took a put does not find it.", &[Put, Get], DESTROYS, &[
        "put k a at 0; get k at 0; then a"]),
    row(Rule::MissingKey, "A get of a missing key returns an entry.", &[MissingKey], &[InventedValue], &[
        "get k at 0; then nothing; put k a at 0; get k at 0; given a",
        "put k a at 0; get other at 0; then nothing; get k at 0; given a"]),
    row(Rule::Stamps, "A put's version gets the wrong clock.", &[Put], &[WrongClock, StaleAccepted, FreshRefused, RefusedValue, Missing], &[
        "put k a at 0; put k b at 0 over a; put k c at 2 over b; put k d at 0 over c; then never WrongClock; get k at 0; then never WrongClock"])
        .with_detour(Detour::StampForIt),
    row(Rule::KeepsClock, "A version's clock changes when its node takes a later put, as with one clock for the whole node.",
        &[SeveralKeys, Siblings, Overwrite, Copying, Gossip, ReadingPeers], WRONG_CLOCKS, &[
        "put one a at 0; get one at 0; put two b at 0; put two c at 0 over b; get one at 0; given a; then never AlteredClock"])
        .with_detour(Detour::GiveContexts),
    row(Rule::Stamps, "A put's clock depends on the puts of other keys, as with one clock for the whole node.",
        &[SeveralKeys, Siblings, StalePut], WRONG_CLOCKS, &[
        "put one a at 0; put one b at 0 over a; put two c at 0 blind; get two at 0; then never WrongClock"]),
    row(Rule::KeepsClock, "A get returns a version with another clock than its put gave it.", &[Get], WRONG_CLOCKS, &[
        "put k a at 0; get k at 0; put k b at 0 over a; get k at 0; then never AlteredClock"]),
    row(Rule::Stale, "A put with the newest context is refused.", &[Overwrite, SeveralKeys], &[FreshRefused], &[
        "put k a at 0; put k b at 0 over a; then never FreshRefused",
        "put one a at 0; put two b at 0 blind; then never FreshRefused"]),
    row(Rule::Stores, "A put of a key that the node already holds is lost.", &[Overwrite, Siblings], DESTROYS, &[
        "put k a at 0; get k at 0; given a; put k b at 0 over a; get k at 0; then b"]),
    row(Rule::Stores, "A put of one key hides another.", &[SeveralKeys], ANY_VERSIONS, &[
        "put one a at 0; put two b at 0; get one at 0; then a; then no b; get two at 0; then b; then no a"]),
    row(Rule::Ancestors, "A version stays beside the put that replaces it.", &[Overwrite], LINGERS, &[
        "put k a at 0; put k b at 0 over a; get k at 0; given b; then gone a"]),
    row(Rule::Stale, "A stale put is answered with ok.", &[StalePut], ANY_VERSIONS, &[
        "put k a at 0; put k b at 0 blind; get k at 0; then never StaleAccepted",
        "put k a at 0; put k b at 0 over a; get k at 0; given b; put k c at 0 over a; get k at 0; then never StaleAccepted"]),
    row(Rule::Stamps, "A put is lost once a counter reaches 10, as when counters are compared as text.", &[LargeCounter], ANY_VERSIONS, &[
        "nine puts; get k at 0; given v9; put k v10 at 0 over v9; get k at 0; then v10"]),
    row(Rule::Stores, "A key or a value that is empty or not plain text is changed or lost.", &[OddText], ANY_VERSIONS, &[
        r#"put "café 東京" "\x00\xff\xfe\n" at 0; get "café 東京" at 0; then never InventedValue; then never Missing"#,
        r#"put "a/b?c=d&e%20+f#g" " spaces " at 0; get "a/b?c=d&e%20+f#g" at 0; then never InventedValue; then never Missing"#,
        r#"put k "" at 0; get k at 0; then never InventedValue; then never Missing"#,
        "put Key a at 0; get key at 0; then no a",
        "put Key a at 0; put key b at 0; get Key at 0; then a; then no b; get key at 0; then b; then no a"]),

    // Values that show where they should not. These spoil most other tests.
    row(Rule::OnlyPushes, "A version moves in the background.", &[Put, Get, Gossip], TOO_MANY, &[
        "put k a at 0; get k at 3; given no a; wait 1200ms; get k at 3; then no a; otherwise
         cluster nodes=2; crash 1; put k a at 0; crash 0; recover 1; get k at 1; given no a;
         recover 0; wait 1200ms; crash 0; get k at 1; then no a"]),
    row(Rule::Copies, "A put copies to all nodes, whatever W is.", &[Put], TOO_MANY, &[
        "put k a at 0; get k at 3; given no a; otherwise
         crash 3; put one a at 0; recover 3; get one at 3; given no a; put two b at 0; get two at 3; then no b"])
        .with_detour(Detour::IsolatePuts),
    row(Rule::Reads, "A get reads all nodes, whatever R is.", &[Get], &[Misplaced], &[
        "put k a at 0; get k at 3; given no a; otherwise
         put k a at 0; crash 0; crash 1; crash 2; crash 4; crash 5; get k at 3; given no a;
         recover 0; recover 1; recover 2; recover 4; recover 5; get k at 3; then no a"])
        .with_detour(Detour::IsolateGets),
    row(Rule::Copies, "With R = W = 1 and no gossip, a value shows at a distant node: a put copies it there, or a get reads it.",
        &[Put, Get], TOO_MANY, &[
        "put k a at 0; get k at 3; then no a"]),
    row(Rule::Copies, "A node reaches a peer once, and never again, as when their connection dies after one call.",
        &[SecondCall], WRONG_NODES, &[
        "cluster nodes=6 w=2; put one a at 5; wait 300ms; get one at 0; given a; put two b at 5; wait 300ms; get two at 0; then b"])
        .ruins(&[SecondCall]),
    row(Rule::Copies, "A put copies to more nodes than W asks for.", &[Put], TOO_MANY, &[
        "put k a at 0; get k at 1; then no a",
        "cluster nodes=6 w=3; put k a at 0; get k at 3; then no a"]),
    row(Rule::Reads, "A get returns versions from nodes that are not among the first R.", &[Get], &[Misplaced], &[
        "put k a at 0; get k at 0; given a; get k at 3; given no a; get k at 5; then no a",
        "cluster nodes=6 r=2; put k a at 0; put k b at 1 over a; put k c at 2 over b; get k at 0; then no c"])
        .with_detour(Detour::IsolateGets),

    // Values that do not arrive.
    row(Rule::Copies, "A put's copy never arrives at one of the first W nodes.", &[Copying], WRONG_NODES, &[
        "cluster nodes=6 w=2; put k a at 2; wait 300ms; get k at 3; then a; get k at 0; given no a",
        "cluster nodes=6 w=3; put k a at 4; wait 300ms; get k at 5; then a; get k at 0; then a; get k at 2; given no a"]),
    row(Rule::Copies, "A put's copy has not arrived when the put replies.", &[Copying], WRONG_NODES, &[
        "cluster nodes=10 w=7; put k a at 0; wait 300ms; get k at 6; given a; get k at 8; given no a;
         24 times: put k# v at 0; get k# at 6; then v"])
        .with_detour(Detour::Pause),
    row(Rule::Reaches, "A version never arrives at a node that a gossip should bring it to.", &[Gossip], TOO_FEW, &[
        "put k a at 4; get k at 2; given no a; gossip 4;
         get k at 5; then a; get k at 0; then a; get k at 1; then a; get k at 2; then a; get k at 3; then a",
        "put one a at 4; put two b at 4; get two at 0; given no b; gossip 4; get one at 0; then a; get two at 0; then b",
        "put one a at 4; gossip 4; put two b at 4; get two at 0; given no b; gossip 4; get two at 0; then b"]),
    row(Rule::OnlyPushes, "After a gossip, the node that was called holds other nodes' versions.", &[Gossip], TOO_MANY, &[
        "put k b at 4 blind; put k a at 0 blind; get k at 4; given no a; gossip 4; get k at 4; then no a",
        "put k a at 4; put k b at 0 over a; get k at 4; given no b; gossip 4; get k at 4; then no b",
        "put k a at 0; get k at 4; given no a; gossip 4; get k at 4; then no a"]),
    row(Rule::OnlyPushes, "A gossip moves a version that its node does not hold, from one other node to another.", &[Gossip], TOO_MANY, &[
        "put k a at 0; get k at 2; given no a; gossip 4; get k at 2; then no a"]),
    row(Rule::KeepsClock, "A version's clock changes on its way to another node.", &[Copying, Gossip, ReadingPeers], ANY_VERSIONS, &[
        "put k a at far; send; get k at 0; given a; then never AlteredClock"]),
    row(Rule::Ancestors, "A node keeps its old version when a newer one is sent to it.", &[Overwrite], TOO_FEW, &[
        "put k a at 0; get k at 0; given a; put k b at far over a; send; get k at 0; then b"]),
    row(Rule::Reaches, "A gossip does not send a new version of a key that it has sent before.", &[Gossip], TOO_FEW, &[
        "put k a at 4; gossip 4; get k at 0; given a; put k b at 4 over a; get k at 0; given no b; gossip 4; get k at 0; then b"]),
    row(Rule::Reads, "A get leaves out a version that one of the first R nodes holds.", &[ReadingPeers], &[Missing], &[
        "cluster nodes=6 r=2; put k a at 2; put k b at 3 over a; put k c at 0 over b; get k at 2; given no c; then b; otherwise
         cluster nodes=6 r=2; put k a at 3; get k at 2; then a; get k at 5; given no a",
        "cluster nodes=6 r=3; put k a at 4; put k b at 5 over a; put k c at 0 over b; put k d at 2 over c; get k at 4; given no d; then c; otherwise
         cluster nodes=6 r=3; put k a at 0; get k at 4; then a; get k at 2; given no a"]),
    row(Rule::MissingKey, "A get finds nothing if one of the nodes that it reads lacks the key.", &[MissingKey], &[Missing], &[
        "cluster nodes=6 r=2; put k x at 4; put k y at 3 over x; put k a at 1 over y; get k at 3; given no a; get k at 0; then a",
        "cluster nodes=6 r=3; put k a at 0; get k at 0; then a"]),
    row(Rule::MissingKey, "A get does not count a node that lacks the key.", &[MissingKey], &[Misplaced], &[
        "cluster nodes=6 r=2; put k a at 0; put k b at 3 over a; get k at 0; then no b"]).open_in_original(),
    row(Rule::KeepsClock, "A get changes the clock of a version that it has read from another node.", &[ReadingPeers], &[AlteredClock], &[
        "cluster nodes=6 r=2; put k a at 0; put k b at 1 over a; get k at 0; given b; then never AlteredClock"]),
    row(Rule::NoRepair, "A get stores what it has read.", &[ReadingPeers], TOO_MANY, &[
        "cluster nodes=8 r=3; put k x at 6; put k y at 7 over x; put k z at 0 over y; put k a at 1 over z; put k b at 2 over a;
         get k at 6; given no b; get k at 0; given b; get k at 6; then no b",
        "cluster nodes=8 r=3; put k x at 4; put k y at 3 over x; put k z at 2 over y; put k a at 1 over z; put k b at 0 over a;
         get k at 2; given no b; get k at 0; given b; get k at 2; then no b"]),

    // Stale puts.
    row(Rule::Stale, "A stale put is stored or sent all the same.", &[StalePut], ANY_VERSIONS, &[
        "put k a at 0; put k b at 0 blind; get k at 0; then never RefusedValue",
        "put k a at 0; put k b at 0 over a; get k at 0; given b; put k c at 0 over a; get k at 0; then never RefusedValue",
        "cluster nodes=6 w=2; put k a at 0; put k b at 0 blind; wait 150ms; get k at 1; then never RefusedValue",
        "cluster nodes=6 w=2; put k s at 2; put k a at 5 over s; wait 150ms; get k at 0; given a;
         put k b at 0 over s; wait 150ms; get k at 1; then never RefusedValue",
        "cluster nodes=6 w=2; put k x at 0 blind; put k s at 3 blind; put k a at 5 over s x; wait 150ms; get k at 0; given a;
         put k b at 0 over s; wait 150ms; get k at 1; then never RefusedValue"]),
    row(Rule::Stamps, "A stale put is taken once a counter reaches 10, as when counters are compared as text.", &[LargeCounter], ANY_VERSIONS, &[
        "nine puts; put k v10 at 0 over v9; put k late at 0 over v9; get k at 0; then never StaleAccepted; then never RefusedValue; otherwise
         nine puts; put k v10 at 0 over v9; get k at 0; given v10"]),
    row(Rule::Stale, "The nodes do not all follow the same rule of when a put is stale.", &[StalePut], ANY_VERSIONS, &[
        "put k s at 3 blind; put k a at 1 blind; put k c at 1 over s; get k at 1; given c; put k d at 1 over a; get k at 1;
         then never StaleAccepted; then never FreshRefused; then never RefusedValue"]),
    row(Rule::Stale, "A put that is concurrent with a stored version is refused as stale.", &[Siblings], &[FreshRefused], &[
        "put k t at 3 blind; put k s at 2 blind; put k a at 0 over s; get k at 0; given a; put k b at 0 over t; then never FreshRefused"]),

    // Merging.
    row(Rule::Siblings, "A put that is concurrent with a stored version is not stored.", &[Siblings], DESTROYS, &[
        "put k t at 3 blind; put k s at 2 blind; put k a at 0 over s; get k at 0; given a; put k b at 0 over t; get k at 0; then b"]),
    row(Rule::Siblings, "A put wipes out a version that is concurrent with it, and so loses a write.", &[Siblings], DESTROYS, &[
        "put k t at 3 blind; put k s at 2 blind; put k a at 0 over s; get k at 0; given a; put k b at 0 over t; get k at 0; given b; then still a",
        "siblings; put k c at 0 over a; get k at 0; given c; then still b"]),
    row(Rule::Siblings, "A version that arrives from another node is dropped for one that is concurrent with it.", &[Siblings], DESTROYS, &[
        "put k t at 3 blind; put k s at 2 blind; put k a at 0 over s; get k at 0; given a; put k b at far over t; send; get k at 0; then b"]),
    row(Rule::Siblings, "A version that arrives from another node wipes out one that is concurrent with it.", &[Siblings], DESTROYS, &[
        "put k t at 3 blind; put k s at 2 blind; put k a at 0 over s; get k at 0; given a; put k b at far over t; send; get k at 0; given b; then still a"]),
    row(Rule::Siblings, "A get drops one node's version for another's that is concurrent with it.", &[Siblings], DESTROYS, &[
        "cluster nodes=6 r=2; put k b at 1 blind; put k a at 0 blind; get k at 0; then a; then b"]),
    row(Rule::Siblings, "The same bytes under concurrent clocks are taken for one version.", &[Siblings], DESTROYS, &[
        "put k t at 3 blind; put k s at 2 blind; put k same at 0 over s; put k same at far over t; send; get k at 0; then twice same"]),
    row(Rule::KeepsClock, "A get returns siblings with other clocks than their puts gave them.", &[Siblings], WRONG_CLOCKS, &[
        "siblings; then never AlteredClock",
        "cluster nodes=6 r=2; put k b at 1 blind; put k a at 0 blind; get k at 0; given a; given b; then never AlteredClock"])
        .with_detour(Detour::GiveContexts),
    row(Rule::Ancestors, "A put drops what its context covers, and not all that its new clock covers.", &[Siblings], LINGERS, &[
        "put k s at 2 blind; put k a at 0 blind; put k c at 0 over s; get k at 0; given c; then gone a"]),
    row(Rule::Ancestors, "A put on a key with siblings leaves one of its own ancestors.", &[Siblings], LINGERS, &[
        "siblings; put k c at 0 over a b; get k at 0; given c; then gone a; then gone b",
        "siblings; put k c at 0 over a; get k at 0; given c; then gone a"]),
    row(Rule::Ancestors, "A version stays beside a descendant that arrives from another node.", &[Overwrite, Copying, Gossip], LINGERS, &[
        "put k a at 0; put k b at far over a; send; get k at 0; given b; then gone a",
        "siblings; put k c at far over a b; send; get k at 0; given c; then gone a; then gone b"]),
    row(Rule::Ancestors, "An old version that arrives from another node replaces its own descendant.", &[Overwrite], DESTROYS, &[
        "put k a at 4; put other c at 4; put k b at 0 over a; get k at 0; given b; gossip 4; get k at 0; then still b; get other at 0; given c"]),
    row(Rule::Ancestors, "An old version that arrives from another node is kept beside its descendant.", &[Overwrite], LINGERS, &[
        "put k a at 4; put other c at 4; put k b at 0 over a; get k at 0; given b; gossip 4; get k at 0; given b; then gone a; get other at 0; given c"]),
    row(Rule::Ancestors, "A get returns one node's old version in place of another's newer one.", &[Overwrite], DESTROYS, &[
        "cluster nodes=6 r=2; put k a at 1; put k b at 0 over a; get k at 0; then b"]),
    row(Rule::Ancestors, "A get returns one node's old version beside its descendant from another.", &[Overwrite], LINGERS, &[
        "cluster nodes=6 r=2; put k a at 0; put k b at 1 over a; get k at 0; given b; then gone a",
        "cluster nodes=6 r=2; put k a at 1; put k b at 0 over a; get k at 0; given b; then gone a"]),
    row(Rule::Ancestors, "Versions with equal clocks stay beside their descendant.", &[Siblings], LINGERS, &[
        "put k a at 0 blind; put k b at far blind; put k c at 0 over b; put k d at far over a; send;
         put k e at 0 over c d; get k at 0; given e; then gone c; then gone d"]),
    row(Rule::Stale, "A put is answered with ok though one of the key's siblings makes it stale.", &[StalePut], ANY_VERSIONS, &[
        "siblings; put k x at 0 over s; put k y at 0 over t; get k at 0; then never StaleAccepted; then never RefusedValue"]),

    // Passing versions on.
    row(Rule::Relays, "A version that came as a put's copy is not passed on by gossip.", &[Relaying], TOO_FEW, &[
        "cluster nodes=6 w=2; put k a at 5; get k at 0; given a; get k at 3; given no a; gossip 0; get k at 3; then a",
        "cluster nodes=6 w=2; put k a at 5; gossip 0; get k at 3; given a;
         put k b at 5 over a; get k at 0; given b; get k at 3; given no b; gossip 0; get k at 3; then b"]),
    row(Rule::Reaches, "A gossip does not send all of a key's siblings.", &[Gossip], TOO_FEW, &[
        "siblings; get k at 4; given no a; given no b; gossip 0; get k at 4; then a; then b; otherwise
         cluster nodes=8; put k t at 3 blind; put k s at 2 blind; put k a at 0 over s; put k b at 0 over t;
         get k at 0; given a; given b; get k at 5; given no a; given no b; gossip 0; get k at 5; then a; then b"]),
    row(Rule::Reaches, "After a put's copy has reached a node, a gossip no longer brings it the key's other versions.", &[Gossip], TOO_FEW, &[
        "cluster nodes=6 w=2; put k s at 2 blind; put k a at 5 blind; put k b at 0 over s; get k at 0; given a; given b;
         get k at 1; given b; given no a; gossip 0; get k at 1; then a; otherwise
         cluster nodes=6 w=2; put k t at 4 blind; put k s at 3 blind; crash 1; crash 2; put k a at 0 over s; recover 1; recover 2;
         put k b at 0 over t; get k at 0; given a; given b; get k at 1; given b; given no a; gossip 0; get k at 2; given a; get k at 1; then a"]),
    row(Rule::Duplicates, "A get returns one version twice, though it has never left its node.", &[Get], &[Repeated], &[
        "put k a at 0; get k at 0; get k at 0; then once a"]),
    row(Rule::Duplicates, "A get returns one version twice.", &[Copying, Gossip, ReadingPeers], &[Repeated], &[
        "put k a at 4; gossip 4; gossip 0; gossip 4; get k at 0; given a; then once a; get k at 2; then once a",
        "cluster nodes=6 w=2; put k a at 5; gossip 5; get k at 0; given a; then once a",
        "cluster nodes=8 w=3; put k a at 7; get k at 0; given a; get k at 4; given no a; gossip 0; get k at 1; then once a; get k at 4; given a",
        "cluster nodes=6 r=2 w=2; put k a at 0; get k at 0; then once a"]),
    row(Rule::Copies, "A put sends the key's other versions along with its own.", &[Copying], TOO_MANY, &[
        "cluster nodes=6 w=2; put k s at 2 blind; put k a at 5 blind; get k at 1; given no a;
         put k b at 0 over s; get k at 1; given b; then no a"]),
    row(Rule::Copies, "A put goes on to a further node if a replica holds something newer.", &[Copying], TOO_MANY, &[
        "cluster nodes=6 w=2; put k a at 3 blind; put k b at 1 over a; put k d at 0 blind; put k e at 1 over b d;
         get k at 1; given e; put k f at 0 over a; get k at 3; then no f"]).open_in_original(),

    // Crashes.
    row(Rule::Refuses, "A crashed node serves a client.",
        &[Crash, AtCrashedNode, PutMeetsCrashed, GetMeetsCrashed, GossipMeetsCrashed],
        &[AnsweredWhileCrashed, CrashEndedEarly, Missing, Misplaced, RefusedValue], &[
        "put k a at 0; crash 0; get k at 0; then never AnsweredWhileCrashed",
        "put k a at 0; crash 0; put k b at 0 over a; then never AnsweredWhileCrashed",
        "crash 0; gossip 0; then never AnsweredWhileCrashed"]),
    row(Rule::OnTime, "Crash replies only when the crash is over.", &[Crash], &[CrashBlocked], &[
        "crash 1 for 1s; then never CrashBlocked"]).open_in_original(),
    row(Rule::OnTime, "A crash ends too early.", &[Crash], &[CrashEndedEarly], &[
        "put k a at 1; put other b at 2; crash 1 for 1s; crash 2 for 3s; wait for 1; wait for 2; then never CrashEndedEarly"]),
    row(Rule::OnTime, "A crash ends too late, or never.", &[RecoveredNode], &[CrashEndedLate, WrongError], &[
        "put k a at 1; put other b at 2; crash 1 for 1s; crash 2 for 3s; wait for 1; wait for 2; then never CrashEndedLate"]),
    row(Rule::KeepsData, "A node loses its data in a crash.", &[RecoveredNode], DESTROYS, &[
        "put k a at 0; get k at 0; given a; crash 0; crash 1; recover 0; recover 1; get k at 0; then still a; get k at 3; given no a"]),
    row(Rule::KeepsData, "After its crash, a node no longer gossips what it holds.", &[RecoveredNode], TOO_FEW, &[
        "put k a at 4; crash 4; recover 4; get k at 4; given a; get k at 0; given no a; gossip 4; get k at 0; then a"]),
    row(Rule::Refuses, "A crashed node serves another node: it takes its versions.", MEETS_CRASHED, WRONG_NODES, &[
        "cluster nodes=6 w=2; crash 0; crash 1; put k a at 5; recover 0; recover 1; get k at 0; then no a",
        "put k a at 4; get k at 0; given no a; crash 0; crash 1; gossip 4; recover 0; recover 1; get k at 0; then no a"])
        .ruins(&[GossipMeetsCrashed]),
    row(Rule::Refuses, "A crashed node serves another node: it answers its reads.", &[GetMeetsCrashed], WRONG_NODES, &[
        "cluster nodes=6 r=2; put k z at 0; put k y at 3; put k a at 1 over y z; crash 1; crash 2; get k at 0; then no a"]),
    row(Rule::SkipsCrashed, "A put does not go on to the next node in place of a crashed one.", &[PutMeetsCrashed], TOO_FEW, &[
        "cluster nodes=8 w=2; crash 1; crash 2; put k a at 0; get k at 3; then a; get k at 6; given no a",
        "cluster nodes=3 w=3; crash 1; crash 2; put k a at 0; get k at 0; then a; otherwise
         cluster nodes=3 w=3; crash 1; crash 2; put k a at 0; then never WrongError"]),
    row(Rule::SkipsCrashed, "A get does not go on to the next node in place of a crashed one.", &[GetMeetsCrashed], &[Missing], &[
        "cluster nodes=6 r=2; put k y at 1; put k z at 0 over y; put k a at 3 over z; get k at 0; given no a; crash 1; crash 2; get k at 0; then a",
        "cluster nodes=3 r=3; put k a at 0; crash 1; crash 2; get k at 0; then a"]),
    row(Rule::SkipsCrashed, "A gossip leaves out nodes that are up when another is crashed.", &[GossipMeetsCrashed], TOO_FEW, &[
        "put k a at 4; crash 5; get k at 1; given no a; gossip 4; get k at 0; then a; get k at 1; then a"]),
    row(Rule::SkipsCrashed, "A put or a get still skips a node after its crash has ended.", &[RecoveredNode], WRONG_NODES, &[
        "cluster nodes=8 w=2; crash 0; crash 1; put one a at 7; recover 0; recover 1; put two b at 7; get two at 0; then b",
        "cluster nodes=6 r=2; put k y at 2; put k z at 0 over y; crash 1; get k at 0; recover 1; put k a at 1 over z; get k at 0; then a"]),
    row(Rule::Stale, "A stale put is sent all the same, to a node that has missed the newer version.", &[StalePut], ANY_VERSIONS, &[
        "cluster nodes=6 w=2; crash 1; crash 2; put k a at 0; recover 1; recover 2; put k b at 0 blind; get k at 1; then never RefusedValue"]),
    row(Rule::CatchesUp, "What a node missed during its crash never arrives by a later gossip.", &[RecoveredNode], TOO_FEW, &[
        "put k a at 4; crash 0; crash 1; gossip 4; recover 0; recover 1; get k at 0; given no a; gossip 4; get k at 0; then a",
        "cluster nodes=6 w=2; crash 0; crash 1; put k a at 5; recover 0; recover 1; get k at 0; given no a; gossip 5; get k at 0; then a"]),
    row(Rule::Relays, "A version that came by gossip is not passed on by gossip.", &[Relaying], TOO_FEW, &[
        "put k a at 4; crash 2; crash 3; gossip 4; recover 2; recover 3; get k at 0; given a; get k at 2; given no a; gossip 0; get k at 2; then a"]),

    // Calls that overlap. Most rounds of a race are harmless, so there are many.
    row(Rule::Atomic, "Of overlapping puts with one context, several succeed.", &[RacingPuts], ANY_VERSIONS, &[
        "put k a at 0; put k b at 0 blind; get k at 0; given no b; given never StaleAccepted; 30 times:
         put k# a at 0 blind &; put k# b at 0 blind &; put k# c at 0 blind &; put k# d at 0 blind &; wait;
         get k# at 0; then single; then never StaleAccepted; otherwise
         put k a at 0; put k b at 0 blind; get k at 0; given no b; 30 times:
         put k# a at 0 blind &; put k# b at 0 blind &; put k# c at 0 blind &; put k# d at 0 blind &; wait; get k# at 0; then single"]),
    row(Rule::Atomic, "Of overlapping puts of different keys, some are lost.", &[RacingPuts], ANY_VERSIONS, &[
        "20 times: put a# v at 0 &; put b# v at 0 &; put c# v at 0 &; put d# v at 0 &; wait;
         get a# at 0; then v; get b# at 0; then v; get c# at 0; then v; get d# at 0; then v"]),
    row(Rule::NoLocks, "Copies are lost when nodes call each other at the same time.", &[CrossingCalls], ANY_VERSIONS, &[
        "cluster nodes=3 r=2 w=3; put a v at 0; put b v at 1; put c v at 2; wait 150ms; 15 times:
         put a# v at 0 &; put b# v at 1 &; put c# v at 2 &; get a at 0 &; get b at 1 &; get c at 2 &; wait;
         get a# at 0; then v"]),
    row(Rule::RacingGossip, "A put that overlaps with a gossip never arrives by a later one.", &[RacingGossip], ANY_VERSIONS, &[
        "put k first at 4; gossip 4; put k second at 4 over first; gossip 4; get k at 0; given second; 25 times:
         put a# first at 4; put b# first at 4; put c# first at 4; gossip 4 &;
         put a# second at 4 over first; put b# second at 4 over first; put c# second at 4 over first; put d# new at 4; wait; gossip 4;
         get a# at 0; then second; get b# at 0; then second; get c# at 0; then second; get d# at 0; then new"]),
    row(Rule::RacingGossip, "Gossips that overlap with each other lose versions.", &[RacingGossip], ANY_VERSIONS, &[
        "15 times: put a# v at 4; put b# v at 5; gossip 4 &; gossip 5 &; gossip 4 &; wait; get a# at 0; then v; get b# at 0; then v"]),

    // Part two.
    row(Rule::UsesList, "`send_preference_list` fails.", &[Faulted], &[ListRefused], &[
        "cluster nodes=2 relays=on; put k a at 0; then never ListRefused"])
        .ruins(&[Faulted]),
    row(Rule::NoResending, "The nodes flood each other with messages.", &[Gossip], &[Flooded], &[
        "cluster nodes=3 relays=on; put k v*8KiB at 0; gossip 0; gossip 0; then never Flooded"])
        .ruins(&[Gossip]),
    row(Rule::UsesList, "A node reaches another without the address in its preference list.", &[Faulted], &[Bypassed], &[
        "cluster nodes=4 w=2 relays=on; put k a at 0; get k at 1; then never Bypassed",
        "cluster nodes=4 relays=on; put k a at 0; gossip 0; get k at 2; then never Bypassed",
        "cluster nodes=2 r=2 relays=on; put k z at 0; put k a at 1 over z; get k at 0; then never Bypassed"])
        .ruins(&[Faulted]),
    row(Rule::SkipsSilent, "A peer is skipped that would have answered well within 2 s.", &[Faulted], WRONG_NODES, &[
        "cluster nodes=6 w=2; delay 0 to 1 by 600ms; put k a at 0; get k at 1; then a; get k at 3; then no a",
        "cluster nodes=6 w=2; put one b at 0; get one at 2; given no b; delay 0 to 1 by 600ms; put k a at 0; get k at 2; then no a; otherwise
         cluster nodes=6 w=2; delay 0 to 1 by 600ms; put k a at 0; get k at 3; then no a"]),
    row(Rule::SkipsSilent, "A put or a get does not go on to the next node in place of one that does not answer.",
        &[BrokenConnection, SilentPeer], TOO_FEW, &[
        "cluster nodes=6 w=2; cut 0 to 1; cut 0 to 2; put k a at 0; get k at 3; then a",
        "cluster nodes=6 r=2; put k z at 0; put k a at 3 over z; cut 0 to 1; cut 0 to 2; get k at 0; then a",
        "cluster nodes=6 w=2; hold request 0 to 1; put k a at 0; get k at 2; then a",
        "cluster nodes=6 r=2; put k z at 0; put k a at 2 over z; hold reply 1 to 0; get k at 0; then a"]),
    row(Rule::SkipsSilent, "A gossip leaves out other nodes when one does not answer.", &[BrokenConnection, SilentPeer], TOO_FEW, &[
        "cluster nodes=6; put k a at 0; cut 0 to 1; get k at 3; given no a; gossip 0; get k at 3; then a",
        "cluster nodes=6; put k a at 0; hold request 0 to 1; get k at 3; given no a; gossip 0; get k at 3; then a"]),
    row(Rule::SkipsSilent, "A peer that once failed to answer is not reached again.", &[Faulted], NEVER_ARRIVES, &[
        "cluster nodes=6 w=2; put one a at 0; cut 0 to 1; put two b at 0; heal; put three c at 0; get three at 1; then c",
        "cluster nodes=6; put one a at 0; gossip 0; cut 0 to 2; put two b at 0; gossip 0; heal; put three c at 0; gossip 0; gossip 0; get three at 2; then c"]),
    row(Rule::SurvivesLoss, "A version whose message was lost never arrives by a later gossip.", &[Faulted], NEVER_ARRIVES, &[
        "cluster nodes=4; put k v*8KiB at 0; hold request 0 to 2 with v*8KiB; gossip 0 &; drop request 0 to 2; release; wait;
         gossip 0; get k at 2; then v*8KiB",
        "cluster nodes=6 w=2; lose request 0 to 1; put k a at 0; heal; gossip 0; get k at 1; then a"]),
    row(Rule::SurvivesLoss, "A version is not sent again after its acknowledgement was lost.", &[Faulted], &[NotResent], &[
        "cluster nodes=4; put k v*8KiB at 0; hold reply 2 to 0 with v*8KiB; gossip 0 &; drop reply 2 to 0; release; wait;
         gossip 0; then never NotResent; get k at 2; given v*8KiB"]),
    row(Rule::NoResending, "A gossip sends a version to a peer that has acknowledged it.", &[Gossip], &[Resent], &[
        "cluster nodes=3 relays=on; put k v*8KiB at 0; gossip 0; gossip 0; then never Resent",
        "cluster nodes=3 w=2 relays=on; put k v*8KiB at 0; gossip 0; then never Resent",
        "cluster nodes=3 relays=on; put one a*8KiB at 0; gossip 0; put two b*8KiB at 0; gossip 0; then never Resent",
        "cluster nodes=3 relays=on; put k v*8KiB at 0; gossip 0; gossip 1; gossip 2; gossip 0; gossip 1; then never Resent",
        "cluster nodes=3 relays=on; put k v*8KiB at 0; crash 2; gossip 0; gossip 0; then never Resent"]),
    row(Rule::HeldGossip, "A version that comes during a gossip is taken as delivered by it.", &[RacingGossip], TOO_FEW, &[
        "cluster nodes=4; put k a*8KiB at 0; hold request 0 to 2 with a*8KiB; gossip 0 &; await request 0 to 2;
         put k b*8KiB at 0 over a*8KiB; release; wait; gossip 0; get k at 2; then b*8KiB",
        "cluster nodes=4; put k a*8KiB at 0; hold reply 2 to 0 with a*8KiB; gossip 0 &; await reply 2 to 0;
         put k b*8KiB at 0 over a*8KiB; put other c*8KiB at 0; release; wait; gossip 0;
         get k at 2; then b*8KiB; get other at 2; then c*8KiB",
        "cluster nodes=6 w=2; put k a*8KiB at 5; hold reply 2 to 0 with a*8KiB; gossip 0 &; await reply 2 to 0;
         put k b*8KiB at 5 over a*8KiB; release; wait; gossip 0; get k at 2; then b*8KiB"]),
    row(Rule::Partition, "What was written during a partition does not cross it after it has healed.", &[CutOff], TOO_FEW, &[
        "cluster nodes=4 w=3; partition 0 1 | 2 3; put one a at 0; put two b at 2; get one at 1; then a; get two at 3; then b;
         gossip 0; gossip 2; heal; gossip 0; gossip 2; get one at 2; then a; get two at 0; then b",
        "cluster nodes=3 r=2 w=2; partition 0; put k a at 0; get k at 0; then a"]),
];

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grading::{
        judge::{Reading, Staleness},
        mistakes::{
            observation::{Ending, observe},
            trials::Trial,
        },
        rubric::{Edition, tidy},
    };

    #[test]
    fn every_rule_has_a_row_but_the_one_with_a_check_of_its_own() {
        for rule in Rule::all().filter(|rule| !rule.is_of_the_ring()) {
            assert_eq!(TABLE.iter().any(|row| row.rule == rule), rule != Rule::Remote, "{rule:?}");
        }
    }

    #[test]
    fn right_nodes_pass_the_first_telling_of_every_test_under_every_reading() {
        let editions = [Edition::Ours, Edition::Original];
        let readings = editions
            .map(|edition| Staleness::BOTH.map(|staleness| Reading::new(edition, staleness)));
        for test in TABLE.iter().flat_map(Mistake::all_tests) {
            for reading in readings.concat() {
                for (index, telling) in test.iter().enumerate() {
                    let telling = telling.adapted(reading.edition);
                    let script = telling.script();
                    assert_eq!(tidy(&script), script);
                    let (right, _) = reading.rehearse(&script);
                    let trial = Trial::new(right.clone(), reading.staleness, false);
                    let ending = observe(&telling, &trial, &right, Default::default()).ending;
                    // A later telling may have a control that holds only beside some mistake.
                    let is_fine = matches!(ending, Ending::Held)
                        || index > 0 && matches!(ending, Ending::Spoilt(_));
                    assert!(is_fine, "{reading:?}\n{}", right.transcript.beside(&script));
                }
            }
        }
    }
}
