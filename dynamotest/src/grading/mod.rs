//! Grading. Each module imports only those that are named before it, and a test keeps it so.
//!
//! | module | job |
//! |---|---|
//! | `rubric` | the assignment's rules and scenarios |
//! | `judge` | which of a submission's replies are wrong |
//! | `mistakes` | which mistakes are behind them, and the verdict on each rule |
//! | `mutation` | which faulty nodes a student's own scenarios expose |
//! | `report` | the score, and the forms in which it is told |
//! | `grade` | playing scenarios on a submission, until every rule has a verdict |
//! | `class` | a whole class, from its download to its gradebook |

pub mod class;
pub mod grade;
pub mod judge;
pub mod mistakes;
pub mod mutation;
pub mod report;
pub mod rubric;
