//! Trying one node after another until a request is answered. The simulator's clients use it too.

use std::time::Duration;

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, timeout};

use crate::{Error, Result};

/// Which sending of a request this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attempt {
    First,
    Retry,
}

/// The nodes to try, and how.
pub struct Attempts<Node> {
    /// The best comes first.
    pub nodes: Vec<Node>,
    /// After this long without a reply, the next node is asked as well.
    pub patience: Duration,
    pub is_write: bool,
}

impl<Node: Clone> Attempts<Node> {
    /// `note` is told how long a node took, or `None` if it failed or fell silent.
    pub async fn make<T, Call: Future<Output = Result<T>>>(
        self,
        call: impl Fn(Node, Attempt) -> Call,
        note: impl Fn(&Node, Option<Duration>),
    ) -> Result<T> {
        let (mut untried, mut calls) = (self.nodes.into_iter(), FuturesUnordered::new());
        let (mut attempt, mut may_have_written) = (Attempt::First, false);
        let mut last_error = Error::Unreachable("the ring has no nodes".into());
        loop {
            let newest = untried.next();
            if let Some(node) = newest.clone() {
                let (call, began) = (call(node.clone(), attempt), Instant::now());
                calls.push(async move { (call.await, node, began) });
                attempt = Attempt::Retry;
            }
            let Ok(ended) = timeout(self.patience, calls.next()).await else {
                newest.iter().for_each(|silent| note(silent, None));
                continue;
            };
            match ended {
                None => return Err(last_error),
                Some((Err(error), node, _)) if is_this_nodes_trouble(&error) => {
                    note(&node, None);
                    // An error that says "perhaps" must not be hidden by a later one that says "no".
                    if !may_have_written {
                        may_have_written = !matches!(error, Error::Crashed | Error::Overloaded);
                        last_error = error;
                    }
                }
                Some((result, node, began)) => {
                    note(&node, Some(began.elapsed()));
                    return result;
                }
            }
        }
    }
}

/// Whether another node may well do better.
fn is_this_nodes_trouble(error: &Error) -> bool {
    matches!(error, Error::Unreachable(_) | Error::Timeout(_) | Error::Crashed | Error::Overloaded)
}
