//! The students' pages of the manual. A starter has them, since the repository has the solutions.
//!
//! `assignment/guide` is a link to `docs/students`, so that a package of this crate has them too.

macro_rules! pages {
    ($($path:literal),*) => {
        &[$((concat!("guide/", $path), include_bytes!(concat!("../../assignment/guide/", $path)))),*]
    };
}

/// Paths in the starter, and their bytes.
pub const GUIDE: &[(&str, &[u8])] = pages![
    "README.md",
    "install.md",
    "lab.md",
    "lab.png",
    "ring.md",
    "scripts.md",
    "stages/clocks.svg",
    "stages/conflicts.dyn",
    "stages/conflicts.svg",
    "stages/gossip.dyn",
    "stages/gossip.svg",
    "stages/handoff.svg",
    "stages/membership.svg",
    "stages/network.dyn",
    "stages/network.svg",
    "stages/placement.svg",
    "stages/put_get.dyn",
    "stages/put_get.svg",
    "stages/quorums.dyn",
    "stages/quorums.svg",
    "stages/recovery.dyn",
    "stages/recovery.svg",
    "stages/repair.svg",
    "stages/replicas.svg"
];
