//! The rubric's scenarios as `cargo test` runs them: one at a time, each passing or failing.

use std::{sync::Arc, time::Duration};

use clap::ValueEnum;
use tokio::sync::{OnceCell, RwLock};

use super::{
    examiner::Examiner,
    habits,
    plan::{tidy, without_expectations},
    replay::first_wrong,
    submission::{NoCluster, Submission},
};
use crate::{
    judge::{Run, Staleness},
    play::{Protocol, Sockets, play},
    report::{evidence, output_excerpt},
    script::{Script, Step},
};

/// What the suites test: our own node, or the command in `DYNAMOTEST_COMMAND`.
pub struct Suite {
    submission: Option<Submission>,
    /// With the staleness rule that all tests hold it to.
    examiner: OnceCell<Result<(Examiner, Staleness), String>>,
    /// Tests share it, but one that has failed takes it whole, to be played again alone.
    machine: RwLock<()>,
}

impl Suite {
    pub fn from_environment() -> Result<Suite, String> {
        let protocol = std::env::var("DYNAMOTEST_PROTOCOL").ok();
        let protocol = protocol.map(|name| Protocol::from_str(&name, true)).transpose();
        let protocol = protocol.map_err(|_| "set DYNAMOTEST_PROTOCOL to tarpc or http")?;
        let submission = std::env::var("DYNAMOTEST_COMMAND").ok().map(|command| {
            // cargo runs tests in their crate's folder, but the command was typed for the shell's.
            let line = format!("{} \"$0\"", command.trim());
            let folder = std::env::var("PWD").map(|folder| mydynamo::unstable::shell_word(&folder));
            let line = format!("cd {} && {line}", folder.unwrap_or(".".into()));
            let command = ["sh", "-c", &line].map(Into::into).to_vec();
            Submission {
                command,
                protocol,
                start_timeout: Duration::from_secs(60),
                call_timeout: Duration::from_secs(5),
            }
        });
        Ok(Suite { submission, examiner: OnceCell::new(), machine: RwLock::new(()) })
    }

    pub async fn check(&self, script: &Script) -> Result<(), String> {
        let Some(submission) = &self.submission else { return check_own_node(script).await };
        let met = self.examiner.get_or_init(|| meet(submission)).await;
        let (examiner, staleness) = met.as_ref().map_err(Clone::clone)?;
        let script = tidy(&without_expectations(script));
        let has_failed = |run: &Run| run.verdict(*staleness, &[]).is_err();
        let mut run = {
            let _shared = self.machine.read().await;
            examiner.play(&script, examiner.pace()).await?
        };
        if has_failed(&run) {
            let _alone = self.machine.write().await;
            run = examiner.play_again(&script, has_failed).await?;
        }
        run.verdict(*staleness, &[])
            .map_err(|wrong| evidence(&run, &wrong) + &output_excerpt(&run.output))
    }
}

async fn meet(submission: &Submission) -> Result<(Examiner, Staleness), String> {
    let examiner = habits::meet(submission).await.map_err(|failure| match failure {
        NoCluster::DidNotStart(cause, output) => cause + &output_excerpt(&output),
        NoCluster::Trouble(cause) => cause,
    })?;
    // Under `vector` the second put is stale, and under `vector_lenient` it is not.
    let telling = "cluster nodes=2 w=2; put k a at 0; put k b at 1 blind".parse()?;
    let run = examiner.play(&telling, examiner.pace().careful()).await?;
    let has_taken_it = run.verdict(Staleness::Lenient, &[]).is_ok();
    Ok((examiner, if has_taken_it { Staleness::Lenient } else { Staleness::Vector }))
}

/// Our node must also meet the script's `expect` lines, which keeps them and the model honest.
async fn check_own_node(script: &Script) -> Result<(), String> {
    let script = script.clone();
    let played = async {
        let world = Arc::new(Sockets::start(script.setup.config()?).await?);
        play(&script, world.clone()).await.map(|transcript| (world, transcript))
    };
    let (world, transcript) = played.await.map_err(|error| error.to_string())?;
    let run = Run::new(script, transcript);
    let Some(wrong) = first_wrong(&run, &[Staleness::Vector]) else { return Ok(()) };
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
