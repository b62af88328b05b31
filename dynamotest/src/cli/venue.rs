//! Where `dynamotest run` plays a script, and what comes of it.

use std::{ffi::OsString, fmt, sync::Arc};

use tokio::runtime::Runtime;

use super::terminal::Trouble;
use crate::{
    grading::{
        grade::{Examiner, Judgement, Replay, Submission, meet},
        judge::{Run, Staleness, Symptom},
        report::output_excerpt,
        rubric::ungradable_step,
    },
    picture::Trace,
    play::{Sockets, play_on},
    relay,
    script::{Fault, Script, Step},
    sim::simulate,
};

pub struct Venue {
    /// The user's command, or without one our own node.
    submission: Submission,
    /// Once it has been needed.
    examiner: Option<Examiner>,
    is_real: bool,
    wants_trace: bool,
    runtime: Runtime,
}

pub enum Playing {
    Simulated(Script),
    /// On real sockets, as the grader and the lab play it.
    Judged(Replay),
    /// On our own nodes in this process, for what only they can do.
    InProcess(Script),
}

pub struct Shown {
    /// With their replies.
    pub steps: String,
    pub trace: Trace,
    remarks: Vec<String>,
    pub objection: Option<String>,
}

impl Venue {
    pub fn new(command: Vec<OsString>, is_real: bool, wants_trace: bool) -> Result<Venue, String> {
        let is_real = is_real || !command.is_empty();
        let submission =
            if command.is_empty() { Submission::ours()? } else { Submission::new(command) };
        let runtime = Runtime::new().map_err(|error| error.to_string())?;
        Ok(Venue { submission, examiner: None, is_real, wants_trace, runtime })
    }

    /// Chooses the way to play it, or says why there is none.
    pub fn prepare(&self, script: Script) -> Result<Playing, String> {
        if !self.is_real && !script.handles_messages() && !script.surveys_a_ring() {
            return Ok(Playing::Simulated(script));
        }
        let is_ours = self.submission.is_ours;
        let replay = Replay::new(&script, &Staleness::BOTH, is_ours);
        if script.setup.is_ring() && (!is_ours || script.surveys_a_ring() || script.needs_relays())
        {
            return ungradable_step(&script)
                .map_or(replay.map(Playing::Judged), |(_, cause)| Err(cause));
        }
        let is_possible = |fault: &&Fault| {
            fault.suits_relays()
                || if is_ours { Sockets::can_inflict(fault) } else { fault.strikes_a_process() }
        };
        let cure = "it takes no --real, no command and no `hold`";
        if let Some(fault) = script.faults().find(|fault| !is_possible(fault)) {
            return Err(format!("`{fault}` needs the simulator; {cure}"));
        } else if script.setup.sync.is_some() {
            return Err(format!("`sync` needs the simulator; {cure}"));
        }
        if is_ours {
            let replay = replay
                .ok()
                .filter(|_| !script.setup.is_ring() && ungradable_step(&script).is_none());
            return Ok(replay.map_or(Playing::InProcess(script), Playing::Judged));
        }
        let mut calls = script;
        calls.steps.retain(|step| !matches!(step, Step::Fault(_)));
        match ungradable_step(&calls) {
            Some((step, _)) => {
                Err(format!("`{}` is not one of the assignment's calls", calls.steps[step]))
            }
            None => replay.map(Playing::Judged),
        }
    }

    pub fn play(&mut self, playing: &Playing) -> Result<Shown, Trouble> {
        match playing {
            Playing::Simulated(script) => {
                let outcome = simulate(script, self.wants_trace)?;
                let objection = outcome.objection.map(|objection| objection.to_string());
                let steps = outcome.transcript.beside(script);
                Ok(Shown { steps, trace: outcome.trace, remarks: Vec::new(), objection })
            }
            Playing::InProcess(script) => self.in_process(script),
            Playing::Judged(replay) => self.judged(replay),
        }
    }

