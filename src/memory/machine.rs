//! How much memory this process can have before it is ended.

use std::{fs, path::Path};

/// What one of `nodes` nodes in this process may use. `None` where the system does not tell.
pub fn share(nodes: usize) -> Option<usize> {
    // The rest is for the system, the engines' caches and what the allocator keeps.
    let resident = within_control_groups(Path::new("/"), "MemTotal:").map(|all| all / 4 * 3);
    // Stacks and the allocator take far more addresses than they use.
    let least = resident.into_iter().chain(address_limit().map(|all| all / 2)).min()?;
    usize::try_from(least / nodes as u64).ok()
}

/// What a new process could have. `None` where the system does not tell.
#[cfg(feature = "unstable")]
pub fn free_memory() -> Option<u64> {
    within_control_groups(Path::new("/"), "MemAvailable:")
}

/// A figure of Linux's `/proc/meminfo`, or a limit that is lower: that of this process's group or of
/// one above it, in either version of cgroups.
fn within_control_groups(root: &Path, label: &str) -> Option<u64> {
    let read = |path: &Path| fs::read_to_string(root.join(path)).unwrap_or_default();
    let info = read("proc/meminfo".as_ref());
    let kilobytes = info.lines().find_map(|line| line.strip_prefix(label)?.strip_suffix(" kB"));
    let kilobytes = kilobytes.and_then(|text| text.trim().parse::<u64>().ok());
    let mut limits = Vec::from_iter(kilobytes.map(|count| count << 10));
    for line in read("proc/self/cgroup".as_ref()).lines() {
        let (mount, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let text = read(&Path::new(mount).join(group).join(file));
            limits.extend(text.trim().parse::<u64>().ok());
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

#[test]
fn the_lowest_limit_of_either_kind_of_cgroup_counts_and_without_proc_there_is_none() {
    for (group, file) in [
        ("0::/a/b", "sys/fs/cgroup/a/memory.max"),
        ("4:memory:/outside", "sys/fs/cgroup/memory/memory.limit_in_bytes"),
    ] {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        let memory = || within_control_groups(root.path(), "MemAvailable:");
        assert_eq!(memory(), None);
        write("proc/meminfo", "MemTotal: 16 kB\nMemAvailable: 9 kB\n");
        write("proc/self/cgroup", group);
        assert_eq!(memory(), Some(9 << 10));
        write(file, "768\n");
        assert_eq!(memory(), Some(768));
    }
}
