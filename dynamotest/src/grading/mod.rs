//! Grading. Each module imports only those that are named before it, and a test keeps it so.
//!
//! | module | job |
//! |---|---|
//! | `rubric` | the assignment's rules and scenarios |
//! | `judge` | which rules a submission's replies break |
//! | `report` | the score, and the forms in which it is told |
//! | `grade` | playing scenarios on a submission, until the judge knows enough |
//! | `class` | grading a whole class |

pub mod class;
pub mod grade;
pub mod judge;
pub mod report;
pub mod rubric;
