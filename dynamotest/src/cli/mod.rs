//! The `dynamotest` command: its arguments and exit codes.

mod experiment;
mod grade;
mod run;
mod sim;

use std::{
    ffi::OsString,
    fmt::Display,
    io::Write,
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use clap::Parser;
use indicatif::{ProgressBar, ProgressStyle};

use crate::handout;

/// The test harness of mydynamo.
#[derive(Parser)]
#[command(
    name = "dynamotest",
    version,
    after_help = "Exit codes: 0 all is well, 1 something failed, 2 usage, 4 the grader could not finish."
)]
enum Command {
    /// Grade a submission of the assignment
    Grade(Box<grade::Grade>),
    /// Write the crate that students start from
    Starter {
        /// A folder that is new or empty
        dir: PathBuf,
    },
    /// Write an autograder bundle for Gradescope
    Gradescope {
        /// The zip file to write
        zip: PathBuf,
        /// The points of the five rubric items
        #[arg(long, default_value = grade::EQUAL_WEIGHTS, value_parser = grade::weights)]
        weights: [f64; 5],
        /// A checkout of mydynamo [default: the one that this program was built from]
        #[arg(long, value_name = "DIR")]
        source: Option<PathBuf>,
    },
    /// Run seeded scenarios with faults in the simulator, and check them
    Sim(sim::Sim),
    /// Play a script
    Run(run::Run),
    /// Measure something on real nodes, and write a table and a plot
    Experiment(experiment::RunExperiment),
    /// The `dynamo` command, so that our own node is at hand wherever this one is
    #[command(hide = true, disable_help_flag = true)]
    Dynamo {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
}

/// Why a command could not do its job.
enum Trouble {
    Usage(String),
    Failed(String),
    /// The grader could not finish, so there is no score to use.
    Incomplete(String),
}

impl From<String> for Trouble {
    fn from(cause: String) -> Trouble {
        Trouble::Failed(cause)
    }
}

/// Whether all that the command checked was well.
type Outcome = Result<bool, Trouble>;

pub fn run_command() -> ExitCode {
    let done = |message: String| {
        print(message);
        true
    };
    let outcome = match Command::parse() {
        Command::Grade(grade) => block_on(grade.run()),
        Command::Experiment(experiment) => block_on(experiment.run()),
        Command::Sim(sim) => sim.run(),
        Command::Run(run) => run.run(),
        Command::Starter { dir } => handout::write_starter(&dir).map(done).map_err(Trouble::Failed),
        Command::Gradescope { zip, weights, source } => {
            handout::write_bundle(&zip, source.as_deref(), weights)
                .map(done)
                .map_err(Trouble::Failed)
        }
        Command::Dynamo { arguments } => {
            return mydynamo::run_command([vec!["dynamo".into()], arguments].concat());
        }
    };
    let (code, cause) = match outcome {
        Ok(is_well) => return ExitCode::from(u8::from(!is_well)),
        Err(Trouble::Failed(cause)) => (1, cause),
        Err(Trouble::Usage(cause)) => (2, cause),
        Err(Trouble::Incomplete(cause)) => (4, format!("grading is incomplete: {cause}")),
    };
    let _ = writeln!(std::io::stderr(), "error: {cause}");
    ExitCode::from(code)
}

fn block_on<T>(command: impl Future<Output = Result<T, Trouble>>) -> Result<T, Trouble> {
    tokio::runtime::Runtime::new().map_err(|error| error.to_string())?.block_on(command)
}

/// A reader that has gone away, as `head` does, is no reason to panic.
fn print(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

fn write_file(path: &Path, contents: impl AsRef<[u8]>) -> Result<(), String> {
    let folder = path.parent().map_or(Ok(()), std::fs::create_dir_all);
    folder
        .and_then(|()| std::fs::write(path, contents))
        .map_err(|error| format!("cannot write {}: {error}", path.display()))
}

/// Shown only on a terminal.
fn progress_bar(length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:10} {wide_bar} {pos}/{len} {elapsed}");
    let bar =
        ProgressBar::new(length).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    bar.enable_steady_tick(Duration::from_millis(200));
    bar
}
