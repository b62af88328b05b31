//! One wrong reply, as a student reads it: the steps before it, and what the program printed.

use super::messages;
use crate::{
    grading::judge::{Run, Symptom, Violation},
    output::Output,
    play::Transcript,
    relay::Traffic,
    script::{Script, Step},
};

/// Of a script that could not be shrunk, only this many steps are shown.
const SHOWN_STEPS: usize = 16;
const SHOWN_OUTPUT: usize = 10;
/// The lines that the steps, the messages and the output share, so that a cause takes 40 at most.
const SHARED_LINES: usize = 28;

/// The part of a run that is worth showing.
pub struct Excerpt {
    pub script: Script,
    pub transcript: Transcript,
    pub traffic: Option<Traffic>,
    /// The index of the wrong step in it.
    pub wrong: usize,
    pub left_out: usize,
}

impl Excerpt {
    /// The last steps up to the wrong one and its rivals. In a long run, those of other keys go first.
    pub fn of(run: &Run, wrong: usize) -> Excerpt {
        let key_of = |index: usize| match run.script.steps.get(index) {
            Some(Step::Call(call)) => call.action.key(),
            _ => None,
        };
        let overlaps = |index: &usize| matches!(&run.script.steps[*index], Step::Call(call) if call.background);
        let rivals =
            (wrong..run.script.steps.len()).take_while(overlaps).take(SHOWN_STEPS / 2).count();
        let end = (wrong + rivals + 1).min(run.script.steps.len());
        // Each reply stands beside its step, and says what an `expect` that held would.
        let is_shown = |index: &usize| !matches!(run.script.steps[*index], Step::Expect { .. });
        let mut shown: Vec<usize> = (0..end).filter(is_shown).collect();
        let end = shown.len();
        if end > SHOWN_STEPS && key_of(wrong).is_some() {
            shown.retain(|index| key_of(*index).is_none_or(|key| Some(key) == key_of(wrong)));
        }
        shown.drain(..shown.len().saturating_sub(SHOWN_STEPS));

        let renumbered = shown.iter().enumerate().filter_map(|(step, index)| {
            let mut played = run.transcript.of_step(*index)?.clone();
            played.step = step;
            Some(played)
        });
        Excerpt {
            script: run
                .script
                .with_steps(shown.iter().map(|index| run.script.steps[*index].clone()).collect()),
            transcript: Transcript(renumbered.collect()),
            traffic: run.traffic.as_ref().map(|traffic| traffic.of_steps(&shown)),
            wrong: shown.iter().position(|index| *index == wrong).unwrap_or(0),
            left_out: end - shown.len(),
        }
    }
}

/// The steps with their replies, the wrong one marked, and what was expected in its place.
pub fn evidence(run: &Run, violation: &Violation) -> String {
    let Violation { step, expected, actual, reason, .. } = violation;
    if run.failed_start.is_some() {
        return format!("  {}\n     why: {reason}", run.script.setup);
    }
    let Excerpt { script, transcript, traffic, wrong, left_out } = Excerpt::of(run, *step);
    let mut lines: Vec<String> =
        transcript.beside(&script).lines().map(|line| format!("  {line}")).collect();
    // The first line is the cluster's.
    lines[wrong + 1].replace_range(..1, ">");
    if left_out > 0 {
        lines.insert(1, format!("  # {left_out} steps are left out here; the replay has them"));
    }
    let room = SHARED_LINES.saturating_sub(lines.len() + run.output.excerpt(SHOWN_OUTPUT).len());
    lines.push(format!("expected: {expected}\n  actual: {actual}"));
    // An `expect` is its own reason.
    if violation.symptom != Symptom::Unexpected {
        lines.push(format!("     why: {reason}"));
    }
    lines.extend(run.transcript.shares(&run.script, *step).map(|shares| shares.to_string()));
    if let (Some(whole), Some(shown)) = (&run.traffic, traffic) {
        let calls = messages::calls(&script, &shown, room.max(1));
        let plain = if calls.is_empty() { "No node called another." } else { "" };
        let sentence = messages::what_became_of_it(whole, violation).unwrap_or(plain.into());
        lines.push(format!("messages: {sentence}").trim_end().into());
        lines.extend(calls.iter().take(room).map(|call| format!("  {call}")));
    }
    lines.join("\n")
}

/// For the band in a diagram.
pub fn expected_and_actual(violation: &Violation) -> String {
    format!("expected: {}\nactual: {}", violation.expected, violation.actual)
}

/// Every line is marked, so that nothing a submission prints can pass for the grader's words.
pub fn output_excerpt(output: &Output) -> String {
    let lines = output.excerpt(SHOWN_OUTPUT);
    let heading = if output.has_panic() { "where it panicked" } else { "its last output" };
    if lines.is_empty() {
        String::new()
    } else {
        format!("\n{heading}:\n  | {}", lines.join("\n  | "))
    }
}
