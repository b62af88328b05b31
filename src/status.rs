//! What a node says of itself and its ring. All of it travels as JSON, so that it can grow.

use std::{collections::BTreeMap, fmt};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Peer, VectorClock, placement, text};

/// What a node says of itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Status {
    /// The node's id.
    pub id: String,
    /// Whether it is in an emulated crash.
    pub crashed: bool,
    /// What is left of that crash.
    pub crash_seconds_left: f64,
    /// The keys for which it holds a value.
    pub keys: u64,
    /// The keys for which it holds only tombstones.
    pub tombstones: u64,
    /// The versions whose pending lists are not empty. In ring mode these are the hints.
    pub pending: u64,
    /// For each node, the versions whose pending lists name it.
    pub pending_by_node: BTreeMap<String, u64>,
    /// In course mode, the nodes that it copies to, in order.
    pub preference_list: Vec<Peer>,
    /// `None` in course mode.
    pub ring: Option<RingStatus>,
    /// Why the node takes no more writes, after a write or a sync has failed, or while one hangs.
    pub disk_failure: Option<String>,
    /// Stored records that fail their checksum.
    pub corrupt_records: u64,
    /// How often it has synced its disk since it started.
    pub disk_syncs: u64,
    /// With a `data_dir`, the bytes that are free on its file system.
    pub disk_free: Option<u64>,
    /// The bytes of that whole file system.
    pub disk_size: Option<u64>,
    /// The bytes that it may use for requests, and for data in memory. `None` if there is no limit.
    pub memory_limit: Option<u64>,
    /// Roughly how many of those it uses.
    pub memory_used: u64,
    /// With TLS, when its certificate or the CA of that expires, in seconds since 1970.
    pub certificate_expires: Option<u64>,
    /// The requests that it has coordinated since it started.
    pub traffic: Traffic,
    /// The features of its release. The first release has none.
    pub features: Vec<FeatureStatus>,
}

/// Something that a node begins to use only when every member of its cluster has it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FeatureStatus {
    /// Its name, such as `growable_messages`.
    pub name: String,
    /// Whether this node has found that every member has it. That is never undone.
    pub has_begun: bool,
    /// Until it has begun, the members that lack it or have not answered.
    pub waiting_for: Vec<String>,
    /// The members whose answer showed that they lack it, and so run an older release.
    pub lacking: Vec<String>,
}

/// Totals of a node's requests. Two readings give a rate and a mean latency.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Traffic {
    /// Puts, also those that failed.
    pub puts: u64,
    /// Gets.
    pub gets: u64,
    /// Deletes.
    pub deletes: u64,
    /// The sum of their latencies.
    pub seconds: f64,
}

/// A ring, as one of its nodes sees it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct RingStatus {
    /// Of this node: `starting`, `filling`, `up`, `leaving` or `left`. It is `moved` while another
    /// process has its place, and `outdated` if its store is too old to be trusted.
    pub state: String,
    /// N: the owners of each key.
    pub n_value: u64,
    /// Q: the ranges into which the keys are hashed.
    pub partitions: u64,
    /// By id.
    pub members: Vec<MemberStatus>,
    /// The partitions that this node owns, and has not received in full yet.
    pub partitions_to_fill: u64,
    /// The keys that it has received by filling since it started.
    pub keys_filled: u64,
    /// The keys that it has sent to owners that lacked them, before dropping its own copy.
    pub keys_handed_over: u64,
    /// The keys that it holds without owning them, as a stand-in or a former owner.
    pub keys_to_hand_over: u64,
    /// `None` in a ring without zones.
    pub zones: Option<ZoneStatus>,
    /// With `tombstone_lifetime`, the members that keep this node from dropping tombstones.
    pub reaping_waits_for: Vec<String>,
}

/// How far a ring is with spreading its copies over its zones.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ZoneStatus {
    /// The members that have no zone yet. Nothing is moved until all have one.
    pub waiting_for: Vec<String>,
    /// The copies of partitions that are still to get another owner.
    pub copies_to_move: u64,
    /// The zones that are too large or too small for their nodes to have fair shares.
    pub uneven: Vec<String>,
}

/// One member of a ring.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MemberStatus {
    /// Its id.
    pub id: String,
    /// Its `host:port`.
    pub address: String,
    /// `alive`, `suspect` or `dead`.
    pub health: String,
    /// Whether it is handing its data over.
    pub leaving: bool,
    /// Its zone, if it has one.
    pub zone: Option<String>,
    /// What its share is proportional to.
    pub weight: u64,
    /// The partitions that it owns.
    pub partitions: u64,
}

/// Which nodes own which keys.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Placement {
    pub(crate) nodes: Vec<Peer>,
    /// For each partition, indexes into `nodes`.
    pub(crate) owners: Vec<Vec<usize>>,
}

impl Placement {
    /// The nodes of the ring.
    pub fn nodes(&self) -> &[Peer] {
        &self.nodes
    }

    /// The N nodes that a key belongs on.
    pub fn owners(&self, key: &str) -> Vec<&Peer> {
        self.owner_indexes(key).iter().filter_map(|index| self.nodes.get(*index)).collect()
    }

    pub(crate) fn owner_indexes(&self, key: &str) -> &[usize] {
        self.owners
            .get(placement::slice_of(placement::position(key), self.owners.len()))
            .map_or(&[], Vec::as_slice)
    }
}

/// A version as one node holds it, for looking at what the node is doing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HeldVersion {
    /// The version's clock. With a dot, it is what the writer had seen.
    pub clock: VectorClock,
    /// Under `dotted`, the write's own name, as `actor:counter`. It is `ids` for a key's window of ids.
    pub dot: Option<String>,
    /// Its bytes, or `None` for the tombstone that a delete leaves.
    #[serde(rename = "value_base64", with = "as_base64")]
    pub value: Option<Bytes>,
    /// The nodes that have not acknowledged it.
    pub pending: Vec<String>,
}

impl fmt::Display for HeldVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = self.value.as_ref().map_or("(deleted)".into(), text::preview);
        let dot =
            self.dot.as_ref().map_or(String::new(), |dot| format!("@{} ", text::printable(dot)));
        write!(f, "{value} {dot}{:?}", self.clock)?;
        if !self.pending.is_empty() {
            write!(f, " (pending: {})", text::printable(self.pending.join(" ")))?;
        }
        Ok(())
    }
}

/// JSON would otherwise spell each byte as a number.
mod as_base64 {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use bytes::Bytes;
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

    pub fn serialize<S: Serializer>(
        value: &Option<Bytes>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        value.as_ref().map(|bytes| BASE64_STANDARD.encode(bytes)).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Option<Bytes>, D::Error> {
        let decode =
            |text: String| BASE64_STANDARD.decode(text).map(Bytes::from).map_err(D::Error::custom);
        Option::deserialize(deserializer)?.map(decode).transpose()
    }
}
