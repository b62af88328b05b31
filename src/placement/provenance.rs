//! Whose backup a restored folder is. Two such records show whether their folders fit together.

use serde::{Deserialize, Serialize};

use crate::{Error, Peer, Result, text};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Provenance {
    /// The node's id in the old ring.
    pub node: String,
    pub cluster_name: Option<String>,
    /// This and the members are missing from most folders of the first release.
    pub cluster: Option<u64>,
    pub members: Vec<Peer>,
}

impl Provenance {
    /// Fails unless the two are backups of different nodes of one ring. `both` names them.
    pub fn check_fits(&self, other: &Provenance, both: &str) -> Result<()> {
        let fault = if !self.is_of_the_same_ring(other) {
            "backups of different rings".into()
        } else if self.node == other.node {
            let node = text::printable(&self.node);
            format!("backups of the same node, {node}, so another's keys would be missing")
        } else {
            return Ok(());
        };
        Err(Error::Config(format!(
            "{both} are {fault}; give each node another node's backup of one ring, and run `dynamo restore` again"
        )))
    }

    /// Two rings may have one name. But between two backups of one ring, not every member moves.
    fn is_of_the_same_ring(&self, other: &Provenance) -> bool {
        let shares_an_address = self.members.is_empty()
            || other.members.is_empty()
            || self.members.iter().any(|member| other.members.contains(member));
        self.cluster_name == other.cluster_name
            && self.cluster.zip(other.cluster).is_none_or(|(ours, theirs)| ours == theirs)
            && shares_an_address
    }

    /// A warning, if the old ring had members whose backups are not among `all`.
    pub fn warning_of_missing(all: &[Provenance]) -> Option<String> {
        let is_restored = |id: &&str| all.iter().any(|backup| backup.node == *id);
        let members = all.iter().flat_map(|backup| &backup.members).map(Peer::id);
        let missing: std::collections::BTreeSet<&str> =
            members.filter(|id| !is_restored(id)).collect();
        let missing = text::printable(Vec::from_iter(missing).join(", "));
        (!missing.is_empty()).then(|| {
            format!("no node has the backup of the old ring's node {missing}; keys that no other had are missing")
        })
    }
}