    fn in_process(&self, script: &Script) -> Result<Shown, Trouble> {
        let has_relays = self.wants_trace && !script.setup.is_ring() || script.needs_relays();
        let played = self.runtime.block_on(async {
            play_on(Arc::new(Sockets::start(script.setup.config()?).await?), script, has_relays)
                .await
        });
        let (transcript, traffic) = played.map_err(|error| error.to_string())?;
        let unmet = transcript.unmet_expectation(script, traffic.as_ref());
        let objection = unmet.map(|unmet| (unmet.check.step, unmet.to_string()));
        Ok(Shown::of(script, &Run { traffic, ..Run::new(script.clone(), transcript) }, objection))
    }

    fn judged(&mut self, replay: &Replay) -> Result<Shown, Trouble> {
        let examiner = match &mut self.examiner {
            Some(examiner) => examiner,
            unmet => unmet.insert(
                self.runtime.block_on(meet(&self.submission)).map_err(|it| it.into_words())?,
            ),
        };
        let run = self.runtime.block_on(replay.play(examiner, self.wants_trace))?;
        let output = output_excerpt(&run.output);
        if let Some(cause) = run.failed_start {
            return Err(Trouble::Failed(cause + &output));
        }
        let judgement = replay.judge(&run);
        let script = replay.as_played(&run);
        let mut shown = Shown::of(script, &run, objection(&judgement, script));
        let shares =
            judgement.wrong.as_ref().and_then(|wrong| run.transcript.shares(script, wrong.step));
        shown
            .objection
            .iter_mut()
            .zip(shares)
            .for_each(|(text, shares)| *text += &format!("\n{shares}"));
        shown.remarks.extend(judgement.caveat(&replay.script));
        shown.objection.iter_mut().for_each(|objection| *objection += &output);
        Ok(shown)
    }
}

/// The wrong step, and what is wrong with it.
fn objection(judgement: &Judgement, script: &Script) -> Option<(usize, String)> {
    let wrong = judgement.wrong.as_ref()?;
    let (step, reason) = (&script.steps[wrong.step], &wrong.reason);
    let text = match &judgement.unmet {
        Some((_, unmet)) if wrong.symptom == Symptom::Unexpected => unmet.clone(),
        Some((_, unmet)) => format!("{unmet}\n       why: {reason}"),
        None if wrong.symptom.is_silence() => format!("`{step}` got no reply"),
        None => format!(
            "{step}\n  expected: {}\n    actual: {}\n       why: {reason}",
            wrong.expected, wrong.actual
        ),
    };
    Some((wrong.step, text))
}

impl Shown {
    /// Of a run on real sockets.
    fn of(script: &Script, run: &Run, mut objection: Option<(usize, String)>) -> Shown {
        let missed = run.traffic.iter().flat_map(|traffic| &traffic.missed);
        let remarks = missed.map(|step| format!("`{}` found no such message", script.steps[*step]));
        if let Some(trouble) = run.traffic.as_ref().and_then(|traffic| traffic.trouble.as_ref()) {
            if script.needs_relays() || matches!(trouble, relay::Trouble::Flood { .. }) {
                objection = Some((usize::MAX, trouble.to_string()));
            } else {
                eprintln!("The messages between the nodes cannot be shown: {trouble}");
            }
        }
        let mut trace = Trace::of_run(script, &run.transcript, run.traffic.as_ref());
        if let Some((step, text)) = &objection {
            trace.object_to(run.transcript.of_step(*step), text.clone());
        }
        let (steps, objection) = (run.transcript.beside(script), objection.map(|(_, text)| text));
        Shown { steps, trace, remarks: remarks.collect(), objection }
    }
}

impl fmt::Display for Shown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.steps)?;
        self.remarks.iter().try_for_each(|remark| writeln!(f, "# {remark}"))?;
        match &self.objection {
            Some(objection) => write!(f, "FAILED: {objection}"),
            None => f.write_str("ok"),
        }
    }
}
