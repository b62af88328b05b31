//! From wrong replies to the mistakes behind them, and to a verdict on each rule.
//!
//! A submission that passes every scenario has shown every rule. One that fails a scenario may have
//! several mistakes, and any of them could be why. So each known mistake has *tellings*: short
//! scripts that fail if that mistake is there, and that lean on little else. A telling sees its
//! mistake, rules it out, or is unclear, because another mistake was in its way. A rule is shown only
//! if all of its mistakes are ruled out.
//!
//! The scenarios are then played once more, without the calls that the mistakes found would spoil.
//! What still fails is a mistake that the table lacks, and is told as it was seen.
//!
//! | file | job |
//! |---|---|
//! | `claim`, `telling`, `puts`, `observation` | a telling's words, its script, and what a run of it shows |
//! | `mistake`, `table` | what is known of each mistake |
//! | `trials`, `finding` | what has been played, and a mistake that was seen |
//! | `failures` | whom to blame for a call that fails or hangs |
//! | `inquiry`, `review` | going through the table, and through the scenarios |
//! | `diagnosis` | the verdicts |
//! | `ring` | the same for part three, which has no model |

mod claim;
mod diagnosis;
mod failures;
mod finding;
mod inquiry;
mod mistake;
mod observation;
mod puts;
mod review;
mod ring;
mod table;
mod telling;
mod trials;

pub use diagnosis::{Diagnosis, Verdict};
pub use finding::Finding;
pub use review::{Outcome, Review, diagnose};
pub use ring::{RingTrial, diagnose_ring, obstacles};
pub use trials::{Care, Trial, Trials, Want};
