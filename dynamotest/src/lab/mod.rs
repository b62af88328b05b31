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
//! | `view` | what the page is told about a snapshot |

mod bounds;
mod server;
mod snapshot;
mod view;

use std::time::Duration;

use tokio::{sync::Mutex, time::timeout};

pub use bounds::check_script;
pub use server::serve;

use crate::{
    grading::{
        grade::{Examiner, NoCluster, Submission, meet},
        report::output_excerpt,
    },
    script::Script,
};
use snapshot::Snapshot;

const LONGEST_PLAY: Duration = Duration::from_secs(60);

pub struct Lab {
    submission: Submission,
    /// The command, as the page shows it, unless it starts our own node.
    subject: Option<String>,
    /// The steps that the page opens with.
    replay: Option<Script>,
    /// Known once the submission has started. Its lock lets one cluster run at a time.
    examiner: Mutex<Option<Examiner>>,
}

impl Lab {
    pub fn new(submission: Submission, subject: Option<String>, replay: Option<Script>) -> Lab {
        Lab { submission, subject, replay, examiner: Mutex::new(None) }
    }

    /// An error is in words for the page.
    async fn play(&self, script: &Script) -> Result<Snapshot, String> {
        let mut known = self.examiner.lock().await;
        // A failure is not remembered, so that a student can mend the program and try again.
        let examiner = match &mut *known {
            Some(examiner) => examiner,
            None => known.insert(meet(&self.submission).await.map_err(explain)?),
        };
        let too_long = |_| format!("The steps took over {LONGEST_PLAY:?}, so the lab ended them.");
        let taken = timeout(LONGEST_PLAY, Snapshot::take(examiner, script)).await;
        let mut snapshot = taken.map_err(too_long)?.map_err(explain)?;
        if self.subject.is_none() {
            snapshot.hide_method_numbers();
        }
        Ok(snapshot)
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
