//! Checks on the repository's own text: where imports point, and what the README promises.

mod imports;
mod layers;
mod readme;
mod rust_version;

use std::path::{Path, PathBuf};

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}
