//! An instructor's assignment, and all that is made from it.
//!
//! | file | job |
//! |---|---|
//! | `language` | what differs between the languages |
//! | `settings` | what an assignment is, and the rubric that follows from that |
//! | `read`, `write` | `assignment.toml` |
//! | `handout`, `guide`, `public_tests`, `starter` | what students get |
//! | `bundle`, `linux_grader` | what Gradescope gets |
//!
//! The texts, the starters and the solutions are in `dynamotest/assignment/`.

mod bundle;
mod guide;
mod handout;
mod language;
pub mod linux_grader;
mod public_tests;
mod read;
mod settings;
mod starter;
mod write;

pub use bundle::Bundle;
pub use language::Language;
pub use settings::{Assignment, FILE_NAME};
pub use starter::{starter_texts, write_starter};
pub use write::write_first_file;
