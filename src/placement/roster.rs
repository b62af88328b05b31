//! The agreed membership: every node that has ever joined, and whether it has left.
//!
//! An entry only moves forward, so rosters merge to the same result in any order, and old news
//! cannot bring a removed node back. Failures are not recorded here.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::zoning::Zoning;
use crate::{Peer, causality::NodeId};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub peer: Peer,
    pub weight: u16,
    /// Revisions order the changes, and founders have 0. Changes that race may share one.
    pub joined: u32,
    pub left: Option<u32>,
    /// It has left and handed everything over, or was removed. Nobody waits for it any more.
    pub is_gone: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Roster {
    members: BTreeMap<NodeId, Member>,
    /// The stored form of a roster has no room for it, so it is encoded beside the rest.
    #[serde(skip)]
    pub zoning: Zoning,
}

/// Encodes a roster and then its zoning, for `#[serde(with)]`.
pub mod with_zoning {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::Roster;

    pub fn serialize<S: Serializer>(roster: &Roster, output: S) -> Result<S::Ok, S::Error> {
        (roster, &roster.zoning).serialize(output)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Roster, D::Error> {
        let (roster, zoning) = Deserialize::deserialize(input)?;
        Ok(Roster { zoning, ..roster })
    }
}

impl Roster {
    pub fn of_founders(nodes: &[Peer], weights: &[u16]) -> Roster {
        let founder = |(peer, weight): (&Peer, &u16)| {
            (
                peer.id.clone(),
                Member {
                    peer: peer.clone(),
                    weight: *weight,
                    joined: 0,
                    left: None,
                    is_gone: false,
                },
            )
        };
        Roster {
            members: nodes.iter().zip(weights).map(founder).collect(),
            zoning: Zoning::default(),
        }
    }

    pub fn get(&self, id: &str) -> Option<&Member> {
        self.members.get(id)
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    pub fn is_gone(&self, id: &str) -> bool {
        self.get(id).is_some_and(|member| member.is_gone)
    }

    /// In the order of their ids.
    pub fn members(&self) -> impl Iterator<Item = &Member> + Clone {
        self.members.values()
    }

    /// Those that may hold data.
    pub fn present(&self) -> impl Iterator<Item = &Member> {
        self.members().filter(|member| !member.is_gone)
    }

    pub fn founders(&self) -> impl Iterator<Item = &Member> + Clone {
        self.members().filter(|member| member.joined == 0)
    }

    /// The founders and their weights decide the whole table, so rosters that differ in them must not
    /// be merged. One may lack a founder that is gone, and a newcomer's has none yet.
    pub fn has_other_founders_than(&self, other: &Roster) -> bool {
        let is_missed_by = |one: &Roster, another: &Roster| {
            one.founders().any(|founder| match another.get(&founder.peer.id) {
                Some(theirs) => (theirs.joined, theirs.weight) != (0, founder.weight),
                None => !founder.is_gone && !another.members.is_empty(),
            })
        };
        is_missed_by(self, other) || is_missed_by(other, self)
    }

    /// The founders in words, for an error.
    pub fn founding(&self) -> String {
        let mut founders: Vec<&Member> = self.founders().collect();
        founders.sort_by_key(|founder| (founder.peer.id.len(), &founder.peer.id));
        let weights: Vec<String> = founders.iter().map(|m| m.weight.to_string()).collect();
        format!("{} nodes with the weights {}", founders.len(), weights.join(", "))
    }

    pub fn has_other_addresses_than(&self, other: &Roster) -> bool {
        self.members().any(|ours| other.get(&ours.peer.id).is_some_and(|m| m.peer != ours.peer))
    }

    pub fn set_address(&mut self, peer: &Peer) {
        if let Some(member) = self.members.get_mut(&peer.id) {
            member.peer = peer.clone();
        }
    }

    pub fn join(&mut self, peer: Peer, weight: u16) {
        let member =
            Member { peer, weight, joined: self.next_revision(), left: None, is_gone: false };
        self.members.entry(member.peer.id.clone()).or_insert(member);
    }

    pub fn leave(&mut self, id: &str, is_gone: bool) {
        let revision = self.next_revision();
        if let Some(member) = self.members.get_mut(id) {
            member.left.get_or_insert(revision);
            member.is_gone |= is_gone;
        }
    }

    fn next_revision(&self) -> u32 {
        let revisions = self.members().map(|member| member.joined.max(member.left.unwrap_or(0)));
        revisions.chain(self.zoning.steps.iter().copied()).max().unwrap_or(0).saturating_add(1)
    }

    pub fn zone_of(&self, id: &str) -> Option<&str> {
        self.zoning.zones.get(id).map(String::as_str)
    }

    /// See `zoning`.
    pub fn take_step(&mut self) {
        self.zoning.steps.push(self.next_revision());
    }

    /// The part that one who is only a change behind lacks: the latest to join or leave, and `me`.
    pub fn latest_news(&self, me: &str) -> Roster {
        let latest = self.next_revision() - 1;
        let is_news = |member: &&Member| {
            member.peer.id == me
                || latest > 0 && (member.joined == latest || member.left == Some(latest))
        };
        let mut news = Roster::default();
        for member in self.members().filter(is_news) {
            let id = &member.peer.id;
            news.members.insert(id.clone(), member.clone());
            news.zoning.zones.extend(self.zone_of(id).map(|zone| (id.clone(), zone.into())));
        }
        news.zoning.steps.clone_from(&self.zoning.steps);
        news
    }

    /// Unlike the fingerprint, it covers addresses and all zones. Not so the address of a node that is
    /// gone: it may have told only some of its last move, and will never tell the rest.
    pub fn digest(&self) -> u64 {
        let addresses: Vec<_> =
            self.members().filter(|member| !member.is_gone).map(|member| &member.peer).collect();
        crate::encoding::hash(&(self.fingerprint(), addresses, &self.zoning))
    }

    pub fn merge(&mut self, other: &Roster) {
        self.zoning.merge(&other.zoning);
        for theirs in other.members() {
            let ours = self.members.entry(theirs.peer.id.clone()).or_insert_with(|| theirs.clone());
            // Of two nodes that raced for one id, one wins. Other addresses change by `Moves`.
            if theirs.joined > 0 && (theirs.joined, &theirs.peer) < (ours.joined, &ours.peer) {
                ours.peer = theirs.peer.clone();
            }
            (ours.joined, ours.weight) =
                (ours.joined, ours.weight).min((theirs.joined, theirs.weight));
            ours.left = ours.left.into_iter().chain(theirs.left).min();
            ours.is_gone |= theirs.is_gone;
        }
    }

    /// Equal on two nodes exactly if they agree on the membership.
    pub fn fingerprint(&self) -> u64 {
        let facts: Vec<_> =
            self.members().map(|m| (&m.peer.id, m.weight, m.joined, m.left, m.is_gone)).collect();
        // Zones decide nothing before the first step.
        if self.zoning.steps.is_empty() {
            crate::encoding::hash(&facts)
        } else {
            crate::encoding::hash(&(facts, &self.zoning))
        }
    }
}
