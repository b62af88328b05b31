//! Playing a script on nodes in memory, under a paused clock.

use std::{sync::Arc, time::Duration};

use futures::future::BoxFuture;
use mydynamo::{Error, Result};
use tokio::time::{sleep, timeout};

use super::{
    cluster::Cluster,
    network::{LONGEST_LATENCY, Network, Timing},
    ring::Ring,
    store::Build,
};
use crate::{
    grading::judge::Run,
    play::{self, Reply, Request, World, in_plain_calls},
    script::{AUDITED_KEYS, Fault, RingCall, Script},
};

/// No right node needs this long, even if every peer is silent.
const HANG: Duration = Duration::from_secs(600);

/// Needs a thread that runs no other runtime.
pub fn play(script: &Script, build: Build, timing: Timing) -> Run {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    runtime.expect("a runtime without I/O always starts").block_on(async {
        let world = Arc::new(match script.setup.is_ring() {
            true => InMemory::Ring(Arc::new(Ring::new(script, build, timing))),
            false => InMemory::Course(Arc::new(Cluster::new(script, build, timing))),
        });
        let transcript = play::play(script, world.clone()).await.expect("no step fails in memory");
        let traffic = script.handles_messages().then(|| world.network().board.traffic());
        Run { traffic, ..Run::new(script.clone(), transcript) }
    })
}

#[cfg(test)]
pub fn play_on_a_ring(script: &Script, mutant: super::mutants::Mutant) -> Run {
    let design = super::design::Design::plain(crate::grading::judge::Staleness::Vector);
    play(script, Build { design, mutant: Some(mutant) }, Timing::Even)
}

enum InMemory {
    Course(Arc<Cluster>),
    Ring(Arc<Ring>),
}

impl InMemory {
    fn network(&self) -> &Network {
        match self {
            InMemory::Course(cluster) => &cluster.network,
            InMemory::Ring(ring) => &ring.network,
        }
    }

    async fn answer(&self, node: usize, request: Request) -> Result<Reply> {
        let ring = match self {
            InMemory::Course(cluster) => return cluster.answer(node, request).await,
            InMemory::Ring(ring) => ring,
        };
        let plain = match request {
            // Only an audit looks at these keys, so the others need only be counted.
            Request::Ring(RingCall::Load { keys }) => {
                ring.note_load(keys);
                in_plain_calls(self, node, &RingCall::Load { keys: keys.min(AUDITED_KEYS) }).await
            }
            Request::Ring(ref call @ (RingCall::Audit { .. } | RingCall::Rounds { .. })) => {
                in_plain_calls(self, node, call).await
            }
            _ => None,
        };
        match plain {
            Some(reply) => reply,
            None => ring.answer(node, request).await,
        }
    }

    async fn wait_for_quiet(&self) {
        let quiet = 3 * LONGEST_LATENCY;
        while self.network().board.quiet_time() < quiet {
            sleep(quiet).await;
        }
    }
}

impl World for InMemory {
    fn call(&self, _: usize, node: usize, request: Request) -> BoxFuture<'_, Result<Reply>> {
        Box::pin(async move {
            self.network().travel().await;
            let hung = |_| Err(Error::Timeout("no reply in time".into()));
            timeout(HANG, self.answer(node, request)).await.unwrap_or_else(hung)
        })
    }

    fn fault<'a>(&'a self, fault: &'a Fault) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            self.network().board.apply(fault).await;
            match (fault, self) {
                (Fault::Release(_) | Fault::Heal, _) => self.wait_for_quiet().await,
                (Fault::Node(kind, node), InMemory::Ring(ring)) => ring.strike(*kind, *node),
                _ => {}
            }
            Ok(())
        })
    }

    fn begin_step(&self, time: Duration) {
        self.network().board.begin_step(time);
    }

    fn settle(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            if self.network().board.is_holding() {
                self.wait_for_quiet().await;
            }
        })
    }

    fn is_fatal(&self, error: &Error) -> bool {
        matches!(error, Error::Timeout(_))
    }
}
