//! How much memory this process can have before it is ended.

use std::{fs, path::Path};

/// What one of `nodes` nodes in this process may use. `None` where the system does not tell.
pub fn share(nodes: usize) -> Option<usize> {
    // The rest is for the system, the engines' caches and what the allocator keeps.
    let resident =
        [installed(), control_group_limit()].into_iter().flatten().map(|all| all / 4 * 3);
    // Stacks and the allocator take far more addresses than they use.
    let least = resident.chain(address_limit().map(|all| all / 2)).min()?;
    usize::try_from(least / nodes as u64).ok()
}

fn installed() -> Option<u64> {
    let info = fs::read_to_string("/proc/meminfo").ok()?;
    let total = info.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    Some(total.trim().strip_suffix(" kB")?.parse::<u64>().ok()? * 1024)
}

/// The lowest limit of this process's group and of those above it, in either version of cgroups.
fn control_group_limit() -> Option<u64> {
    let mut limits = Vec::new();
    for line in fs::read_to_string("/proc/self/cgroup").ok()?.lines() {
        let (root, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let text = fs::read_to_string(Path::new(root).join(group).join(file));
            limits.extend(text.ok().and_then(|text| text.trim().parse::<u64>().ok()));
        }
    }
    limits.into_iter().min()
}

/// `ulimit -v` and `ulimit -d`.
#[cfg(target_os = "linux")]
fn address_limit() -> Option<u64> {
    let limits = [rlimit::Resource::AS, rlimit::Resource::DATA].map(rlimit::Resource::get_soft);
    limits.into_iter().flatten().filter(|limit| *limit != rlimit::INFINITY).min()
}

#[cfg(not(target_os = "linux"))]
fn address_limit() -> Option<u64> {
    None
}
