//! How many clusters this machine can run at once, within the limits of its container.

use std::time::Duration;

use mydynamo::unstable::free_memory;

/// A submission this slow mostly waits, so twice as many of its clusters fit on a processor.
const SLOW: Duration = Duration::from_millis(20);

const JOBS_IN_COMPANY: usize = 5;

/// `footprint` is the memory of a cluster of three nodes, and `latency` the time of one call.
/// `company` is the number of submissions that share the machine.
pub fn jobs(footprint: u64, latency: Duration, company: usize) -> usize {
    let memory = free_memory().map(|bytes| bytes / company as u64);
    if company == 1 {
        return jobs_within(cores(), memory, footprint, latency);
    }
    // The others keep the processors busy. More clusters would only slow every call, and a crash
    // that is planned for slow calls must be sat out.
    jobs_within(cores(), memory, footprint, Duration::ZERO).min(JOBS_IN_COMPANY)
}

/// Much of a grading is spent waiting for crashes to end, in which others can use the processor.
pub fn submissions_at_once() -> usize {
    let by_memory = free_memory().map_or(usize::MAX, |bytes| (bytes >> 30) as usize);
    (3 * cores()).min(by_memory).clamp(1, 16)
}

/// This respects a cgroup's share of the processors.
fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

fn jobs_within(cores: usize, memory: Option<u64>, footprint: u64, latency: Duration) -> usize {
    let by_processor = (4 + 4 * cores).min(16) * if latency > SLOW { 2 } else { 1 };
    // A scenario's cluster is larger than the one measured, and grows as it works.
    let by_memory = memory.map_or(u64::MAX, |memory| memory / (4 * footprint).max(1));
    (by_processor as u64).min(by_memory).max(1) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fewer_clusters_run_with_fewer_cores_and_less_memory() {
        let jobs = |cores, footprint: u64| {
            jobs_within(cores, Some(768 << 20), footprint << 20, Duration::ZERO)
        };
        assert_eq!([jobs(2, 1), jobs(1, 1), jobs(2, 40), jobs(2, 900)], [12, 8, 4, 1]);
    }
}
