//! The real node on a simulated network, disk and clock, where a script and a seed decide all.
//!
//! A run is one thread with tokio's clock paused: time jumps to the next timer whenever every task
//! waits. All chance comes from one seeded generator, so the same run repeats byte for byte.
//!
//! | file | job |
//! |---|---|
//! | `generate` | from a seed to a script |
//! | `unrest`, `history`, `checks` | what was observed, and what must hold of it |
//! | `labels`, `tally`, `paths` | messages in words, and counts of what a run reached |
//! | `links`, `shared` | which links are faulty, and the time, chance and records that all parts share |
//! | `addresses`, `incarnation`, `disk` | where a node is, and its process and storage |
//! | `cluster`, `network` | all the machines, and the calls between them |
//! | `machines`, `mistakes` | starting, freezing and ending nodes, and those that should not be started |
//! | `world`, `retries` | the cluster as the script's player sees it, and clients that send again |
//! | `fitness` | which nodes were really able to help with a call that failed |
//! | `settle` | ending all faults, letting the cluster converge, and reading it all |

mod addresses;
mod checks;
mod cluster;
mod disk;
mod fitness;
mod generate;
mod history;
mod incarnation;
mod labels;
mod links;
mod machines;
mod mistakes;
mod network;
mod paths;
mod retries;
mod settle;
mod shared;
mod tally;
mod unrest;
mod world;

use futures::FutureExt;

pub use checks::Objection;
pub use generate::{Mode, script_of_seed};
pub use tally::Tally;

use crate::{
    picture::Trace,
    play::{Transcript, play},
    script::Script,
    shrink::shrink,
};
use cluster::Simulation;
use world::SimulatedWorld;

pub struct Outcome {
    pub transcript: Transcript,
    /// Empty unless it was asked for.
    pub trace: Trace,
    pub objection: Option<Objection>,
    pub tally: Tally,
}

/// Plays a script, ends its faults, and checks all of it. Tracing does not change the run.
pub fn simulate(script: &Script, is_traced: bool) -> Result<Outcome, String> {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    let run = async {
        let sim = Simulation::start(script, is_traced).await?;
        let outcome = play_and_check(script, &sim).await;
        sim.stop();
        outcome
    };
    runtime.map_err(|error| error.to_string())?.block_on(run).map_err(|error| error.to_string())
}

async fn play_and_check(
    script: &Script,
    sim: &std::sync::Arc<Simulation>,
) -> mydynamo::Result<Outcome> {
    let transcript = play(script, std::sync::Arc::new(SimulatedWorld(sim.clone()))).await?;
    let marks_of_script = sim.state().trace.marks.len();
    let unsettled = settle::settle(sim).await.err();

    let state = &mut *sim.state();
    let run = checks::Run::new(script, &transcript, &state.history);
    let unmet = || {
        transcript
            .unmet_expectation(script, None)
            .map(|unmet| Objection::new("an expectation is not met", unmet.to_string()))
    };
    let during = state.panic.take().or_else(|| run.during_faults().err()).or_else(unmet);
    let mut trace = std::mem::take(&mut state.trace);
    let objection = during.clone().or(unsettled).or_else(|| run.after_faults().err());
    // How the cluster settled is only worth showing if it did not.
    if objection.is_none() || during.is_some() {
        trace.marks.truncate(marks_of_script);
    }
    if let Some(objection) = objection.as_ref().filter(|_| state.is_traced) {
        trace.object(objection);
    }
    let mut tally = std::mem::take(&mut state.tally);
    tally.count_paths(&run);
    run.excuses().into_iter().for_each(|excuse| tally.count(excuse));
    Ok(Outcome { transcript, trace, objection, tally })
}

/// The shortest script found that breaks the same rule.
pub fn shrunk(script: Script, objection: &Objection) -> Script {
    let fails = async |candidate: Script| {
        let found = simulate(&candidate, false).ok()?.objection?;
        (found.rule == objection.rule).then_some(candidate)
    };
    shrink(script, fails).now_or_never().expect("nothing in it waits")
}
