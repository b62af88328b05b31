//! The translation for older releases, between a caller and a peer that the test plays.

use futures::{executor::block_on, future::ready};
use parking_lot::Mutex;

use super::{compat::Releases, *};
use crate::{Result, encoding, placement::roster::Roster};

/// A node of today that refuses what its release would not know.
struct Played {
    release: Mutex<u64>,
    asked: Mutex<Vec<String>>,
    heard: Mutex<Vec<Entries>>,
}

const REPORT: Report = Report {
    digest: 7,
    has_your_keys: true,
    is_full: false,
    epochs: Epochs { current: 2, floor: 1 },
};

fn entries(address: &str) -> Entries {
    let node = Peer::new("0", address);
    let mut roster = Roster::of_founders(std::slice::from_ref(&node), &[1]);
    roster.zoning.zones.insert(node.id.clone(), "east".into());
    let mut moves = Moves::default();
    moves.add(&node);
    Entries { cluster: Some(1), roster, moves, beats: Vec::new() }
}

impl Played {
    fn of_release(release: u64) -> Played {
        Played { release: release.into(), asked: Mutex::default(), heard: Mutex::default() }
    }

    async fn receive(&self, message: PeerRequest) -> Result<PeerResponse> {
        let message: PeerRequest = encoding::decode(&encoding::encode(&message)).unwrap();
        let name: String = format!("{:?}", message.request)
            .chars()
            .take_while(char::is_ascii_alphabetic)
            .collect();
        let since = match name.as_str() {
            "Hello" | "Members" | "List" => 1,
            "Exchange" => 3,
            _ => 2,
        };
        self.asked.lock().push(name);
        if since > *self.release.lock() {
            return Err(Error::Invalid("unknown".into()));
        }
        let reply = compat::answer(message, |message| ready(Ok(self.answer(message)))).await?;
        Ok(encoding::decode(&encoding::encode(&reply)).unwrap())
    }

    fn answer(&self, message: PeerRequest) -> PeerResponse {
        let store = StoreId { incarnation: *self.release.lock(), continues: None };
        let Request::Exchange(exchange) = message.request else {
            return PeerResponse::new(store, Response::Done);
        };
        self.heard.lock().push(exchange.entries);
        let ours =
            Exchanged { entries: entries("theirs:1"), report: exchange.brief.map(|_| REPORT) };
        PeerResponse::new(store, Response::Exchanged(ours.into()))
    }

    /// Returns the reply, and the kinds of request that it took.
    fn exchange(&self, releases: &Releases, brief: Option<Brief>) -> (Exchanged, String) {
        let message = PeerRequest {
            from: "1".into(),
            from_store: StoreId { incarnation: 9, continues: None },
            to: "0".into(),
            ring: Some(RingHeader { cluster: Some(1), n_value: 1, partitions: 1, view: 0 }),
            request: Request::Exchange(Box::new(Exchange { entries: entries("ours:1"), brief })),
            additions: Additions::new(),
        };
        let peer = Peer::new("0", "a:1");
        let reply = block_on(releases.call(&peer, message, |message| self.receive(message)));
        let Response::Exchanged(theirs) = reply.unwrap().response else { panic!() };
        (*theirs, std::mem::take(&mut *self.asked.lock()).join(" "))
    }
}

#[test]
fn a_peers_release_is_learned_once_for_each_of_its_incarnations() {
    let peer = Played::of_release(1);
    let releases = Releases::default();
    for (release, calls) in [
        (1, "Exchange ZonedMembers Members"),
        (1, "Members"),
        (2, "Members Exchange ZonedMembers Moves"),
        (2, "ZonedMembers Moves"),
        (1, "ZonedMembers Exchange ZonedMembers Members"),
        (3, "Members Exchange"),
        (3, "Exchange"),
    ] {
        *peer.release.lock() = release;
        assert_eq!(peer.exchange(&releases, None).1, calls);
        assert_eq!(releases.are_current(&[Peer::new("0", "a:1")]), release == 3);
    }
    releases.doubt(&"0".into());
    assert!(!releases.are_current(&[Peer::new("0", "a:1")]));
}

#[test]
fn zones_moves_and_reports_pass_through_every_form_that_has_room_for_them() {
    for release in 1..=3 {
        let peer = Played::of_release(release);
        let (theirs, _) = peer.exchange(&Releases::default(), None);
        let heard = peer.heard.lock().clone();
        let passed = [
            theirs.entries.roster == entries("theirs:1").roster,
            theirs.entries.moves == entries("theirs:1").moves,
            heard[0].roster == entries("ours:1").roster,
            heard.last().unwrap().moves == entries("ours:1").moves,
        ];
        assert_eq!(passed, [release > 1; 4], "release {release}");
        assert!(theirs.entries.roster.get("0").is_some() && heard[0].roster.get("0").is_some());

        let brief = Brief { digest: 7, asks_for: Vec::new() };
        let (theirs, _) = peer.exchange(&Releases::default(), Some(brief));
        assert_eq!(theirs.report, (release > 1).then_some(REPORT));
    }
}
