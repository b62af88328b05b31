//! `dynamotest experiment`.

use std::path::PathBuf;

use clap::ValueEnum;
use mydynamo::unstable::table;

use super::terminal::{Outcome, print, progress_bar, write_file};
use crate::experiment::{Experiment, Lab};

#[derive(clap::Args)]
pub struct RunExperiment {
    /// Without one, they are listed
    name: Option<Experiment>,
    /// A short form, which takes a few seconds
    #[arg(long)]
    quick: bool,
    /// Where NAME.csv and NAME.svg go
    #[arg(long, value_name = "DIR", default_value = "experiments")]
    out: PathBuf,
}

/// Its name, and what it measures.
fn described(experiment: &Experiment) -> Vec<String> {
    let value = experiment.to_possible_value().unwrap_or_default();
    vec![value.get_name().into(), value.get_help().map(ToString::to_string).unwrap_or_default()]
}

impl RunExperiment {
    pub async fn run(self) -> Outcome {
        let Some(experiment) = self.name else {
            print(table(&Experiment::value_variants().iter().map(described).collect::<Vec<_>>()));
            return Ok(true);
        };
        let name = described(&experiment).swap_remove(0);
        eprintln!("running {name}");
        let lab = Lab { is_quick: self.quick, progress: progress_bar(1) };
        let findings = experiment.run(&lab).await.map_err(|error| error.to_string())?;
        lab.progress.finish_and_clear();
        print(table(&findings.rows));
        let [csv, svg] =
            ["csv", "svg"].map(|extension| self.out.join(&name).with_extension(extension));
        write_file(&csv, findings.rows.iter().map(|row| row.join(",") + "\n").collect::<String>())?;
        write_file(&svg, findings.plot.svg().map_err(|error| error.to_string())?)?;
        print(format_args!("wrote {} and {}", csv.display(), svg.display()));
        Ok(true)
    }
}
