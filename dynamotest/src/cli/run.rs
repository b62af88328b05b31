//! `dynamotest run`.

use std::{collections::BTreeSet, ffi::OsString, fs::File, io::Read, path::PathBuf, sync::Arc};

use clap::builder::{PathBufValueParser, TypedValueParser};

use super::terminal::{Outcome, Trouble, block_on, print, write_file};
use crate::{
    grading::{
        grade::{Submission, ungradable_step, watch},
        report::output_excerpt,
    },
    picture::{Trace, html, svg},
    play::{Sockets, Transcript, play_on},
    relay::{self, Traffic},
    script::{Action, Call, Fault, NodeFault, Script, Step, Wait},
    sim::simulate,
};

const SCRIPT_BYTES: u64 = 16 << 20;

#[derive(clap::Args)]
pub struct Pictures {
    /// Print every message, and every change to a store
    #[arg(long)]
    trace: bool,
    /// Draw the run, as .svg or .html
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(Diagram::at))]
    diagram: Option<Diagram>,
}

#[derive(Clone)]
enum Diagram {
    Svg(PathBuf),
    Html(PathBuf),
}

impl Diagram {
    fn at(path: PathBuf) -> Result<Diagram, &'static str> {
        match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("svg" | "") => Ok(Diagram::Svg(path)),
            Some("html" | "htm") => Ok(Diagram::Html(path)),
            _ => Err("a diagram is SVG or HTML; end the name in .svg or .html"),
        }
    }
}

impl Pictures {
    pub fn are_wanted(&self) -> bool {
        self.trace || self.diagram.is_some()
    }

    pub fn print(&self, trace: &Trace) {
        if self.trace {
            print(trace);
        }
    }

    pub fn draw(&self, title: &str, script: &str, trace: &Trace) -> Result<(), String> {
        match &self.diagram {
            None => Ok(()),
            Some(Diagram::Html(path)) => write_file(
                path,
                html(title, &[("The steps".into(), script.into(), Some(trace.clone()))]),
            ),
            Some(Diagram::Svg(path)) => write_file(path, svg(trace)),
        }
    }
}

#[derive(clap::Args)]
pub struct Run {
    /// A file of steps, such as `put cart milk at 0`
    script: PathBuf,
    /// Play it on a real cluster, not in the simulator
    #[arg(long)]
    real: bool,
    #[command(flatten)]
    pictures: Pictures,
    /// Play it on the submission that this starts, as `grade` does
    #[arg(last = true)]
    command: Vec<OsString>,
}

impl Run {
    pub fn run(self) -> Outcome {
        let name = mydynamo::unstable::printable(self.script.display().to_string());
        let script = self.load().map_err(|cause| Trouble::Usage(format!("{name}: {cause}")))?;
        let (transcript, trace, objection) = if !self.command.is_empty() {
            block_on(on_a_submission(&script, self.command.clone()))?
        } else if self.is_real(&script) {
            let shows_messages = self.pictures.are_wanted() && !script.setup.is_ring();
            block_on(on_our_nodes(&script, shows_messages || script.needs_relays()))?
        } else {
            let outcome = simulate(&script, self.pictures.are_wanted())?;
            (
                outcome.transcript,
                outcome.trace,
                outcome.objection.map(|objection| objection.to_string()),
            )
        };
        let played = transcript.beside(&script);
        self.pictures.print(&trace);
        self.pictures.draw(&name, &played, &trace)?;
        print(format_args!(
            "{played}{}",
            objection.as_ref().map_or("ok".into(), |objection| format!("FAILED: {objection}"))
        ));
        Ok(objection.is_none())
    }

