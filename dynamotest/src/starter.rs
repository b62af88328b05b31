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
    /// Part two only adds files, so that a student can copy them into their work on part one.
    network_files: &'static [(&'static str, &'static str)],
    /// What follows the opening if there is a part two.
    network_commands: &'static str,
}

macro_rules! files_in {
    ($folder:literal: $($path:literal),*) => {
        &[$(($path, include_str!(concat!("../assignment/starter/", $folder, "/", $path)))),*]
    };
}

const RUST: Template = Template {
    // `.in` keeps cargo from taking the folder for a crate of this workspace.
    files: files_in!["rust":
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
    opening: include_str!("../assignment/handout/opening-rust.md"),
    network_files: files_in!["rust": "tests/stage7_network.rs"],
    network_commands: include_str!("../assignment/handout/network-rust.md"),
};

const GO: Template = Template {
    files: files_in!["go":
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
    opening: include_str!("../assignment/handout/opening-go.md"),
    network_files: files_in!["go": "stage7_network_test.go"],
    network_commands: include_str!("../assignment/handout/network-go.md"),
};

const PYTHON: Template = Template {
    files: files_in!["python":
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
    opening: include_str!("../assignment/handout/opening-python.md"),
    network_files: files_in!["python": "tests/test_stage7_network.py"],
    network_commands: include_str!("../assignment/handout/network-python.md"),
};

const CONFIG: &str = "[mydynamo]\nstarting_port=8080\nr_value=1\nw_value=1\ncluster_size=5\n";

/// What part two changes in part one's text, and to what.
const AMENDMENTS: [(&str, &str); 3] = [
    ("`send_preference_list`, a Crash of", "a Crash of"),
    ("answered within 5 s.", "answered within 5 s, unless it meets a silent peer (part two)."),
    ("## The rubric\n", "## The rubric\n\nThese are the points without `--network`.\n"),
];

pub fn write_starter(folder: &Path, language: Language, network: bool) -> Result<String, String> {
    let template = match language {
        Language::Rust => RUST,
        Language::Go => GO,
        Language::Python => PYTHON,
    };
    let Template { files, gitignore, network_files, .. } = template;
    let network_files = if network { network_files } else { &[] };
    let handout = handout(&template, network);
    let common = [("README.md", &*handout), (".gitignore", gitignore), ("config.ini", CONFIG)];
    let shown = folder.display();
    let write = || {
        fs::create_dir_all(folder)?;
        if fs::read_dir(folder)?.next().is_some() {
            return Err(io::Error::other("it has files in it; give a new or empty folder"));
        }
        for (name, text) in files.iter().chain(network_files).chain(&common) {
            let path = folder.join(name.trim_end_matches(".in"));
            fs::create_dir_all(path.parent().unwrap_or(folder))?;
            File::create_new(path)?.write_all(text.as_bytes())?;
        }
        Ok(())
    };
    write().map_err(|error| format!("cannot write the starter to {shown}: {error}"))?;
    Ok(format!("The starter is in {shown}. Its README.md is the handout."))
}

/// Only the opening and the commands differ, so the languages' rules cannot drift apart.
fn handout(template: &Template, network: bool) -> String {
    let introduction = include_str!("../assignment/handout/introduction.md");
    let rules = include_str!("../assignment/handout/rules.md");
    let http = include_str!("../assignment/handout/http.md");
    if !network {
        return [introduction, template.opening, rules, http].join("\n");
    }
    let rules = AMENDMENTS.iter().fold(rules.to_owned(), |text, (old, new)| text.replace(old, new));
    let part_two = include_str!("../assignment/handout/network.md");
    [introduction, template.opening, template.network_commands, &rules, part_two, http].join("\n")
}
