//! The grader: plays the rubric's scenarios on a submission, until every rule has a verdict.
//!
//! | file | job |
//! |---|---|
//! | `own_scenarios` | reading and checking an instructor's scenarios |
//! | `workplace`, `go_assignment` | building a submission |
//! | `submission`, `launch`, `habits` | starting a cluster, and finding out how it must be called |
//! | `plan`, `pace`, `machine` | fitting crashes, waits and jobs to the submission and the machine |
//! | `stage`, `examiner` | playing one script |
//! | `session`, `orders` | playing all that is wanted |
//! | `remote` | checking that the nodes share nothing, with a process for each |
//! | `ring` | playing the scenarios of part three |
//! | `example`, `grader` | shortening the evidence, and putting the report together |
//! | `replay`, `suite` | judging one script alone, for `--replay`, `run`, the lab and `cargo test` |

mod examiner;
mod example;
mod go_assignment;
mod grader;
mod habits;
mod launch;
mod machine;
mod orders;
mod own_scenarios;
mod pace;
mod plan;
mod remote;
mod replay;
mod ring;
mod session;
mod stage;
mod submission;
mod suite;
mod workplace;

pub use examiner::Examiner;
pub use grader::Grader;
pub use habits::meet;
pub use machine::submissions_at_once;
pub use own_scenarios::{add_scenarios, scenario_files};
pub use replay::{Judgement, Replay};
pub use stage::Stage;
pub use submission::{NoCluster, Submission};
pub use suite::Suite;
pub use workplace::{SEED_VARIABLE, Workplace};