    fn load(&self) -> Result<Script, String> {
        let mut bytes = Vec::new();
        let read = File::open(&self.script)
            .and_then(|file| file.take(SCRIPT_BYTES + 1).read_to_end(&mut bytes));
        if read.map_err(|error| format!("cannot be read: {error}"))? as u64 > SCRIPT_BYTES {
            return Err("is over 16 MiB, so it is no script; check the path".into());
        }
        let script = Script::from_bytes(&bytes)?;
        check_waits(&script)?;
        if !self.is_real(&script) {
            return Ok(script);
        }
        let is_ours = self.command.is_empty();
        let is_possible = |fault: &&Fault| {
            fault.suits_relays() && !script.setup.is_ring()
                || if is_ours { Sockets::can_inflict(fault) } else { fault.strikes_a_process() }
        };
        let cure = "it takes no --real, no command and no `hold`";
        if let Some(fault) = script.faults().find(|fault| !is_possible(fault)) {
            let has_no_place = fault.is_about_holding() && script.setup.is_ring();
            return Err(match has_no_place {
                true => format!("`{fault}` works in course mode only"),
                false => format!("`{fault}` needs the simulator; {cure}"),
            });
        } else if script.setup.sync.is_some() {
            return Err(format!("`sync` needs the simulator; {cure}"));
        } else if !is_ours && script.setup.keys.iter().any(|(key, _)| key != "versioning") {
            return Err("a submission's cluster takes only nodes, r and w".into());
        }
        let mut calls = script.clone();
        calls.steps.retain(|step| !matches!(step, Step::Fault(_)));
        match ungradable_step(&calls) {
            Some((step, _)) if !is_ours => {
                Err(format!("`{}` is not one of the assignment's calls", calls.steps[step]))
            }
            _ => Ok(script),
        }
    }

    /// The simulator cannot hold messages.
    fn is_real(&self, script: &Script) -> bool {
        self.real || !self.command.is_empty() || script.faults().any(Fault::is_about_holding)
    }
}

fn check_waits(script: &Script) -> Result<(), String> {
    let mut endless = BTreeSet::new();
    for step in &script.steps {
        match step {
            Step::Call(Call { action: Action::Crash { seconds: None }, node, .. }) => {
                endless.insert(node);
            }
            Step::Call(Call { action: Action::Recover, node, .. })
            | Step::Fault(Fault::Node(_, node)) => {
                endless.remove(node);
            }
            Step::Wait(Wait::Node(node)) if endless.contains(node) => {
                return Err(format!(
                    "`{step}` would wait for ever; write `crash {node} for 2s`, or `recover {node}`"
                ));
            }
            _ => {}
        }
    }
    Ok(())
}

/// What a run on real sockets has shown: the replies, the trace, and what is wrong.
type Shown = (Transcript, Trace, Option<String>);

async fn on_our_nodes(script: &Script, has_relays: bool) -> Result<Shown, Trouble> {
    let played = async {
        play_on(Arc::new(Sockets::start(script.setup.config()?).await?), script, has_relays).await
    };
    let (transcript, traffic) = played.await.map_err(|error| error.to_string())?;
    Ok(shown(script, transcript, traffic))
}

async fn on_a_submission(script: &Script, command: Vec<OsString>) -> Result<Shown, Trouble> {
    let run = watch(&Submission::new(command), script).await?;
    let output = output_excerpt(&run.output);
    if let Some(cause) = run.failed_start {
        return Err(Trouble::Failed(cause + &output));
    }
    let mut unanswered = run.transcript.0.iter().filter(|played| played.is_unanswered());
    let silence = unanswered.find(|played| !is_down(script, played.node, played.step));
    let silence = silence.map(|played| format!("`{}` got no reply", script.steps[played.step]));
    let (transcript, trace, objection) = shown(script, run.transcript, run.traffic);
    Ok((transcript, trace, objection.or(silence).map(|objection| objection + &output)))
}

/// Whether the steps before this one leave the node killed or frozen.
fn is_down(script: &Script, node: usize, step: usize) -> bool {
    let last_fault = script.steps[..step].iter().rev().find_map(|step| match step {
        Step::Fault(Fault::Node(fault, struck)) if *struck == node => Some(*fault),
        _ => None,
    });
    matches!(last_fault, Some(NodeFault::Kill | NodeFault::Freeze))
}

fn shown(script: &Script, transcript: Transcript, traffic: Option<Traffic>) -> Shown {
    let mut trace = Trace::of_run(script, &transcript, traffic.as_ref());
    for step in traffic.iter().flat_map(|traffic| &traffic.missed) {
        print(format_args!("# `{}` found no such message", script.steps[*step]));
    }
    let mut objection = transcript.unmet_expectation(script).map(|(_, message)| message);
    if let Some(trouble) = traffic.and_then(|traffic| traffic.trouble) {
        if script.needs_relays() || matches!(trouble, relay::Trouble::Flood { .. }) {
            objection = Some(trouble.to_string());
        } else {
            eprintln!("The messages between the nodes cannot be shown: {trouble}");
        }
    }
    objection.iter().for_each(|objection| trace.object(objection));
    (transcript, trace, objection)
}
