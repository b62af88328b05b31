//! Read, resolve, write: the way to change a value that others may change too.

use std::{
    collections::BTreeSet,
    time::{SystemTime, UNIX_EPOCH},
};

use super::Client;
use crate::{Entry, Error, Result};

/// How often an update starts again because its context was stale.
const ATTEMPTS: usize = 20;

/// Makes one value of a key's siblings, for [`Client::update`].
pub trait Resolver {
    /// What the application works with.
    type Value;

    /// `siblings` is empty for a missing key.
    fn resolve(&self, siblings: &[Entry]) -> Result<Self::Value>;

    /// The bytes to store.
    fn encode(&self, value: &Self::Value) -> Vec<u8>;
}

/// The paper's shopping cart: a set of strings, stored as a JSON array. Siblings are united.
///
/// No added item is ever lost, but a removed one can come back from a concurrent sibling.
#[derive(Clone, Copy, Debug)]
pub struct SetUnion;

impl Resolver for SetUnion {
    type Value = BTreeSet<String>;

    fn resolve(&self, siblings: &[Entry]) -> Result<BTreeSet<String>> {
        siblings.iter().try_fold(BTreeSet::new(), |mut all, entry| {
            let items: Vec<String> = serde_json::from_slice(&entry.value).map_err(|cause| {
                Error::Invalid(format!("the key holds no JSON array of strings: {cause}"))
            })?;
            all.extend(items);
            Ok(all)
        })
    }

    fn encode(&self, set: &BTreeSet<String>) -> Vec<u8> {
        serde_json::json!(set).to_string().into()
    }
}

/// Keeps the sibling that was written last by the clock of its writer. The value is stored after
/// that time, as microseconds since 1970 and a space.
///
/// **It loses writes:** of concurrent ones all but one vanish, though each was acknowledged, and a
/// writer whose clock is behind loses to an earlier write.
#[derive(Clone, Copy, Debug)]
pub struct LastWriteWins;

impl Resolver for LastWriteWins {
    type Value = Vec<u8>;

    fn resolve(&self, siblings: &[Entry]) -> Result<Vec<u8>> {
        let timed = |entry: &Entry| {
            let space = entry.value.iter().position(|byte| *byte == b' ')?;
            let time: u128 = str::from_utf8(&entry.value[..space]).ok()?.parse().ok()?;
            Some((time, entry.value[space + 1..].to_vec()))
        };
        let all: Option<Vec<_>> = siblings.iter().map(timed).collect();
        let all =
            all.ok_or_else(|| Error::Invalid("the key holds a value without a time".into()))?;
        Ok(all.into_iter().max().unwrap_or_default().1)
    }

    fn encode(&self, value: &Vec<u8>) -> Vec<u8> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        [format!("{} ", now.as_micros()).as_bytes(), value].concat()
    }
}

impl Client {
    /// Reads a key, resolves its siblings, applies `change`, and writes the result over all that was
    /// read. It returns what it wrote. If the write is stale, it starts again.
    ///
    /// ```
    /// use mydynamo::{Cluster, Config, SetUnion};
    ///
    /// # #[tokio::main] async fn main() -> mydynamo::Result<()> {
    /// let cluster = Cluster::start(Config::new(3, 2, 2)?.with("mode", "ring")?).await?;
    /// cluster.node(0).update("cart", &SetUnion, |cart| cart.extend(["milk".into()])).await?;
    /// let cart = cluster.node(1).update("cart", &SetUnion, |cart| cart.extend(["eggs".into()])).await?;
    /// assert_eq!(Vec::from_iter(cart), ["eggs", "milk"]);
    /// # Ok(()) }
    /// ```
    pub async fn update<R: Resolver>(
        &self,
        key: &str,
        resolver: &R,
        mut change: impl FnMut(&mut R::Value),
    ) -> Result<R::Value> {
        for _ in 0..ATTEMPTS {
            let read = self.get(key).await?;
            let mut value = resolver.resolve(&read.entries)?;
            change(&mut value);
            match self.put(key, &read.context, resolver.encode(&value)).await {
                Err(Error::Stale) => {}
                written => return written.map(|_| value),
            }
        }
        Err(Error::Stale)
    }
}

#[test]
fn the_latest_time_wins_and_a_foreign_value_is_an_error() {
    let entries = |values: [&'static str; 2]| {
        values.map(|value| Entry { context: Default::default(), value: value.into() })
    };
    assert_eq!(LastWriteWins.resolve(&entries(["10 new", "9 old"])).unwrap(), b"new");
    assert!(LastWriteWins.resolve(&entries(["10 new", "plain"])).is_err());
    assert!(SetUnion.resolve(&entries(["[]", "plain"])).is_err());
}
