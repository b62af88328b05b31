//! The lab: a page on which a person makes calls, and delivers or drops each message between nodes.
//!
//! A node gives up on a peer after 2 s, so a message cannot really wait while someone thinks. The
//! lab's whole state is therefore a script, which the page keeps. For each click the server plays
//! it from the start on a new cluster, takes a snapshot, and ends that cluster. After
//! `hold; put k v at 0 &` with W = 2, the snapshot has an open put and a held message. A click on
//! that message adds `deliver request 0 to 1`, and stepping back is playing one step fewer.
//!
//! | file | job |
//! |---|---|
//! | `server`, `page/` | the HTTP routes with their guards, and the page |
//! | `bounds` | which scripts the lab plays |
//! | `snapshot` | playing steps on a new cluster, and looking at it |
//! | `view`, `warnings` | what the page is told about a snapshot |

mod bounds;
mod server;
mod snapshot;
mod view;
mod warnings;

use std::time::Duration;

use mydynamo::unstable::decode;
use tokio::{
    sync::{MappedMutexGuard, Mutex, MutexGuard},
    time::timeout,
};

pub use server::serve;

use crate::{
    grading::{
        grade::{Examiner, NoCluster, Replay, Submission, meet},
        judge::Staleness,
        report::{output_excerpt, steps_in},
        rubric::{as_one_script, sections},
    },
    script::Script,
};
use snapshot::Snapshot;

const LONGEST_PLAY: Duration = Duration::from_secs(60);

/// A scenario's name, and its steps or why they cannot be played.
type Choice = (String, Result<Replay, String>);

pub struct Lab {
    submission: Submission,
    /// Those that the assignment allows.
    staleness: Vec<Staleness>,
    /// The steps that the page opens with.
    opening: Option<Script>,
    /// Known once the submission has started. Its lock lets one cluster run at a time.
    examiner: Mutex<Option<Examiner>>,
}

impl Lab {
    pub fn new(
        submission: Submission,
        staleness: Vec<Staleness>,
        opening: Option<Script>,
    ) -> Result<Lab, String> {
        let lab = Lab { submission, staleness, opening, examiner: Mutex::new(None) };
        lab.opening.as_ref().map(|script| lab.replay_of(script)).transpose()?;
        Ok(lab)
    }

    /// The command, as the page shows it, unless it starts our own node.
    fn subject(&self) -> Option<String> {
        let words: Vec<_> =
            self.submission.command.iter().map(|word| word.to_string_lossy()).collect();
        (!self.submission.is_ours).then(|| words.join(" "))
    }

    fn replay_of(&self, script: &Script) -> Result<Replay, String> {
        let replay = Replay::new(script, &self.staleness, self.submission.is_ours)?;
        bounds::check_script(&replay.script)?;
        Ok(replay)
    }

    /// The scripts in what was pasted or in a file.
    fn open(&self, bytes: &[u8]) -> Result<Vec<Choice>, String> {
        let text = steps_in(&decode(bytes))?;
        bounds::check_text(&text)?;
        if let Some(script) = as_one_script(text.as_bytes()) {
            return Ok(vec![(String::new(), self.replay_of(&script))]);
        }
        let replay = |script: Script| self.replay_of(&script.without_endless_waits());
        let sections = sections("", text.as_bytes()).into_iter();
        Ok(sections.map(|own| (own.name.clone(), own.script().and_then(replay))).collect())
    }

    /// Builds the submission and tries it out, the first time. A failure is not remembered, so that
    /// a student can mend the program and try again.
    async fn examiner(&self) -> Result<MappedMutexGuard<'_, Examiner>, NoCluster> {
        let mut known = self.examiner.lock().await;
        let examiner = match known.take() {
            Some(examiner) => examiner,
            None => meet(&self.submission).await?,
        };
        Ok(MutexGuard::map(known, |known| known.insert(examiner)))
    }

    /// Plays the first steps, and returns all of them with the nodes' real numbers. An error is in
    /// words for the page.
    async fn play(&self, replay: &Replay, count: usize) -> Result<(Replay, Snapshot), String> {
        let examiner = self.examiner().await.map_err(explain)?;
        let replay = replay.with_real_numbers(&examiner).await.map_err(explain)?;
        let too_long = |_| format!("The steps took over {LONGEST_PLAY:?}, so the lab ended them.");
        let beginning = replay.beginning(count);
        let taken = timeout(LONGEST_PLAY, Snapshot::take(&examiner, &beginning)).await;
        Ok((replay, taken.map_err(too_long)?.map_err(explain)?))
    }
}

fn explain(failure: NoCluster) -> String {
    match failure {
        NoCluster::DidNotBuild(cause, output) | NoCluster::DidNotStart(cause, output) => {
            format!("The nodes did not start: {cause}.{}", output_excerpt(&output))
        }
        NoCluster::Trouble(cause) => format!("The lab could not play the steps: {cause}."),
    }
}
