//! The project that students start from, in each language, with the handout as its README.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Language {
    Rust,
    Go,
    Python,
}

/// What differs between the languages.
struct Template {
    /// Paths in the starter, and their text.
    files: &'static [(&'static str, &'static str)],
    gitignore: &'static str,
    /// The part of the handout that says which files to write and how to run them.
    opening: &'static str,
}

macro_rules! files_in {
    ($folder:literal: $($path:literal),*) => {
        &[$(($path, include_str!(concat!("../", $folder, "/", $path)))),*]
    };
}

const RUST: Template = Template {
    // `.in` keeps cargo from taking the folder for a crate of this workspace.
    files: files_in!["starter":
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
        "tests/stage6_recovery.rs"
    ],
    gitignore: "/target\n",
    opening: include_str!("../handout/opening-rust.md"),
};

const GO: Template = Template {
    files: files_in!["starter-go":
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
        "stage6_recovery_test.go"
    ],
    gitignore: "/dynamo\n",
    opening: include_str!("../handout/opening-go.md"),
};

const PYTHON: Template = Template {
    files: files_in!["starter-python":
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
        "tests/test_stage6_recovery.py"
    ],
    gitignore: "__pycache__/\n",
    opening: include_str!("../handout/opening-python.md"),
};

const CONFIG: &str = "[mydynamo]\nstarting_port=8080\nr_value=1\nw_value=1\ncluster_size=5\n";

pub fn write_starter(folder: &Path, language: Language) -> Result<String, String> {
    let Template { files, gitignore, opening } = match language {
        Language::Rust => RUST,
        Language::Go => GO,
        Language::Python => PYTHON,
    };
    let handout = handout(opening);
    let common = [("README.md", &*handout), (".gitignore", gitignore), ("config.ini", CONFIG)];
    let shown = folder.display();
    let write = || {
        fs::create_dir_all(folder)?;
        if fs::read_dir(folder)?.next().is_some() {
            return Err(io::Error::other("it has files in it; give a new or empty folder"));
        }
        for (name, text) in files.iter().chain(&common) {
            let path = folder.join(name.trim_end_matches(".in"));
            fs::create_dir_all(path.parent().unwrap_or(folder))?;
            File::create_new(path)?.write_all(text.as_bytes())?;
        }
        Ok(())
    };
    write().map_err(|error| format!("cannot write the starter to {shown}: {error}"))?;
    Ok(format!("The starter is in {shown}. Its README.md is the handout."))
}

/// Only the opening differs, so the languages' rules cannot drift apart.
fn handout(opening: &str) -> String {
    [
        include_str!("../handout/introduction.md"),
        opening,
        include_str!("../handout/rules.md"),
        include_str!("../handout/http.md"),
    ]
    .join("\n")
}
