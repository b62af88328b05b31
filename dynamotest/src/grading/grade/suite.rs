//! The rubric's scenarios as `cargo test` runs them: one at a time, each passing or failing.

use std::{path::PathBuf, sync::Arc, time::Duration};

use clap::ValueEnum;
use tokio::sync::OnceCell;

use super::{
    examiner::Examiner,
    habits,
    own_scenarios::add_scenarios,
    plan::plan,
    replay::Replay,
    submission::{NoCluster, Submission},
};
use crate::{
    grading::{
        judge::{Run, Staleness},
        mutation::Standard,
        report::{evidence, output_excerpt},
        rubric::{self, Scenario, tidy},
    },
    play::{Protocol, Sockets, play_on},
    script::{Script, Step},
};

/// What the suites test: our own node, or the command in `DYNAMOTEST_COMMAND`.
pub struct Suite {
    submission: Option<Submission>,
    examiner: OnceCell<Result<Examiner, String>>,
}

impl Suite {
    pub fn from_environment() -> Result<Suite, String> {
        crate::process::allow_many_open_files();
        let protocol = std::env::var("DYNAMOTEST_PROTOCOL").ok();
        let protocol = protocol.map(|name| Protocol::from_str(&name, true)).transpose();
        let protocol = protocol.map_err(|_| "set DYNAMOTEST_PROTOCOL to tarpc or http")?;
        let submission = std::env::var("DYNAMOTEST_COMMAND").ok().map(|command| {
            // cargo runs tests in their crate's folder, but the command was typed for the shell's.
            let line = format!("{} \"$0\"", command.trim());
            let folder = std::env::var("PWD").map(|folder| mydynamo::unstable::shell_word(&folder));
            let line = format!("cd {} && {line}", folder.unwrap_or(".".into()));
            let command = ["sh", "-c", &line].map(Into::into).to_vec();
            Submission { protocol, ..Submission::new(command) }
        });
        Ok(Suite { submission, examiner: OnceCell::new() })
    }

    /// Ours, and those in `DYNAMOTEST_SCENARIOS`. The long random ones are left to the grader, so
    /// that these suites stay quick.
    pub fn scenarios() -> Result<Vec<Scenario>, String> {
        let mut scenarios = rubric::scenarios(1);
        scenarios.retain(|scenario| !scenario.name.contains("::random"));
        let given = std::env::var_os("DYNAMOTEST_SCENARIOS").filter(|paths| !paths.is_empty());
        let folder = PathBuf::from(std::env::var_os("PWD").unwrap_or_default());
        let paths: Vec<PathBuf> =
            given.iter().flat_map(std::env::split_paths).map(|path| folder.join(path)).collect();
        let has_network = match std::env::var_os("DYNAMOTEST_NETWORK") {
            Some(value) => !value.is_empty() && value != "0",
            None => std::env::var_os("DYNAMOTEST_COMMAND").is_none(),
        };
        if has_network {
            scenarios.extend(rubric::network_scenarios(1));
        }
        let standard =
            Standard { staleness: Staleness::BOTH.into(), has_network, ..Standard::default() };
        add_scenarios(&mut scenarios, &paths, false, &standard)?;
        Ok(scenarios)
    }

    pub async fn check(&self, script: &Script) -> Result<(), String> {
        let Some(submission) = &self.submission else { return check_own_node(script).await };
        let met = self.examiner.get_or_init(|| meet(submission)).await;
        let examiner = met.as_ref().map_err(Clone::clone)?;
        let (script, staleness) = (examiner.prepare(script), examiner.reading.staleness);
        let has_failed = |run: &Run| run.verdict(staleness).is_err();
        let mut run = examiner.play(&script, examiner.pace(), examiner.manners).await?;
        if has_failed(&run) {
            run = examiner.play_again(&script, has_failed).await?;
        }
        run.verdict(staleness)
            .map_err(|wrong| evidence(&run, &wrong) + &output_excerpt(&run.output))
    }
}

async fn meet(submission: &Submission) -> Result<Examiner, String> {
    habits::meet(submission).await.map_err(NoCluster::into_words)
}

/// Our node must also meet the script's `expect` lines, which keeps them and the model honest.
async fn check_own_node(script: &Script) -> Result<(), String> {
    let replay = Replay::new(&tidy(script), &[Staleness::Vector], true)?;
    let script = plan(&replay.script, true, |_| Duration::from_millis(20));
    let played = async {
        let world = Arc::new(Sockets::start(script.setup.config()?).await?);
        play_on(world.clone(), &script, script.needs_relays()).await.map(|played| (world, played))
    };
    let (world, (transcript, traffic)) = played.await.map_err(|error| error.to_string())?;
    let run = Run { traffic, ..Run::new(script, transcript) };
    let Some(wrong) = replay.judge(&run).wrong else { return Ok(()) };
    let key = run.script.steps[..=wrong.step].iter().rev().find_map(|step| match step {
        Step::Call(call) => call.action.key(),
        _ => None,
    });
    Err(format!(
        "{}\nat the end of the scenario:\n{}",
        evidence(&run, &wrong),
        world.holdings(key.unwrap_or_default()).await
    ))
}
