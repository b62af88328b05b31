//! `dynamotest gradescope`.

use std::{ffi::OsString, path::PathBuf};

use super::{
    options::Options,
    terminal::{Outcome, Trouble, print},
};
use crate::{
    bundle::Bundle,
    grading::{grade::scenario_files, report::Visibility},
    starter::Language,
};

#[derive(clap::Args)]
pub struct Gradescope {
    /// The zip file to write
    zip: PathBuf,
    /// The starter that students were given
    #[arg(long, value_enum, default_value = "rust")]
    language: Language,
    /// The submissions are of the original assignment, in Go
    #[arg(long, conflicts_with_all = ["language", "command", "protocol"])]
    #[arg(conflicts_with = "network")]
    go_assignment: bool,
    #[command(flatten)]
    options: Options,
    /// A checkout of mydynamo [default: the one that this program was built from]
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
        let seed = *self.options.seed.get_or_insert_with(|| rand::random_range(2..1 << 50));
        self.options.visibility.get_or_insert(Visibility::AfterPublished);
        self.options.all_scenarios().map_err(Trouble::Usage)?;
        let bundle = Bundle {
            language: (!self.go_assignment).then_some(self.language),
            arguments: self.options.to_arguments(),
            seed,
            scenario_files: scenario_files(&self.options.scenarios)?,
            build: self.options.build,
            command: self.command.iter().map(|word| word.to_string_lossy().into()).collect(),
        };
        bundle.write(&self.zip, self.source.as_deref())?;
        print(format_args!(
            "Upload {} as the assignment's autograder, and keep it from students. Its seed is {seed}.",
            self.zip.display()
        ));
        Ok(true)
    }
}
