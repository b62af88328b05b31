//! Assertions, and what they say when they fail.

use std::{panic::Location, time::Duration};

use futures::future::join_all;
use mydynamo::{Client, GetReply, Result};

use super::Nodes;
use crate::script::{Expected, matches, show_entries};

impl Nodes {
    /// Asserts what a get at `node` returns, in any order. Each expected value may name its
    /// clock: `["milk", "eggs {0:2,1:1}"]`.
    #[track_caller]
    pub fn assert_get(
        &self,
        node: usize,
        key: &str,
        expected: &[&str],
    ) -> impl Future<Output = GetReply> {
        self.assert_read(
            format!("get {key} at node {node}"),
            key,
            self.node(node).get(key),
            expected,
        )
    }

    /// Asserts what the node's own store holds.
    #[track_caller]
    pub fn assert_holds(
        &self,
        node: usize,
        key: &str,
        expected: &[&str],
    ) -> impl Future<Output = GetReply> {
        self.assert_read(format!("{key} on node {node}"), key, self.node(node).local(key), expected)
    }

    /// Asserts exactly which nodes hold a value of the key. Crashed nodes are looked at too.
    #[track_caller]
    pub fn assert_copies(&self, key: &str, expected: &[usize]) -> impl Future<Output = ()> {
        let caller = Location::caller();
        let mut expected = expected.to_vec();
        expected.sort_unstable();
        async move {
            let actual = self.holders(key).await;
            if actual != expected {
                let difference = format!("expected: {expected:?}\n    actual: {actual:?}");
                self.fail(caller, &format!("the nodes with {key}"), key, &difference).await
            }
        }
    }

    /// The nodes that answer and hold a value of the key.
    pub async fn holders(&self, key: &str) -> Vec<usize> {
        let held = join_all(self.0.iter().map(|client| client.inspect(key))).await;
        let holds = |index: &usize| held[*index].iter().flatten().any(|held| held.value.is_some());
        (0..held.len()).filter(holds).collect()
    }

    #[track_caller]
    fn assert_read(
        &self,
        what: String,
        key: &str,
        read: impl Future<Output = Result<GetReply>>,
        expected: &[&str],
    ) -> impl Future<Output = GetReply> {
        let caller = Location::caller();
        let read = self.succeed(what.clone(), key, read);
        async move {
            let reply = read.await;
            let expected: Vec<Expected> =
                expected.iter().map(|text| Expected::from(*text)).collect();
            if !matches(&expected, &reply.entries) {
                let (expected, actual) =
                    (Expected::show_all(&expected), show_entries(&reply.entries));
                let difference = format!("expected: {expected}\n    actual: {actual}");
                self.fail(caller, &what, key, &difference).await
            }
            reply
        }
    }

    #[track_caller]
    pub(super) fn succeed<T>(
        &self,
        what: String,
        key: &str,
        call: impl Future<Output = Result<T>>,
    ) -> impl Future<Output = T> {
        let caller = Location::caller();
        async move {
            match call.await {
                Ok(reply) => reply,
                Err(error) => self.fail(caller, &what, key, &format!("failed: {error}")).await,
            }
        }
    }

    async fn fail(&self, caller: &Location<'_>, what: &str, key: &str, difference: &str) -> ! {
        panic!("{caller}: {what}\n  {difference}\n{}", holdings(&self.0, key).await)
    }
}

/// A line for each node with what it holds of `key`, or nothing without a key.
pub async fn holdings(clients: &[Client], key: &str) -> String {
    let line = async |(index, client): (usize, &Client)| {
        let client = client.with_timeout(Duration::from_secs(2));
        let is_crashed = client.status().await.is_ok_and(|status| status.crashed);
        let held = match client.inspect(key).await {
            Ok(held) if held.is_empty() => "nothing".into(),
            Ok(held) => held.iter().map(ToString::to_string).collect::<Vec<_>>().join(", "),
            Err(error) => format!("unknown ({error})"),
        };
        format!("  node {index}{} holds {held}\n", if is_crashed { " (crashed)" } else { "" })
    };
    join_all(clients.iter().enumerate().filter(|_| !key.is_empty()).map(line)).await.concat()
}
