//! The part `tests`: scoring a student's scenarios by the faulty nodes that they expose.
//!
//! This is mutation testing. A *mutant* is a right node with one mistake put in, and a scenario
//! exposes it if one of the scenario's own `expect` steps fails on it. Take
//! `put k a at 0; put k b at 0 blind; expect stale`. Every right node refuses the second put, so the
//! scenario is sound. The mutant without a stale check answers ok, and so is exposed. The mutant
//! whose gossip skips a node passes, and is left for another scenario.
//!
//! The nodes live in memory under a paused clock, so a scenario takes about a millisecond, however
//! long it waits, and ends the same way every time.
//!
//! | file | job |
//! |---|---|
//! | `mutants` | the mistakes, each with the rule that it breaks |
//! | `design` | the choices that the handout leaves to a right node |
//! | `store`, `network`, `cluster`, `ring`, `play` | nodes of any design, with or without a mistake, and a script on them |
//! | `soundness` | whether some right node could fail a scenario |
//! | `handin` | reading a student's files, within bounds |
//! | `exposure` | playing the sound scenarios on the mutants |

mod cluster;
mod design;
mod exposure;
mod handin;
mod mutants;
mod network;
mod play;
mod ring;
mod soundness;
mod store;
#[cfg(test)]
mod tests;

pub use exposure::{Exposure, expose};
pub use handin::{FOLDER, Handin};
pub use mutants::mutants_of;
#[cfg(test)]
pub use play::play_on_a_ring;
pub use soundness::Standard;
