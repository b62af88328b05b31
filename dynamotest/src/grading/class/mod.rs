//! A whole class, from its download to its gradebook.
//!
//! A download is cut into *hand-ins*, each with its files and the students who share it. A hand-in is
//! unpacked and graded once, and its *record* is kept. The *roster* has a row for each student, which
//! joins their hand-in to their row of the gradebook and to their adjustments.
//!
//! | file | job |
//! |---|---|
//! | `archive`, `folders` | unpacking within bounds, and finding the project in a folder |
//! | `handin`, `names`, `export`, `download` | who has handed in which files |
//! | `sheet`, `enrolled`, `gradebook`, `adjustments`, `roster` | the instructor's spreadsheets, and whom their rows mean |
//! | `record`, `out`, `project` | what is kept between runs, and a hand-in that is ready to be graded |
//! | `likeness` | which submissions are the same |
//! | `standings`, `spreadsheet`, `page` | the tables of the grades |

mod adjustments;
mod archive;
mod download;
mod enrolled;
mod export;
mod folders;
mod gradebook;
mod handin;
mod likeness;
mod names;
mod out;
mod page;
mod project;
mod record;
mod roster;
mod sheet;
mod spreadsheet;
mod standings;

pub use adjustments::read_adjustments;
pub use download::Download;
pub use export::parse_time;
pub use gradebook::Gradebook;
pub use likeness::likenesses;
pub use out::Out;
pub use page::class_page;
pub use project::{Project, Recipe};
pub use record::{Record, fingerprint};
pub use roster::Roster;
pub use spreadsheet::{grades_csv, scores_in_grades};
pub use standings::Standings;
