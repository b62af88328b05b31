//! What every experiment is given, what it returns, and the helpers that they share.

use indicatif::ProgressBar;
use mydynamo::{Cluster, Config, Result};

use super::Plot;

pub struct Lab {
    /// Shorter and smaller, as a test.
    pub is_quick: bool,
    pub progress: ProgressBar,
}

pub struct Findings {
    /// The first row names the columns. No cell has a comma.
    pub rows: Vec<Vec<String>>,
    pub plot: Plot,
}

/// Three nodes, with R = 1.
pub async fn three_nodes(w: usize, keys: &str) -> Result<Cluster> {
    Cluster::start(format!("{}{keys}", Config::new(3, 1, w)?).parse()?).await
}

pub fn header(names: &[&str]) -> Vec<Vec<String>> {
    vec![names.iter().map(ToString::to_string).collect()]
}

pub fn percent(part: usize, whole: usize) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}
