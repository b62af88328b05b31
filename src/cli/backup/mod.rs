//! `dynamo dump` and `dynamo load`, and the file between them. `base::backup` is the nodes' end.

mod dump;
mod file;
mod load;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub use dump::Dump;
pub use load::Load;

/// Stands for standard input or output.
const STANDARD_STREAM: &str = "-";

/// It shows only on a terminal. Without a length, it only counts.
fn progress_bar(keys: Option<u64>) -> ProgressBar {
    let (bar, template) = match keys {
        Some(keys) => (ProgressBar::new(keys), "{wide_bar} {human_pos} keys, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {human_pos} keys"),
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| bar.style());
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}
