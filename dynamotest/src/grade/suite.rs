//! The rubric's scenarios as `cargo test` runs them: one at a time, each passing or failing.

use std::{sync::Arc, time::Duration};

use clap::ValueEnum;
use tokio::sync::OnceCell;

use super::{
    Staleness, Submission,
    plan::{Endings, tidy},
    report::explain,
    submission::Run,
};
use crate::{
    play::{Protocol, Sockets, play},
    script::{Script, Step},
};

/// What the suites test: our own node, or the command in `DYNAMOTEST_COMMAND`.
pub struct Suite {
    submission: Option<Submission>,
    /// How its crashes end, and the staleness rule that all tests hold it to.
    habits: OnceCell<Result<(Endings, Staleness), String>>,
}

impl Suite {
    pub fn from_environment() -> Result<Suite, String> {
        let protocol = std::env::var("DYNAMOTEST_PROTOCOL").unwrap_or("tarpc".into());
        let protocol = Protocol::from_str(&protocol, true)
            .map_err(|_| "set DYNAMOTEST_PROTOCOL to tarpc or http")?;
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
        Ok(Suite { submission, habits: OnceCell::new() })
    }

    pub async fn check(&self, script: &Script) -> Result<(), String> {
        let Some(submission) = &self.submission else { return check_own_node(script).await };
        let (endings, staleness) = self.habits.get_or_init(|| habits(submission)).await.clone()?;
        let run = submission.run(&tidy(script), endings).await?;
        run.verdict(staleness).map_err(|violation| explain(&run, &violation, staleness, None))
    }
}

async fn habits(submission: &Submission) -> Result<(Endings, Staleness), String> {
    let endings = submission.probe().await?;
    let telling = "cluster nodes=2 w=2; put k a at 0; put k b at 1 blind".parse()?;
    let is_lenient =
        submission.run_once(&telling, endings).await?.verdict(Staleness::Lenient).is_ok();
    Ok((endings, if is_lenient { Staleness::Lenient } else { Staleness::Vector }))
}

/// Our node must also meet the script's `expect` lines, which keeps them and the model honest.
async fn check_own_node(script: &Script) -> Result<(), String> {
    let script = script.clone();
    let played = async {
        let world = Arc::new(Sockets::start(script.setup.config()?).await?);
        play(&script, world.clone()).await.map(|transcript| (world, transcript))
    };
    let (world, transcript) = played.await.map_err(|error| error.to_string())?;
    let run = Run { script, transcript, output: String::new() };
    let wrong = run.verdict(Staleness::Vector).err();
    let wrong =
        wrong.map(|violation| (violation.step, explain(&run, &violation, Staleness::Vector, None)));
    let Some((step, message)) = wrong.or(run.transcript.unmet_expectation(&run.script)) else {
        return Ok(());
    };
    let key = run.script.steps[..=step].iter().rev().find_map(|step| match step {
        Step::Call(call) => call.action.key(),
        _ => None,
    });
    Err(format!(
        "{message}\nat the end of the scenario:\n{}",
        world.holdings(key.unwrap_or_default()).await
    ))
}
