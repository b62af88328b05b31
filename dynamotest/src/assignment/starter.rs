//! The project that students start from, with the handout as its README.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

use super::{
    guide::GUIDE,
    handout::handout,
    language::Language,
    public_tests,
    settings::{Assignment, FILE_NAME},
};

/// Paths in the starter, and their text.
type Files = &'static [(&'static str, &'static str)];

macro_rules! files_in {
    ($folder:literal: $($path:literal),*) => {
        &[$(($path, include_str!(concat!("../../assignment/starter/", $folder, "/", $path)))),*]
    };
}

// `.in` keeps cargo from taking the folder for a crate of this workspace.
const RUST: Files = files_in!["rust":
    "Cargo.lock.in",
    "Cargo.toml.in",
    "rustfmt.toml",
    "src/clock.rs",
    "src/launcher.rs",
    "src/lib.rs",
    "src/main.rs",
    "src/rpc.rs",
    "src/server.rs",
    "tests/common/mod.rs",
    "tests/stage1_clock.rs",
    "tests/stage2_put_get.rs",
    "tests/stage3_gossip.rs",
    "tests/stage4_conflicts.rs",
    "tests/stage5_quorums.rs",
    "tests/stage6_recovery.rs",
    "tests/stage7_network.rs"
];

const GO: Files = files_in!["go":
    "api.go",
    "clock.go",
    "cluster_test.go",
    "config.go",
    "go.mod",
    "launcher.go",
    "main.go",
    "peer.go",
    "routes.go",
    "server.go",
    "stage1_clock_test.go",
    "stage2_put_get_test.go",
    "stage3_gossip_test.go",
    "stage4_conflicts_test.go",
    "stage5_quorums_test.go",
    "stage6_recovery_test.go",
    "stage7_network_test.go"
];

const PYTHON: Files = files_in!["python":
    "dynamo/__init__.py",
    "dynamo/api.py",
    "dynamo/clock.py",
    "dynamo/config.py",
    "dynamo/connection.py",
    "dynamo/errors.py",
    "dynamo/launcher.py",
    "dynamo/peer.py",
    "dynamo/routes.py",
    "dynamo/server.py",
    "main.py",
    "ruff.toml",
    "tests/__init__.py",
    "tests/cluster.py",
    "tests/test_stage1_clock.py",
    "tests/test_stage2_put_get.py",
    "tests/test_stage3_gossip.py",
    "tests/test_stage4_conflicts.py",
    "tests/test_stage5_quorums.py",
    "tests/test_stage6_recovery.py",
    "tests/test_stage7_network.py"
];

/// With part three, these are added, or take the place of those above.
const RUST_RING: Files = files_in!["rust-ring":
    "src/lib.rs",
    "src/main.rs",
    "src/ring/launcher.rs",
    "src/ring/mod.rs",
    "src/ring/rpc.rs",
    "src/ring/server.rs"
];
const GO_RING: Files = files_in!["go-ring": "main.go", "ring.go", "ring_routes.go"];
const PYTHON_RING: Files = files_in!["python-ring":
    "dynamo/ring/__init__.py",
    "dynamo/ring/routes.py",
    "dynamo/ring/server.py",
    "main.py"
];

/// The files that a student may have written in parts one and two, or changed for good reason.
const OWN_WORK: &[&str] = &[
    ".gitignore",
    "Cargo.lock.in",
    "Cargo.toml.in",
    "clock.go",
    "config.ini",
    "dynamo/clock.py",
    "dynamo/server.py",
    "go.mod",
    "scenarios/first.dyn",
    "server.go",
    "src/clock.rs",
    "src/rpc.rs",
    "src/server.rs",
];

const FIRST_SCENARIO: &str = include_str!("../../assignment/starter/scenarios/first.dyn");
const CONFIG: &str = "[mydynamo]\nstarting_port=8080\nr_value=1\nw_value=1\ncluster_size=5\n";
const RING_CONFIG: &str =
    "[mydynamo]\nstarting_port=8080\nr_value=2\nw_value=2\ncluster_size=5\nmode=ring\nn_value=3\n";

/// The text of each file that some starter has.
pub fn starter_texts() -> impl Iterator<Item = &'static str> {
    let code = [RUST, GO, PYTHON, RUST_RING, GO_RING, PYTHON_RING]
        .into_iter()
        .flatten()
        .map(|(_, text)| *text);
    code.chain([FIRST_SCENARIO])
}

/// By their paths in the starter.
fn files(assignment: &Assignment) -> Result<BTreeMap<String, String>, String> {
    let (code, ring, gitignore) = match assignment.language() {
        Language::Rust => (RUST, RUST_RING, "/target\n"),
        Language::Go => (GO, GO_RING, "/dynamo\n"),
        Language::Python => (PYTHON, PYTHON_RING, "__pycache__/\n"),
        Language::Other => (&[][..], &[][..], "/report.html\n"),
    };
    let mut given = [
        &[
            (".gitignore", gitignore),
            ("config.ini", CONFIG),
            ("scenarios/first.dyn", FIRST_SCENARIO),
        ],
        code,
    ]
    .concat();
    let mut files = BTreeMap::from([("README.md".into(), handout(assignment)?)]);
    files.extend(assignment.file.is_some().then(|| (FILE_NAME.into(), assignment.public_text())));
    if assignment.has_ring() {
        given.extend([&[("ring.ini", RING_CONFIG)], ring].concat());
        files.extend(public_tests::of_the_ring(assignment));
    }
    for (name, text) in given {
        files.extend(public_tests::chosen(text, assignment).map(|text| (name.into(), text)));
    }
    Ok(files)
}

/// An overlay has none of a student's own work, and so can be copied over it.
pub fn write_starter(
    folder: &Path,
    assignment: &Assignment,
    is_overlay: bool,
) -> Result<(), String> {
    let mut files = files(assignment)?;
    files.retain(|name, _| !(is_overlay && OWN_WORK.contains(&name.as_str())));
    let write = || {
        fs::create_dir_all(folder)?;
        if fs::read_dir(folder)?.next().is_some() {
            return Err(io::Error::other("it has files in it; give a new or empty folder"));
        }
        let texts = files.iter().map(|(name, text)| (name.as_str(), text.as_bytes()));
        for (name, bytes) in texts.chain(GUIDE.iter().copied()) {
            let path = folder.join(name.trim_end_matches(".in"));
            fs::create_dir_all(path.parent().unwrap_or(folder))?;
            File::create_new(path)?.write_all(bytes)?;
        }
        Ok(())
    };
    write().map_err(|error| format!("cannot write the starter to {}: {error}", folder.display()))
}
