//! The grader: plays the rubric's scenarios on a submission, until it knows which rules are broken.
//!
//! | file | job |
//! |---|---|
//! | `submission`, `habits` | starting a cluster, and finding out how it must be called |
//! | `plan`, `pace`, `machine` | fitting crashes, waits and jobs to the submission and the machine |
//! | `examiner`, `session` | playing one script, and choosing the next |
//! | `example`, `grader` | shortening the evidence, and putting the report together |
//! | `replay`, `suite` | judging one script alone, for `--replay` and for `cargo test` |

mod examiner;
mod example;
mod grader;
mod habits;
mod machine;
mod pace;
mod plan;
mod replay;
mod session;
mod submission;
mod suite;

pub use grader::Grader;
pub use plan::check_gradable;
pub use replay::replay;
pub use submission::Submission;
pub use suite::Suite;
