//! The autograder for Gradescope: the scripts of `gradescope/`, their settings, and the grader's
//! source, since Gradescope's machine is seldom like the instructor's.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use mydynamo::unstable::shell_word;
use zip::{ZipWriter, write::SimpleFileOptions};

use super::settings::{Assignment, FILE_NAME};

const SCRIPTS: [(&str, &str); 3] = [
    ("setup.sh", include_str!("../../assignment/gradescope/setup.sh")),
    ("run_autograder", include_str!("../../assignment/gradescope/run_autograder")),
    ("common.sh", include_str!("../../assignment/gradescope/common.sh")),
];

/// What the grader is built from, below the workspace's folder.
const SOURCE: &[&str] = &[
    "Cargo.lock",
    "Cargo.toml",
    "README.md",
    "benches",
    "src",
    "dynamotest/Cargo.toml",
    "dynamotest/assignment/assignment.toml.in",
    "dynamotest/benches",
    "dynamotest/assignment/go-bridge",
    "dynamotest/assignment/gradescope",
    "dynamotest/assignment/handout",
    "dynamotest/assignment/rubric",
    "dynamotest/src",
    "dynamotest/assignment/starter",
    "dynamotest/tests",
];

pub struct Bundle {
    pub assignment: Assignment,
    /// Whether the submissions are of the original assignment, in Go.
    pub is_original: bool,
    /// For `dynamotest grade`.
    pub arguments: Vec<String>,
    pub seed: u64,
    pub scenario_files: Vec<PathBuf>,
}

type Zip = ZipWriter<io::Cursor<Vec<u8>>>;

impl Bundle {
    pub fn write(&self, path: &Path, source: Option<&Path>) -> Result<(), String> {
        let built_from = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
        let source = source.unwrap_or(&built_from);
        if !SOURCE.iter().all(|part| source.join(part).exists()) {
            return Err(format!(
                "mydynamo's source is not in {}; give a checkout with --source",
                source.display()
            ));
        }
        let write = || {
            let mut zip = ZipWriter::new(io::Cursor::new(Vec::new()));
            for (name, script) in SCRIPTS.into_iter().chain([("settings.sh", &*self.settings())]) {
                zip.start_file(name, SimpleFileOptions::default().unix_permissions(0o755))?;
                zip.write_all(script.as_bytes())?;
            }
            if self.assignment.file.is_some() {
                zip.start_file(FILE_NAME, SimpleFileOptions::default())?;
                zip.write_all(self.assignment.public_text().as_bytes())?;
            }
            // A folder for each, since a file's name can matter, and two may have the same.
            for (index, file) in self.scenario_files.iter().enumerate() {
                let name = Path::new("scenarios")
                    .join(format!("{index:04}"))
                    .join(file.file_name().unwrap_or_default());
                add(&mut zip, file, &name)?;
            }
            SOURCE.iter().try_for_each(|part| {
                add(&mut zip, &source.join(part), &Path::new("mydynamo").join(part))
            })?;
            fs::write(path, zip.finish()?.into_inner())
        };
        write().map_err(|error| format!("cannot write {}: {error}", path.display()))
    }

    fn settings(&self) -> String {
        let Assignment { build, command, setup, .. } = &self.assignment;
        let language = self.assignment.language();
        let words = |words: &[String]| {
            words.iter().map(|word| shell_word(word)).collect::<Vec<_>>().join(" ")
        };
        let build = build.as_deref().map(|line| if line.is_empty() { "true" } else { line });
        format!(
            "# Read by setup.sh and run_autograder. An empty build or command means the language's own.\n\
             language={}\nversion={}\nseed={}\noptions=({})\nsetup={}\nbuild={}\ncommand=({})\n",
            if self.is_original { "go-assignment" } else { language.name() },
            language.version().unwrap_or_default(),
            self.seed,
            words(&self.arguments),
            shell_word(setup.as_deref().unwrap_or_default()),
            shell_word(build.unwrap_or_default()),
            words(command.as_deref().unwrap_or_default())
        )
    }
}

fn add(zip: &mut Zip, path: &Path, name: &Path) -> io::Result<()> {
    if path.is_dir() {
        return fs::read_dir(path)?.try_for_each(|entry| {
            let entry = entry?;
            add(zip, &entry.path(), &name.join(entry.file_name()))
        });
    }
    zip.start_file_from_path(name, SimpleFileOptions::default())?;
    zip.write_all(&fs::read(path)?)
}
