//! The five suites of the rubric. Their scenarios are in `rubric/`, and the grader plays the same.

use std::{process::ExitCode, sync::Arc};

use dynamotest::internal::Suite;
use libtest_mimic::{Arguments, Trial};

fn main() -> Result<ExitCode, String> {
    let mut arguments = Arguments::from_args();
    // Some scenarios only wait for a crash to end, so more of them can run than there are cores.
    arguments.test_threads.get_or_insert(8);
    let suite = Arc::new(Suite::from_environment()?);
    let runtime = Arc::new(tokio::runtime::Runtime::new().map_err(|error| error.to_string())?);
    let mut scenarios = Suite::scenarios()?;
    scenarios.sort_by_key(|scenario| !scenario.name.ends_with("on_time"));
    let trials = scenarios.into_iter().map(|scenario| {
        let (suite, runtime) = (suite.clone(), runtime.clone());
        Trial::test(scenario.name, move || Ok(runtime.block_on(suite.check(&scenario.script))?))
    });
    Ok(libtest_mimic::run(&arguments, trials.collect()).exit_code())
}
