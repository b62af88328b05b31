//! A whole class: finding its submissions, remembering their grades, and the tables of them.

mod folders;
mod page;
mod record;
mod spreadsheet;

pub use folders::{Folder, submissions};
pub use page::class_page;
pub use record::{Record, fingerprint};
pub use spreadsheet::grades_csv;
