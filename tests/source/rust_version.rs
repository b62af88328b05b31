//! The Rust that the README asks for is the manifest's, and is enough for every locked dependency.

use std::{fs, path::Path, process::Command};

use serde::Deserialize;

use crate::in_repository;

const STATED: &str = env!("CARGO_PKG_RUST_VERSION");

#[test]
fn the_readme_asks_for_the_manifests_rust() {
    let readme = fs::read_to_string(in_repository("README.md")).unwrap();
    let words = format!("Rust {STATED} or later");
    assert!(readme.contains(&words), "README.md must say \"{words}\", as Cargo.toml does");
}

#[test]
#[ignore = "downloads the dependencies of every platform"]
fn no_dependency_of_the_workspace_needs_a_newer_rust() {
    assert_stated_rust_is_enough(&in_repository("Cargo.toml"));
}

#[test]
#[ignore = "downloads the starter's dependencies"]
fn no_dependency_of_the_starter_needs_a_newer_rust() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["Cargo.toml", "Cargo.lock"] {
        let template = in_repository(&format!("dynamotest/assignment/starter/rust/{name}.in"));
        fs::copy(template, folder.path().join(name)).unwrap();
    }
    // Cargo refuses a package that has no target.
    fs::create_dir(folder.path().join("src")).unwrap();
    fs::write(folder.path().join("src/lib.rs"), "").unwrap();
    assert_stated_rust_is_enough(&folder.path().join("Cargo.toml"));
}

#[derive(Deserialize)]
struct Metadata {
    packages: Vec<Package>,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    version: String,
    rust_version: Option<String>,
}

fn assert_stated_rust_is_enough(manifest: &Path) {
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--locked", "--all-features", "--format-version=1", "--manifest-path"])
        .arg(manifest)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let metadata: Metadata = serde_json::from_slice(&output.stdout).unwrap();

    let mut too_new = Vec::new();
    for Package { name, version, rust_version } in metadata.packages {
        if let Some(needed) = rust_version
            && numbers(&needed) > numbers(STATED)
        {
            too_new.push(format!("{name} {version} needs {needed}"));
        }
    }
    assert!(too_new.is_empty(), "we promise Rust {STATED}, but {}", too_new.join(", "));
}

/// `1.95` is `1.95.0`.
fn numbers(version: &str) -> [u32; 3] {
    let mut parts = version.split('.').map(|part| part.parse().unwrap());
    [(); 3].map(|()| parts.next().unwrap_or(0))
}
