//! The messages between nodes in memory. The relays' own switchboard decides what becomes of each.

use std::time::Duration;

use parking_lot::Mutex;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use tokio::time::sleep;

use crate::{
    relay::{Message, Switchboard},
    script::Script,
};

/// The longest that a client's call or a message is under way.
pub const LONGEST_LATENCY: Duration = Duration::from_millis(8);

/// A peer that is silent for this long is skipped.
pub const PEER_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq)]
pub enum NoAnswer {
    Crashed,
    /// The connection broke.
    Lost,
    Silent,
}

/// Decides who wins a race.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Timing {
    /// Nothing takes time. That is enough where no calls overlap, and is the quickest.
    Instant,
    /// Calls that overlap arrive together and in their order, and each message takes 1 ms.
    Even,
    /// Each call and each message takes a time that this seed draws.
    Drawn(u64),
}

pub struct Network {
    pub board: Switchboard,
    timing: Timing,
    rng: Mutex<Xoshiro256PlusPlus>,
}

impl Timing {
    /// Those under which a script is played, with `draws` random ones if it has races.
    pub fn for_script(script: &Script, draws: u64) -> Vec<Timing> {
        match script.has_races() {
            true => [Timing::Even].into_iter().chain((0..draws).map(Timing::Drawn)).collect(),
            false => vec![Timing::Instant],
        }
    }
}

impl Network {
    pub fn new(script: &Script, timing: Timing) -> Network {
        let seed = if let Timing::Drawn(seed) = timing { seed } else { 0 };
        let rng = Mutex::new(Xoshiro256PlusPlus::seed_from_u64(seed));
        Network { board: Switchboard::new(script), timing, rng }
    }

    /// Takes the time of one hop.
    pub async fn travel(&self) {
        let time = match self.timing {
            Timing::Instant => return,
            Timing::Even => Duration::from_millis(1),
            Timing::Drawn(_) => LONGEST_LATENCY / 8 * self.rng.lock().random_range(1..=8),
        };
        sleep(time).await;
    }

    /// Returns the message's index once it has arrived, or `None` if it is lost.
    pub async fn carry(&self, message: Message) -> Option<usize> {
        let ticket = self.board.submit_known(message)?;
        let index = ticket.index;
        let has_passed = ticket.pass().await;
        self.travel().await;
        has_passed.then_some(index)
    }
}
