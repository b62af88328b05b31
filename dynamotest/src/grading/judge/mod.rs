//! Judging a submission's replies.
//!
//! The judge follows a transcript with a model of what right nodes hold, and objects to each reply
//! that the model rules out. It excuses nothing, and knows of no mistakes: it says what was seen.
//!
//! | file | job |
//! |---|---|
//! | `run`, `situation`, `violation` | the words: what was played, what a call met, what was wrong |
//! | `horizon` | how far a run can be judged |
//! | `holding`, `links`, `model` | what each node must and may hold, and how calls change that |
//! | `reads`, `replies`, `messages` | checking a transcript against the model |
//! | `abilities` | what a submission was seen to do at all |
//! | `rehearsal`, `stages` | playing a script on the model alone, and keeping it to the stages that are due |

mod abilities;
mod holding;
mod horizon;
mod links;
mod messages;
mod model;
mod reads;
mod rehearsal;
mod replies;
mod run;
mod situation;
mod stages;
#[cfg(test)]
mod tests;
mod violation;

pub use abilities::abilities;
pub use horizon::Horizon;
pub use model::Staleness;
pub use rehearsal::Reading;
pub use replies::{EARLY_RECOVERY, LATE_RECOVERY};
pub use run::Run;
pub use situation::{Situation, Situations};
pub use violation::{Owed, Symptom, Violation, violation};
