//! The autograder for Gradescope: the scripts of `gradescope/`, their settings, and the grader.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use mydynamo::unstable::shell_word;
use zip::{ZipWriter, write::SimpleFileOptions};

use super::settings::{Assignment, FILE_NAME};

pub(super) const SCRIPTS: [(&str, &str); 3] = [
    ("setup.sh", include_str!("../../assignment/gradescope/setup.sh")),
    ("run_autograder", include_str!("../../assignment/gradescope/run_autograder")),
    ("common.sh", include_str!("../../assignment/gradescope/common.sh")),
];

pub struct Bundle {
    pub assignment: Assignment,
    /// Whether the submissions are of the original assignment, in Go.
    pub is_original: bool,
    /// For `dynamotest grade`.
    pub arguments: Vec<String>,
    pub seed: u64,
    pub scenario_files: Vec<PathBuf>,
    /// A `dynamotest` that runs on Gradescope's machine.
    pub grader: Vec<u8>,
}

impl Bundle {
    pub fn write(&self, path: &Path) -> Result<(), String> {
        let write = || {
            let mut zip = ZipWriter::new(io::Cursor::new(Vec::new()));
            let mut add = |name: &Path, mode, bytes: &[u8]| {
                zip.start_file_from_path(
                    name,
                    SimpleFileOptions::default().unix_permissions(mode),
                )?;
                zip.write_all(bytes)
            };
            for (name, script) in SCRIPTS.into_iter().chain([("settings.sh", &*self.settings())]) {
                add(name.as_ref(), 0o755, script.as_bytes())?;
            }
            add("grader/bin/dynamotest".as_ref(), 0o755, &self.grader)?;
            if self.assignment.file.is_some() {
                add(FILE_NAME.as_ref(), 0o644, self.assignment.public_text().as_bytes())?;
            }
            // A folder for each, since a file's name can matter, and two may have the same.
            for (index, file) in self.scenario_files.iter().enumerate() {
                let name = Path::new("scenarios")
                    .join(format!("{index:04}"))
                    .join(file.file_name().unwrap_or_default());
                add(&name, 0o644, &fs::read(file)?)?;
            }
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
