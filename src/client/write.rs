//! The client's puts and deletes.

use std::sync::Arc;

use bytes::Bytes;

use super::{Client, attempts::Attempt};
use crate::{
    Error, PutReply, Quorums, Result, VectorClock, WriteId,
    causality::Write,
    net::Link,
    rpc::{DynamoRequest, DynamoResponse},
};

impl Client {
    /// Writes a value that replaces what `context` covers. Pass the context of your last read of
    /// the key, or an empty one for a new key.
    pub async fn put(
        &self,
        key: &str,
        context: &VectorClock,
        value: impl AsRef<[u8]>,
    ) -> Result<PutReply> {
        self.write(key, context, Some(value.as_ref()), None).await
    }

    /// Deletes what `context` covers.
    pub async fn delete(&self, key: &str, context: &VectorClock) -> Result<PutReply> {
        self.write(key, context, None, None).await
    }

    /// A put that is safe to repeat, at any node of a ring: with the same arguments it is the same
    /// write. Course mode ignores the id.
    ///
    /// ```
    /// use mydynamo::{Cluster, Config, VectorClock, WriteId};
    ///
    /// # #[tokio::main] async fn main() -> mydynamo::Result<()> {
    /// let cluster = Cluster::start(Config::new(3, 2, 2)?.with("mode", "ring")?).await?;
    /// let (nothing, id) = (VectorClock::new(), WriteId::new("order 1742"));
    /// cluster.node(0).put_once("cart", &nothing, "milk", &id).await?;
    /// cluster.node(1).put_once("cart", &nothing, "milk", &id).await?;
    /// assert_eq!(cluster.node(2).get("cart").await?.entries.len(), 1);
    /// # Ok(()) }
    /// ```
    pub async fn put_once(
        &self,
        key: &str,
        context: &VectorClock,
        value: impl AsRef<[u8]>,
        id: &WriteId,
    ) -> Result<PutReply> {
        self.write(key, context, Some(value.as_ref()), Some(id)).await
    }

    /// A delete that is safe to repeat, as [`Client::put_once`] is.
    pub async fn delete_once(
        &self,
        key: &str,
        context: &VectorClock,
        id: &WriteId,
    ) -> Result<PutReply> {
        self.write(key, context, None, Some(id)).await
    }

    async fn write(
        &self,
        key: &str,
        context: &VectorClock,
        value: Option<&[u8]>,
        id: Option<&WriteId>,
    ) -> Result<PutReply> {
        let write = &Write { context: context.clone(), value: value.map(Bytes::copy_from_slice) };
        let own_id = &self.router.as_ref().map(|_| format!("{:016x}", rand::random::<u64>()));
        let call = |link: Arc<Link>, attempt| async move {
            match (id, own_id) {
                (Some(id), _) => self.send_with_id(&link, key, write, id.clone()).await,
                (None, None) => self.send_plainly(&link, key, write).await,
                (None, Some(own_id)) => {
                    let id = match attempt {
                        Attempt::First => WriteId::first_try(own_id),
                        Attempt::Retry => WriteId::new(own_id),
                    };
                    match self.send_with_id(&link, key, write, id).await {
                        // A node of the first release does not know that method.
                        Err(Error::Invalid(_)) => self.send_plainly(&link, key, write).await,
                        reply => reply,
                    }
                }
            }
        };
        self.send(key, true, call).await
    }

    async fn send_plainly(&self, link: &Link, key: &str, write: &Write) -> Result<PutReply> {
        let (key, context, quorums) = (key.to_owned(), write.context.clone(), self.quorums);
        // The handout's method where it will do, since a student's node has no other.
        match write.value.clone() {
            Some(value) if quorums == Quorums::default() => {
                call!(link, self.timeout, Put { key, context, value })
            }
            value => call!(link, self.timeout, PutWith { key, context, value, quorums }),
        }
    }

    async fn send_with_id(
        &self,
        link: &Link,
        key: &str,
        write: &Write,
        id: WriteId,
    ) -> Result<PutReply> {
        let (key, Write { context, value }, quorums) = (key.into(), write.clone(), self.quorums);
        call!(link, self.timeout, PutOnce { key, context, value, quorums, id })
    }
}
