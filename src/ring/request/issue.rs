//! The owner's end of a put's first step: giving the write its dot.

use super::Ring;
use crate::{
    Error, Result,
    causality::{Draft, Issued, NodeId, Stamped, Write},
    limits,
};

impl Ring {
    /// The inner error refuses the write. After the outer one, another node may do better.
    pub(in crate::ring) async fn issue(&self, key: &str, draft: Draft) -> Result<Result<Issued>> {
        self.check_member()?;
        limits::check_key(key)?;
        let issuer = self.base.actors.issuer(key);
        let stored = self.base.store.get(key).await?.versions();
        self.base.store.check_intact(key)?;
        match issuer.issue(stored, draft, self.base.host.now()) {
            Err(Error::Overloaded) => Err(Error::Overloaded),
            issued_or_refused => Ok(issued_or_refused),
        }
    }

    /// The same for a coordinator of the first release, which counts the answer as a copy.
    pub(in crate::ring) async fn issue_and_store(
        &self,
        key: String,
        write: Write,
    ) -> Result<Stamped> {
        let stamped = self.issue(&key, Draft::of(&write, None)).await??.with_value(write.value);
        let table = &self.view().table;
        let mut owed: Vec<NodeId> =
            table.owners(table.partition_of(&key)).map(|owner| owner.id.clone()).collect();
        // The coordinator sees to an owner's write. A stand-in's is a hint from the start.
        if owed.contains(self.me()) {
            owed.clear();
        }
        self.take(vec![(key, stamped.versions.clone())], owed, 0).await?;
        Ok(stamped)
    }
}
