//! Experiments on real nodes in this process. Each gives a table and a plot.

mod common;
mod growth;
mod outage;
mod plot;
mod quorums;
mod siblings;

use mydynamo::Result;

pub use common::{Findings, Lab};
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
