//! What a grading has found, its score, and the forms in which people and programs read it.

mod cause;
mod evidence;
mod exposure;
mod grade;
mod gradescope;
mod junit;
mod logs;
mod messages;
mod page;
mod pasted;
mod score;
mod text;

pub use cause::{Cause, causes};
pub use evidence::{evidence, expected_and_actual, output_excerpt};
pub use grade::{Grade, Incomplete, Orders, Report, Status, rounded};
pub use gradescope::{Visibility, gradescope_json};
pub use junit::junit_xml;
pub use logs::{log, logs};
pub use page::{Owner, html_page, replay_page};
pub use pasted::steps_in;
pub use score::Scheme;
pub use text::{replay_steps, summary};
