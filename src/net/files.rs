//! How many open files the nodes of a process need.

use super::slots;
use crate::{Config, Error, Result, limits};

const RUNTIME_AND_PORT: usize = 6;

/// The most that a node opens besides the connections that it accepts. It calls `direct` nodes,
/// itself included, without a socket.
pub fn besides_callers(config: &Config, direct: usize) -> usize {
    const JOURNALS_AND_COMPACTION: usize = 14;
    let tables = limits::table_files(config.nodes.len());
    let disk = config.disk.as_ref().map_or(0, |_| tables + JOURNALS_AND_COMPACTION);
    RUNTIME_AND_PORT + disk + to_peers(config, direct)
}

/// The least with which a node works at all.
fn least(config: &Config, direct: usize) -> usize {
    const OF_A_NEW_STORE: usize = 8;
    const FOR_CLIENTS: usize = 4;
    let disk = config.disk.as_ref().map_or(0, |_| OF_A_NEW_STORE);
    // Only in a ring does each node call every other, and is called by it.
    let peers = config.ring.as_ref().map_or(0, |_| to_peers(config, direct));
    RUNTIME_AND_PORT + disk + peers + FOR_CLIENTS
}

fn to_peers(config: &Config, direct: usize) -> usize {
    2 * config.nodes.len().saturating_sub(direct)
}

/// Refuses only what cannot work at all, and warns if there are too few to be safe.
pub fn check(config: &Config, in_process: usize, direct: usize) -> Result<()> {
    const OF_THE_PROCESS: usize = 8;
    let needed = OF_THE_PROCESS + in_process * least(config, direct);
    let limit = limits::open_files();
    if needed > limit {
        return Err(Error::Config(format!(
            "a cluster of this size needs at least {needed} open files in this process, and `ulimit -n` is {limit}; raise that, or start fewer nodes"
        )));
    }
    let safe = slots::safe_files(in_process, besides_callers(config, direct));
    if safe > limit {
        tracing::warn!(
            "the nodes may run out of open files: `ulimit -n` is {limit}, and should be over {safe}"
        );
    }
    Ok(())
}
