//! What a grading has found, its score, and the forms in which people and programs read it.

mod evidence;
mod formats;
mod grade;
mod messages;
mod page;
mod score;
mod text;

pub use evidence::{evidence, output_excerpt};
pub use formats::{Visibility, gradescope_json, junit_xml, log, logs};
pub use grade::{Cause, Grade, Orders, Report, ScenarioResult, rounded};
pub use page::{html_page, replay_page};
pub use score::Scheme;
pub use text::{replay_steps, summary};
