//! How many clusters this machine can run at once, within the limits of its container.

use std::{fs, path::Path, time::Duration};

/// A submission this slow mostly waits, so twice as many of its clusters fit on a processor.
const SLOW: Duration = Duration::from_millis(20);

const JOBS_IN_COMPANY: usize = 5;

/// `footprint` is the memory of a cluster of three nodes, and `latency` the time of one call.
/// `company` is the number of submissions that share the machine.
pub fn jobs(footprint: u64, latency: Duration, company: usize) -> usize {
    let memory = free_memory(Path::new("/")).map(|bytes| bytes / company as u64);
    if company == 1 {
        return jobs_within(cores(), memory, footprint, latency);
    }
    // The others keep the processors busy. More clusters would only slow every call, and a crash
    // that is planned for slow calls must be sat out.
    jobs_within(cores(), memory, footprint, Duration::ZERO).min(JOBS_IN_COMPANY)
}

/// Much of a grading is spent waiting for crashes to end, in which others can use the processor.
pub fn submissions_at_once() -> usize {
    let by_memory = free_memory(Path::new("/")).map_or(usize::MAX, |bytes| (bytes >> 30) as usize);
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

/// What Linux says is available, or the lowest limit of our cgroup and those above it.
fn free_memory(root: &Path) -> Option<u64> {
    let read = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let mut limits: Vec<u64> = Vec::new();
    for line in read(&root.join("proc/meminfo")).lines() {
        let kilobytes =
            line.strip_prefix("MemAvailable:").map(|rest| rest.trim().trim_end_matches(" kB"));
        limits.extend(kilobytes.and_then(|text| text.parse::<u64>().ok()).map(|count| count << 10));
    }
    for line in read(&root.join("proc/self/cgroup")).lines() {
        let (mount, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            limits
                .extend(read(&root.join(mount).join(group).join(file)).trim().parse::<u64>().ok());
        }
    }
    limits.into_iter().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_of_either_kind_of_cgroup_counts() {
        for (group, file) in [
            ("0::/a/b", "sys/fs/cgroup/a/memory.max"),
            ("4:memory:/outside", "sys/fs/cgroup/memory/memory.limit_in_bytes"),
        ] {
            let root = tempfile::tempdir().unwrap();
            for (path, text) in [
                ("proc/self/cgroup", group),
                ("proc/meminfo", "MemAvailable: 9000 kB"),
                (file, "768\n"),
            ] {
                let path = root.path().join(path);
                fs::create_dir_all(path.parent().unwrap()).unwrap();
                fs::write(path, text).unwrap();
            }
            assert_eq!(free_memory(root.path()), Some(768));
        }
    }

    #[test]
    fn fewer_clusters_run_with_fewer_cores_and_less_memory() {
        let jobs = |cores, footprint: u64| {
            jobs_within(cores, Some(768 << 20), footprint << 20, Duration::ZERO)
        };
        assert_eq!([jobs(2, 1), jobs(1, 1), jobs(2, 40), jobs(2, 900)], [12, 8, 4, 1]);
    }
}
