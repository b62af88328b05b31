//! Trying one node after another until a request is answered. The simulator's clients use it too.

use std::{collections::VecDeque, time::Duration};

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
        let (mut untried, mut calls) = (VecDeque::from(self.nodes), FuturesUnordered::new());
        let (mut sent, mut may_have_written) = (0, false);
        let mut last_error = Error::Unreachable("the ring has no nodes".into());
        loop {
            let newest = untried.pop_front();
            if let Some(node) = newest.clone() {
                let attempt = if sent == 0 { Attempt::First } else { Attempt::Retry };
                let (call, began) = (call(node.clone(), attempt), Instant::now());
                calls.push(async move { (call.await, node, attempt, began) });
                sent += 1;
            }
            let Ok(ended) = timeout(self.patience, calls.next()).await else {
                newest.iter().for_each(|silent| note(silent, None));
                continue;
            };
            let Some((result, node, attempt, began)) = ended else { return Err(last_error) };
            let is_in_trouble = result.as_ref().is_err_and(is_this_nodes_trouble);
            note(&node, (!is_in_trouble).then(|| began.elapsed()));
            match result {
                // A retry may arrive any time from now, and by then a first try's mark is forgotten.
                // So the write is done only when a retry has left its own. This node can do that.
                Ok(_) if self.is_write && attempt == Attempt::First && sent > 1 => {
                    last_error = Error::Timeout("the write was stored, but not confirmed".into());
                    may_have_written = true;
                    untried.push_front(node);
                }
                // An error that says "perhaps" must not be hidden by a later one that says "no".
                Err(_) if is_in_trouble && may_have_written => {}
                Err(error) if is_in_trouble => {
                    may_have_written = !changed_nothing(&error);
                    last_error = error;
                }
                Err(error) if self.is_write && changed_nothing(&error) => {
                    if !may_have_written && calls.is_empty() {
                        return Err(error);
                    }
                    return Err(Error::Timeout(format!(
                        "one attempt may still take effect, and another was refused: {error}"
                    )));
                }
                result => return result,
            }
        }
    }
}

fn changed_nothing(error: &Error) -> bool {
    use Error::*;
    matches!(error, Stale | Crashed | Invalid(_) | TooLarge(_) | Overloaded | Forbidden(_))
}

/// Whether another node may well do better.
fn is_this_nodes_trouble(error: &Error) -> bool {
    matches!(error, Error::Unreachable(_) | Error::Timeout(_) | Error::Crashed | Error::Overloaded)
}

#[cfg(test)]
mod tests {
    use parking_lot::Mutex;

    use super::*;

    /// Each node is how many milliseconds it takes, and what it answers. Returns what was sent too.
    async fn write_to(nodes: &[(u64, Result<()>)]) -> (Result<()>, Vec<(usize, Attempt)>) {
        let (sent, patience) = (Mutex::new(Vec::new()), Duration::from_millis(200));
        let call = |node: usize, attempt| {
            sent.lock().push((node, attempt));
            async move {
                tokio::time::sleep(Duration::from_millis(nodes[node].0)).await;
                nodes[node].1.clone()
            }
        };
        let attempts = Attempts { nodes: (0..nodes.len()).collect(), patience, is_write: true };
        let result = attempts.make(call, |_, _| {}).await;
        (result, sent.into_inner())
    }

    #[tokio::test(start_paused = true)]
    async fn once_a_retry_is_sent_only_a_retry_ends_the_write() {
        let (result, sent) = write_to(&[(300, Ok(())), (60_000, Ok(()))]).await;
        assert_eq!(result, Ok(()));
        assert_eq!(sent, [(0, Attempt::First), (1, Attempt::Retry), (0, Attempt::Retry)]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_refusal_is_passed_on_only_if_nothing_can_have_changed() {
        let refusal = Err(Error::TooLarge("no room".into()));
        assert_eq!(write_to(&[(1, Err(Error::Crashed)), (1, refusal.clone())]).await.0, refusal);
        let (result, _) = write_to(&[(60_000, Ok(())), (1, refusal)]).await;
        assert!(matches!(result, Err(Error::Timeout(_))), "{result:?}");
    }
}
