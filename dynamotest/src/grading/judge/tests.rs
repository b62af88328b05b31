//! The judge, on histories that are written out.

use std::{sync::Arc, time::Duration};

use futures::future::BoxFuture;
use mydynamo::{Entry, Error, GetReply, PutReply, Result};

use super::{Run, Staleness};
use crate::{
    play::{Reply, Request, World, play},
    script::{Expected, Fault, Script},
};

/// Gives each step the reply that stands after its `#`.
struct Canned(Vec<String>);

impl World for Canned {
    fn call(&self, step: usize, _: usize, request: Request) -> BoxFuture<'_, Result<Reply>> {
        let entry = |text: &str| {
            let Expected { value, clock } = text.trim().into();
            clock.map(|context| Entry { value, context })
        };
        let reply = match (self.0[step].as_str(), request) {
            ("stale", _) => Err(Error::Stale),
            ("crashed", _) => Err(Error::Crashed),
            (clock, Request::Write { .. }) => Ok(Reply::Written(PutReply {
                context: clock.parse().unwrap(),
                acks: 0,
                required: 0,
            })),
            (entries, Request::Get { .. }) => {
                let entries = entries.split('+').filter_map(entry).collect();
                Ok(Reply::Read(GetReply {
                    entries,
                    context: Default::default(),
                    acks: 0,
                    required: 0,
                }))
            }
            _ => Ok(Reply::Done),
        };
        Box::pin(async move {
            tokio::time::sleep(Duration::from_millis(1)).await;
            reply
        })
    }

    fn fault<'a>(&'a self, _: &'a Fault) -> BoxFuture<'a, Result<()>> {
        unreachable!("the grader's scripts have no faults")
    }

    fn is_fatal(&self, _: &Error) -> bool {
        false
    }
}

/// The rule that the history breaks, or nothing.
async fn broken_rule(history: &str, staleness: Staleness) -> String {
    let script: Script = history.parse().unwrap();
    let replies =
        history.lines().map(|line| line.split_once('#').unwrap_or_default().1.trim().into());
    let transcript = play(&script, Arc::new(Canned(replies.collect()))).await.unwrap();
    Run::new(script, transcript)
        .verdict(staleness)
        .err()
        .map(|wrong| wrong.reason)
        .unwrap_or_default()
}

const SIBLINGS: &str = "put k a at 0 blind # x:1\nput k b at 1 blind # y:1\n";

#[tokio::test(start_paused = true)]
async fn every_right_reading_is_accepted() {
    let crossed = format!(
        "{SIBLINGS}put k c at 0 over b # x:1,y:1\nput k d at 1 over a # x:1,y:1\ngossip 1\n"
    );
    let race = "gossip 0 &\nput k a at 0 & # x:1\nwait\nget k at 1 #";
    for history in [
        format!("{SIBLINGS}gossip 1\nget k at 0 # b {{y:1}} + a {{x:1}}"),
        format!("{crossed}get k at 0 # c {{x:1,y:1}}"),
        format!("{crossed}get k at 0 # d {{x:1,y:1}}"),
        format!("{crossed}get k at 0 # c {{x:1,y:1}} + d {{x:1,y:1}}"),
        race.to_owned(),
        format!("{race} a {{x:1}}"),
    ] {
        assert_eq!(broken_rule(&history, Staleness::Vector).await, "", "{history}");
    }
}

#[tokio::test(start_paused = true)]
async fn each_staleness_rule_refuses_the_other() {
    for (reply, right, wrong) in [
        ("stale", Staleness::Vector, Staleness::Lenient),
        ("y:1", Staleness::Lenient, Staleness::Vector),
    ] {
        let history = format!("put k a at 0 # x:1\ngossip 0\nput k b at 1 blind # {reply}");
        assert_eq!(broken_rule(&history, right).await, "");
        assert!(broken_rule(&history, wrong).await.contains("stale exactly if"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_wrong_reply_gets_the_rule_that_it_breaks() {
    for (last, rule) in [
        ("put k c at 2 blind # x:1", "counter of the node that was called"),
        ("put k c at 0 over a # x:3", "increased by one"),
        ("get k at 0 # a {x:1} + a {x:1}", "came twice"),
        ("get k at 0 # a {x:2}", "keeps the clock of its put"),
        ("get k at 0 # a {x:1} + b {y:1}", "should not be on node 0,"),
        ("get k at 2 # z {x:1}", "No node should hold z"),
        ("gossip 1\nget k at 0 # a {x:1}", "a gossip at node 1"),
        ("put k c at 0 over a # x:2\nget k at 0 # a {x:1} + c {x:2}", "has been replaced"),
        ("put k c at 1 over a b # x:1,y:2\ngossip 1\nget k at 0 # a {x:1}", "a gossip at node 1"),
        ("crash 0\nget k at 0 # a {x:1}", "the Crashed error"),
        ("gossip 0 # crashed", "A node that is up"),
        ("crash 0 for 2s\nwait for 0", "ends by itself"),
        ("crash 0 for 2s\nwait for 0 # crashed", "ends by itself"),
        ("put k c at 0 over a & # x:2\nput k d at 0 over a & # x:2", "atomic"),
    ] {
        let found = broken_rule(&format!("{SIBLINGS}{last}"), Staleness::Vector).await;
        assert!(found.contains(rule), "{last}: {found}");
    }
}
