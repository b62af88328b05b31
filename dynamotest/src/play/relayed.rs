//! The world of real nodes whose calls to each other go through relays.

use std::{sync::Arc, time::Duration};

use futures::future::BoxFuture;
use mydynamo::{Error, Result};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::{
    player::play,
    sockets::Sockets,
    transcript::{Reply, Request, Transcript, outcome},
    world::World,
};
use crate::{
    relay::{Relays, Switchboard, Traffic, Trouble},
    script::{Fault, NodeFault, Script},
};

/// Plays a script on our own nodes. With relays, it returns their record too.
pub async fn play_on(
    sockets: Arc<Sockets>,
    script: &Script,
    has_relays: bool,
) -> Result<(Transcript, Option<Traffic>)> {
    if !has_relays {
        return Ok((play(script, sockets).await?, None));
    }
    let world = Relayed::around(sockets, script, Duration::from_millis(2)).await;
    let world = Arc::new(world.map_err(|error| Error::Io(error.to_string()))?);
    let transcript = play(script, world.clone()).await?;
    Ok((transcript, Some(world.board().traffic())))
}

pub struct Relayed {
    sockets: Arc<Sockets>,
    relays: Relays,
    /// If nothing has happened for this long, the nodes are taken to be waiting.
    quiet: Duration,
    /// For each node, the clients' calls that it has not answered yet.
    running: Mutex<Vec<usize>>,
}

impl Relayed {
    /// Gives each node the relays as its preference list. `latency` is the time of an ordinary call.
    pub async fn around(
        sockets: Arc<Sockets>,
        script: &Script,
        latency: Duration,
    ) -> std::io::Result<Relayed> {
        let relays = Relays::open(sockets.addresses(), script).await?;
        let quiet = Duration::from_millis(4) + 2 * latency;
        let running = Mutex::new(vec![0; script.setup.nodes]);
        let world = Relayed { sockets, relays, quiet, running };
        for node in 0..script.setup.nodes {
            if !world.send_list(node).await {
                break;
            }
        }
        Ok(world)
    }

    pub fn board(&self) -> &Switchboard {
        &self.relays.board
    }

    /// Returns whether the node has taken it.
    async fn send_list(&self, node: usize) -> bool {
        let list = self.relays.preference_list(node);
        let Err(error) = self.sockets.send_preference_list(node, &list).await else { return true };
        self.board().give_up(Trouble::ListRefused { node, reply: outcome(&Err(error)) });
        false
    }

    /// Nobody can tell for sure whether a node is still at work. But one with a call to answer and
    /// no message to wait for surely is, unless it is stuck.
    async fn wait_for_quiet(&self) {
        let deadline = Instant::now() + Duration::from_millis(200) + 10 * self.quiet;
        loop {
            sleep(Duration::from_millis(1)).await;
            let held = self.board().held();
            let waits = |node| held.iter().any(|held| held.message.way.caller == node);
            let is_at_work = |(node, calls): (usize, &usize)| *calls > 0 && !waits(node);
            let is_busy = self.running.lock().iter().enumerate().any(is_at_work)
                || self.board().awaits_a_reply();
            if !is_busy && self.board().quiet_time() >= self.quiet || Instant::now() > deadline {
                return;
            }
        }
    }
}

impl World for Relayed {
    fn call(&self, step: usize, node: usize, request: Request) -> BoxFuture<'_, Result<Reply>> {
        Box::pin(async move {
            self.running.lock()[node] += 1;
            let reply = self.sockets.call(step, node, request).await;
            self.running.lock()[node] -= 1;
            reply
        })
    }

    fn fault<'a>(&'a self, fault: &'a Fault) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            if fault.suits_relays() {
                let has_held = !self.board().held().is_empty();
                self.board().apply(fault).await;
                if has_held && matches!(fault, Fault::Release(_) | Fault::Heal) {
                    self.wait_for_quiet().await;
                }
                return Ok(());
            }
            self.sockets.fault(fault).await?;
            if let Fault::Node(NodeFault::Restart, node) = fault {
                // It has forgotten its list.
                self.send_list(*node).await;
            }
            Ok(())
        })
    }

    fn begin_step(&self, time: Duration) {
        self.board().begin_step(time);
    }

    fn settle(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            if self.board().is_holding() {
                self.wait_for_quiet().await;
            }
        })
    }

    fn is_fatal(&self, error: &Error) -> bool {
        self.sockets.is_fatal(error)
    }

    fn probe(&self, held_key: Option<&str>) -> Option<Request> {
        self.sockets.probe(held_key)
    }

    fn times_crashes(&self) -> bool {
        self.sockets.times_crashes()
    }
}
