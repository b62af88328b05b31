//! Experiments on real nodes in this process. Each gives a table and a plot.

mod growth;
mod outage;
mod plot;
mod quorums;
mod siblings;

use indicatif::ProgressBar;
use mydynamo::{Cluster, Config, Result};

pub use plot::Plot;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Experiment {
    /// Stale reads after a node returns empty, in a ring and in a control without repair
    StaleReads,
    /// Put errors while a node is dead, for strict, best-effort and sloppy writes
    WriteModes,
    /// Latency and stale reads for each R and W at N = 3
    Quorums,
    /// Each node's share, and the data moved, as a ring grows from 3 nodes to 10
    Growth,
    /// Siblings and lost writes under concurrent clients, with plain and with dotted clocks
    Siblings,
}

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

impl Experiment {
    pub async fn run(self, lab: &Lab) -> Result<Findings> {
        match self {
            Experiment::StaleReads => outage::stale_reads(lab).await,
            Experiment::WriteModes => outage::write_modes(lab).await,
            Experiment::Quorums => quorums::run(lab).await,
            Experiment::Growth => growth::run(lab).await,
            Experiment::Siblings => siblings::run(lab).await,
        }
    }
}

/// Three nodes, with R = 1.
async fn three_nodes(w: usize, keys: &str) -> Result<Cluster> {
    Cluster::start(format!("{}{keys}", Config::new(3, 1, w)?).parse()?).await
}

fn header(names: &[&str]) -> Vec<Vec<String>> {
    vec![names.iter().map(ToString::to_string).collect()]
}

fn percent(part: usize, whole: usize) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}
