//! A cluster in memory, whose nodes have one design and perhaps one mistake.
//!
//! | file | job |
//! |---|---|
//! | `nodes` | what the nodes hold |
//! | `peers` | the calls between them |
//! | `calls`, `gossip` | the clients' calls |

mod calls;
mod gossip;
mod nodes;
mod peers;

use std::{sync::Arc, time::Duration};

use futures::future::BoxFuture;
use mydynamo::{Error, Result};
use tokio::time::{sleep, timeout};

use super::{
    network::{LONGEST_LATENCY, Timing},
    store::Build,
};
use crate::{
    grading::judge::Run,
    play::{self, Reply, Request, World},
    script::{Fault, Script},
};
use nodes::Cluster;

/// No right node needs this long, even if every peer is silent.
const HANG: Duration = Duration::from_secs(600);

/// Needs a thread that runs no other runtime.
pub fn play(script: &Script, build: Build, timing: Timing) -> Run {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    runtime.expect("a runtime without I/O always starts").block_on(async {
        let cluster = Arc::new(Cluster::new(script, build, timing));
        let played = play::play(script, Arc::new(InMemory(cluster.clone()))).await;
        let transcript = played.expect("no step fails in memory");
        let traffic = script.handles_messages().then(|| cluster.network.board.traffic());
        Run { traffic, ..Run::new(script.clone(), transcript) }
    })
}

struct InMemory(Arc<Cluster>);

impl InMemory {
    async fn wait_for_quiet(&self) {
        let quiet = 3 * LONGEST_LATENCY;
        while self.0.network.board.quiet_time() < quiet {
            sleep(quiet).await;
        }
    }
}

impl World for InMemory {
    fn call(&self, _: usize, node: usize, request: Request) -> BoxFuture<'_, Result<Reply>> {
        Box::pin(async move {
            self.0.network.travel().await;
            let hung = |_| Err(Error::Timeout("no reply in time".into()));
            timeout(HANG, self.0.answer(node, request)).await.unwrap_or_else(hung)
        })
    }

    fn fault<'a>(&'a self, fault: &'a Fault) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            self.0.network.board.apply(fault).await;
            if matches!(fault, Fault::Release(_) | Fault::Heal) {
                self.wait_for_quiet().await;
            }
            Ok(())
        })
    }

    fn begin_step(&self, time: Duration) {
        self.0.network.board.begin_step(time);
    }

    fn settle(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            if self.0.network.board.is_holding() {
                self.wait_for_quiet().await;
            }
        })
    }

    fn is_fatal(&self, error: &Error) -> bool {
        matches!(error, Error::Timeout(_))
    }
}
