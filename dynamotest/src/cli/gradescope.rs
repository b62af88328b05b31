//! `dynamotest gradescope`.

use std::{ffi::OsString, path::PathBuf};

use super::{
    grading::Grading,
    options::Options,
    terminal::{Outcome, Trouble, print},
};
use crate::{
    assignment::{Assignment, Bundle, Language, linux_grader},
    grading::{grade::scenario_files, report::Visibility},
};

#[derive(clap::Args)]
pub struct Gradescope {
    /// The zip file to write
    zip: PathBuf,
    /// The starter that students were given [default: the assignment's, or rust]
    #[arg(long, value_enum)]
    language: Option<Language>,
    /// A shell command that installs what submissions need in Gradescope's image
    #[arg(long, value_name = "COMMAND")]
    setup: Option<String>,
    /// The submissions are of the original assignment, in Go
    #[arg(long, conflicts_with_all = ["language", "command", "protocol"])]
    #[arg(conflicts_with = "network")]
    go_assignment: bool,
    #[command(flatten)]
    options: Options,
    /// This release's wheel or archive for Linux on x86-64 [default: this program, if it is for that]
    #[arg(long, value_name = "FILE")]
    grader: Option<PathBuf>,
    /// A checkout to build the grader from, if Gradescope cannot run this program [default: the one that it was built from]
    #[arg(long, value_name = "DIR")]
    source: Option<PathBuf>,
    /// Starts a submission's cluster, in place of the language's own command
    #[arg(last = true)]
    command: Vec<OsString>,
}

impl Gradescope {
    pub fn run(mut self) -> Outcome {
        if self.options.user.is_some() {
            return Err(Trouble::Usage(
                "a bundle makes a user of its own; leave out --user".into(),
            ));
        }
        self.options.visibility.get_or_insert(Visibility::AfterPublished);
        let mut grading = Grading::new(self.options.clone(), self.go_assignment)?;
        let seed = grading.given_seed().unwrap_or_else(|| rand::random_range(2..1 << 50));
        grading.options.seed = Some(seed);
        grading.scenarios()?;
        let bundle = Bundle {
            assignment: self.with_flags(grading.assignment.clone())?,
            is_original: self.go_assignment,
            arguments: grading.to_arguments(),
            seed,
            scenario_files: scenario_files(grading.scenario_paths())?,
            grader: match &self.grader {
                Some(file) => linux_grader::from_file(file).map_err(Trouble::Usage)?,
                None => linux_grader::own_or_built(self.source.as_deref())?,
            },
        };
        bundle.write(&self.zip)?;
        print(format_args!(
            "Upload {} as the assignment's autograder, and keep it from students. Its language is {}. Its seed is {seed}.",
            self.zip.display(),
            bundle.assignment.language().name()
        ));
        Ok(true)
    }

    fn with_flags(&self, mut assignment: Assignment) -> Result<Assignment, Trouble> {
        assignment.setup = self.setup.clone().or(assignment.setup);
        if self.go_assignment {
            return Ok(Assignment {
                build: self.options.build.clone(),
                command: None,
                ..assignment
            });
        }
        let is_stated =
            self.language.or(assignment.language).is_some() || assignment.command.is_some();
        assignment.language = self.language.or(Some(assignment.language()));
        let words: Vec<String> =
            self.command.iter().map(|word| word.to_string_lossy().into()).collect();
        let Some(program) = words.first() else { return Ok(assignment) };
        if !is_stated
            && !program.contains('/')
            && !["cargo", "sh", "bash", "env"].contains(&&**program)
        {
            let cure = format!(
                "a bundle is for Rust unless you say otherwise, and does not install `{program}`; \
                 give --language, with --setup COMMAND if that is `other`"
            );
            // With a build of its own, it can work where the image happens to have the program.
            match assignment.build {
                Some(_) => eprintln!("warning: {cure}"),
                None => return Err(Trouble::Usage(cure)),
            }
        }
        Ok(Assignment { command: Some(words), ..assignment })
    }
}
