//! Choosing the assignment's file, and the commands `init` and `starter`.

use std::path::{Path, PathBuf};

use super::terminal::{Outcome, Trouble, print};
use crate::{
    assignment::{Assignment, FILE_NAME, Language, write_first_file, write_starter},
    grading::rubric::Part,
};

#[derive(Clone, Debug, clap::Args)]
pub struct AssignmentFile {
    /// The assignment's file [default: ./assignment.toml, if there is one]
    #[arg(long, value_name = "FILE")]
    assignment: Option<PathBuf>,
    /// Use no file, even if this folder has an assignment.toml
    #[arg(long, conflicts_with = "assignment")]
    no_assignment: bool,
}

impl AssignmentFile {
    pub fn load(&self) -> Result<Assignment, Trouble> {
        let path = match &self.assignment {
            Some(path) if path.is_dir() => path.join(FILE_NAME),
            Some(path) => path.clone(),
            None if self.no_assignment || !Path::new(FILE_NAME).exists() => {
                return Ok(Assignment::default());
            }
            None => {
                eprintln!("using ./{FILE_NAME}");
                FILE_NAME.into()
            }
        };
        Assignment::load(&path).map_err(Trouble::Usage)
    }
}

#[derive(clap::Args)]
pub struct Init {
    /// Gets the file. It is made if need be
    dir: PathBuf,
    /// The language that students write in
    #[arg(long, value_enum, default_value = "rust")]
    language: Language,
}

impl Init {
    pub fn run(self) -> Outcome {
        let path = write_first_file(&self.dir, self.language)?;
        print(format_args!(
            "Edit {}, and keep it from students. In its folder, `dynamotest starter DIR` writes what they get.",
            path.display()
        ));
        Ok(true)
    }
}

#[derive(clap::Args)]
pub struct Starter {
    /// A folder that is new or empty
    dir: PathBuf,
    #[command(flatten)]
    file: AssignmentFile,
    /// The language that they write in [default: the assignment's, or rust]
    #[arg(long, value_enum)]
    language: Option<Language>,
    /// Add part two: its rules to the handout, and the public tests of stage 7
    #[arg(long)]
    network: bool,
    /// Leave out the files of stages 1 to 7 that students write, so that they can copy the rest over their work
    #[arg(long)]
    overlay: bool,
}

impl Starter {
    pub fn run(self) -> Outcome {
        let mut assignment = self.file.load()?;
        assignment.language = self.language.or(assignment.language);
        assignment.parts.extend(self.network.then_some(Part::Network));
        write_starter(&self.dir, &assignment, self.overlay)?;
        print(format_args!(
            "The starter is in {}. Its README.md is the handout.",
            self.dir.display()
        ));
        Ok(true)
    }
}
