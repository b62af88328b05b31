//! `dynamotest run`.

use std::{collections::BTreeSet, fs::File, io::Read, path::PathBuf, sync::Arc};

use clap::builder::{PathBufValueParser, TypedValueParser};

use super::terminal::{Outcome, Trouble, block_on, print, write_file};
use crate::{
    picture::{Trace, html, svg},
    play::{Sockets, Transcript, play},
    script::{Action, Call, Fault, Script, Step, Wait},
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
}

impl Run {
    pub fn run(self) -> Outcome {
        let name = mydynamo::unstable::printable(self.script.display().to_string());
        let script = self.load().map_err(|cause| Trouble::Usage(format!("{name}: {cause}")))?;
        let (transcript, trace, objection) = if self.real {
            block_on(on_real_sockets(&script))?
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
        match script
            .steps
            .iter()
            .find(|step| matches!(step, Step::Fault(fault) if !Sockets::can_inflict(fault)))
        {
            Some(step) if self.real => {
                Err(format!("`{step}` needs the simulator; leave out --real"))
            }
            _ if self.real && script.setup.sync.is_some() => {
                Err("`sync` needs the simulator; leave out --real".into())
            }
            _ => Ok(script),
        }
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

async fn on_real_sockets(script: &Script) -> Result<(Transcript, Trace, Option<String>), Trouble> {
    let played =
        async { play(script, Arc::new(Sockets::start(script.setup.config()?).await?)).await };
    let transcript = played.await.map_err(|error| error.to_string())?;
    let mut trace = Trace::of_calls(script, &transcript);
    let unmet = transcript.unmet_expectation(script).map(|(_, message)| message);
    unmet.iter().for_each(|unmet| trace.object(unmet));
    Ok((transcript, trace, unmet))
}
