//! What an instructor hands out: the starter crate, and the autograder for Gradescope.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

use zip::{ZipWriter, write::SimpleFileOptions};

macro_rules! starter_files {
    ($($path:literal),*) => { &[$(($path, include_str!(concat!("../starter/", $path)))),*] };
}

/// `.in` keeps cargo from taking the folder for a crate of this workspace.
const STARTER: &[(&str, &str)] = starter_files![
    "Cargo.lock.in",
    "Cargo.toml.in",
    "README.md",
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
];
const SMALL_FILES: &[(&str, &str)] = &[
    (".gitignore", "/target\n"),
    ("rustfmt.toml", "use_small_heuristics = \"Max\"\n"),
    ("config.ini", "[mydynamo]\nstarting_port=8080\nr_value=1\nw_value=1\ncluster_size=5\n"),
];

/// What the grader is built from, below the workspace's folder. The solution is not among it.
const SOURCE: &[&str] = &[
    "Cargo.lock",
    "Cargo.toml",
    "README.md",
    "benches",
    "src",
    "dynamotest/Cargo.toml",
    "dynamotest/benches",
    "dynamotest/gradescope",
    "dynamotest/rubric",
    "dynamotest/src",
    "dynamotest/starter",
    "dynamotest/tests",
];

pub fn write_starter(folder: &Path) -> Result<String, String> {
    let shown = folder.display();
    let write = || {
        fs::create_dir_all(folder)?;
        if fs::read_dir(folder)?.next().is_some() {
            return Err(io::Error::other("it has files in it; give a new or empty folder"));
        }
        for (name, text) in STARTER.iter().chain(SMALL_FILES) {
            let path = folder.join(name.trim_end_matches(".in"));
            fs::create_dir_all(path.parent().unwrap_or(folder))?;
            File::create_new(path)?.write_all(text.as_bytes())?;
        }
        Ok(())
    };
    write().map_err(|error| format!("cannot write the starter to {shown}: {error}"))?;
    Ok(format!("The starter is in {shown}. Its README.md is the handout."))
}

/// The bundle holds the grader's source, since Gradescope's machine is seldom like the instructor's.
pub fn write_bundle(
    path: &Path,
    source: Option<&Path>,
    weights: [f64; 5],
) -> Result<String, String> {
    let built_from = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let source = source.unwrap_or(&built_from);
    if !SOURCE.iter().all(|part| source.join(part).exists()) {
        return Err(format!(
            "mydynamo's source is not in {}; give a checkout with --source",
            source.display()
        ));
    }
    let weights = weights.map(|weight| weight.to_string()).join(",");
    let run = include_str!("../gradescope/run_autograder").replace("@WEIGHTS@", &weights);
    let write = || {
        let mut zip = ZipWriter::new(io::Cursor::new(Vec::new()));
        for (name, script) in
            [("setup.sh", include_str!("../gradescope/setup.sh")), ("run_autograder", &run)]
        {
            zip.start_file(name, SimpleFileOptions::default().unix_permissions(0o755))?;
            zip.write_all(script.as_bytes())?;
        }
        SOURCE.iter().try_for_each(|part| add(&mut zip, source, Path::new(part)))?;
        fs::write(path, zip.finish()?.into_inner())
    };
    write().map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    Ok(format!("Upload {} as the assignment's autograder.", path.display()))
}

fn add(zip: &mut ZipWriter<io::Cursor<Vec<u8>>>, source: &Path, part: &Path) -> io::Result<()> {
    let path = source.join(part);
    if path.is_dir() {
        return fs::read_dir(path)?
            .try_for_each(|entry| add(zip, source, &part.join(entry?.file_name())));
    }
    zip.start_file_from_path(Path::new("mydynamo").join(part), SimpleFileOptions::default())?;
    zip.write_all(&fs::read(path)?)
}
