//! Judging a submission's replies, and finding the mistakes that explain the wrong ones.
//!
//! The judge follows a transcript with a model of what right nodes hold, and stops at the first
//! reply that the model rules out. That alone would blame one mistake for every scenario, and hide
//! all others behind it. So the model can be told to allow for a *slip*: "a gossip may leave out
//! versions that came from other nodes". It then demands less, and judges on.
//!
//! A diagnosis is a small set of slips under which every transcript passes. Each slip belongs to
//! one rule of the handout, and those rules are what the submission has broken.
//!
//! | file | job |
//! |---|---|
//! | `situation`, `slip`, `violation` | the words: what a call met, what may be wrong, what was seen |
//! | `holding`, `links`, `model` | what each node must and may hold, and how calls change that |
//! | `reads`, `replies`, `messages` | checking a transcript against the model |
//! | `run`, `case`, `abilities`, `diagnosis` | from all transcripts to the broken rules |
//! | `rehearsal` | playing a script on the model alone |

mod abilities;
mod case;
mod diagnosis;
mod holding;
mod links;
mod messages;
mod model;
mod reads;
mod rehearsal;
mod replies;
mod run;
mod situation;
mod slip;
#[cfg(test)]
mod tests;
mod violation;

pub use abilities::abilities;
pub use case::Case;
pub use diagnosis::{Diagnosis, Finding, diagnose};
pub use model::Staleness;
pub use rehearsal::{rehearse, steer};
pub use replies::{EARLY_RECOVERY, LATE_RECOVERY};
pub use run::Run;
pub use slip::Slip;
pub use violation::{Owed, Symptom, Violation};
