//! The `dynamotest` command: its arguments and exit codes.

mod assignment;
mod experiment;
mod grade;
mod grade_all;
mod grade_one;
mod grade_tests;
mod gradescope;
mod grading;
mod lab;
mod options;
mod outputs;
mod pictures;
mod run;
mod sim;
mod terminal;
mod venue;

use std::{ffi::OsString, io::Write, process::ExitCode};

use clap::Parser;

use crate::process::allow_many_open_files;
use terminal::{Trouble, block_on};

/// The test harness of mydynamo.
#[derive(Parser)]
#[command(
    name = "dynamotest",
    version,
    after_help = "Exit codes: 0 all is well, 1 something failed, 2 usage, 4 the grader could not finish."
)]
enum Command {
    /// Write an assignment.toml to edit: the rules' points, checkpoints and hidden scenarios
    Init(assignment::Init),
    /// Grade a submission of the assignment
    Grade(Box<grade::Grade>),
    /// Grade a class from its folders or its download, and fill in its gradebook
    GradeAll(Box<grade_all::GradeAll>),
    /// Score a student's scenarios by the faulty nodes that they expose
    GradeTests(grade_tests::GradeTests),
    /// Write the project that students start from
    Starter(assignment::Starter),
    /// Write an autograder bundle for Gradescope
    Gradescope(Box<gradescope::Gradescope>),
    /// Run seeded scenarios with faults in the simulator, and check them
    Sim(sim::Sim),
    /// Play a script, or a file or folder of scenarios
    Run(run::Run),
    /// Serve a page on which to step a cluster, and deliver or drop each of its messages
    Lab(lab::RunLab),
    /// Measure something on real nodes, and write a table and a plot
    Experiment(experiment::RunExperiment),
    /// The `dynamo` command, so that our own node is at hand wherever this one is
    #[command(hide = true, disable_help_flag = true)]
    Dynamo {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
}

pub fn run_command() -> ExitCode {
    allow_many_open_files();
    let outcome = match Command::parse() {
        Command::Grade(grade) => block_on(grade.run()),
        Command::Experiment(experiment) => block_on(experiment.run()),
        Command::Sim(sim) => sim.run(),
        Command::Run(run) => run.run(),
        Command::Lab(lab) => block_on(lab.run()),
        Command::GradeAll(class) => block_on(class.run()),
        Command::GradeTests(tests) => tests.run(),
        Command::Init(init) => init.run(),
        Command::Starter(starter) => starter.run(),
        Command::Gradescope(bundle) => bundle.run(),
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
