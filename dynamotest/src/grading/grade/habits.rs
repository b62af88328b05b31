//! Finding out, on clusters that are thrown away, how a submission must be started and called.

use std::time::Duration;

use futures::future::try_join_all;
use mydynamo::Error;
use tokio::time::{Instant, sleep, timeout};

use super::{
    examiner::{Examined, Examiner},
    go_assignment,
    launch::Launched,
    pace::Pace,
    submission::{NoCluster, Submission},
    workplace::{Workplace, run_to_end},
};
use crate::{
    grading::{
        judge::{Reading, Run, Staleness, abilities},
        rubric::{Ability, Edition},
    },
    play::{Manners, Played, Probe, Protocol, Reply, Request, Sockets, answers_http, is_our_node},
    scratch::Scratch,
    script::{Script, Setup},
};

/// The delays that are tried for a launcher that sends the preference lists after it listens.
const SETTLE_TIMES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(4)];

const IDENTIFYING_TIME: Duration = Duration::from_secs(2);

const START_TRIES: usize = 3;

/// The exit code of a shell that does not find a program.
const COMMAND_NOT_FOUND: i32 = 127;

/// Tells the staleness rules apart, and needs no call between nodes. The context of `d` is less than
/// the clock of `c`, but its new clock is not, so only the lenient rule takes it.
pub const STALENESS_SCRIPT: &str = "cluster nodes=4; put k s at 2 blind; put k a at 0 blind; \
    put k c at 0 over s; put k d at 0 over a; get k at 0; put k e at 0 blind";

/// Builds the submission, if that is asked for, and tries it out.
pub async fn meet(submission: &Submission) -> Result<Examiner, NoCluster> {
    let submission = &build(submission.clone()).await?;
    demand_installed(&submission.workplace, &submission.command[0].to_string_lossy()).await?;
    let (launched, protocol) = first_start(submission).await?;
    let pace = Pace { start: launched.started.elapsed(), ..Pace::default() };
    let footprint = launched.memory();
    let asked = timeout(IDENTIFYING_TIME, is_our_node(&launched.addresses[2])).await;
    launched.finish().await;

    let is_bridge = submission.edition() == Edition::Original;
    let is_our_node = submission.is_ours || asked == Ok(true);
    let manners = Manners { is_our_node, ..Manners::new(protocol, submission.call_timeout) };
    let manners =
        Manners { probe: Probe::HeldKey, is_bridge, keeps_connections: is_bridge, ..manners };
    let mut examiner = Examiner {
        submission: submission.clone(),
        manners,
        reading: Reading::new(submission.edition(), Staleness::Vector),
        pace: pace.into(),
        footprint,
        follows_its_list: Default::default(),
    };
    learn_habits(&mut examiner).await.map_err(NoCluster::Trouble)?;
    Ok(examiner)
}

/// A start can fail through no fault of the submission, as when another program takes its port.
async fn first_start(submission: &Submission) -> Result<(Launched, Protocol), NoCluster> {
    let (began, mut tries) = (Instant::now(), 0);
    loop {
        let failure =
            match Launched::start(submission, &Setup::new(3, 1, 1), submission.start_timeout).await
            {
                Ok(mut launched) => match first_contact(submission, &mut launched).await {
                    Ok(protocol) => return Ok((launched, protocol)),
                    Err(cause) => launched.did_not_start(cause).await,
                },
                Err(failure) => failure,
            };
        tries += 1;
        if tries == START_TRIES || tries > 1 && began.elapsed() > submission.start_timeout {
            return Err(failure);
        }
    }
}

async fn build(submission: Submission) -> Result<Submission, NoCluster> {
    let Submission { workplace, build_timeout, .. } = &submission;
    if let Some(line) = &submission.build {
        let mut command = workplace.command("sh");
        command.args(["-c", line]);
        if let Err(failure) = run_to_end("the build", command, *build_timeout).await {
            if failure.code == Some(COMMAND_NOT_FOUND) {
                let program = line.split_whitespace().find(|word| !word.contains('='));
                demand_installed(workplace, program.unwrap_or_default()).await?;
            }
            return Err(failure.into());
        }
    }
    let Some(folder) = &submission.go_assignment else { return Ok(submission) };
    let scratch = Scratch::new()
        .map_err(|error| NoCluster::Trouble(format!("no temporary folder: {error}")))?;
    let bridge = go_assignment::build(folder, scratch.path(), workplace, *build_timeout).await?;
    // It runs there too, so that no file that it writes can land among the student's.
    let workplace = Workplace { folder: Some(scratch.path().into()), ..workplace.clone() };
    let (command, protocol) = (vec![bridge.into()], Some(Protocol::Http));
    Ok(Submission { command, workplace, protocol, _scratch: Some(scratch.into()), ..submission })
}

/// A program that is named without a path is the machine's. If it is missing, no student is to blame.
async fn demand_installed(workplace: &Workplace, program: &str) -> Result<(), NoCluster> {
    let is_name = program.chars().all(|sign| sign.is_alphanumeric() || "_-+.".contains(sign));
    let mut search = workplace.command("sh");
    search.args(["-c", "command -v \"$0\"", program]);
    if is_name && run_to_end("the search", search, Duration::from_secs(60)).await.is_err() {
        return Err(NoCluster::Trouble(format!(
            "`{program}` is not installed, or not on the PATH"
        )));
    }
    Ok(())
}

/// Waits for a first answer, and returns the protocol in which it came.
async fn first_contact(
    submission: &Submission,
    launched: &mut Launched,
) -> Result<Protocol, String> {
    let (addresses, patience) = (launched.addresses.clone(), submission.call_timeout);
    // Each protocol asks a node of its own, which the other's bytes cannot have confused.
    let speaks = |protocol: Protocol| {
        let (node, addresses) = (protocol as usize, &addresses);
        async move {
            let world = Sockets::to(addresses, Manners::new(protocol, patience));
            let is_answered = submission.protocol.is_none_or(|given| given == protocol)
                && (protocol == Protocol::Http
                    && timeout(patience, answers_http(&addresses[node])).await == Ok(true)
                    || world.answers(node, Request::put("k", "v")).await
                    || world.answers(node, Request::get("k")).await);
            is_answered.then_some(protocol)
        }
    };
    let either = || async {
        let (tarpc, http) = (speaks(Protocol::Tarpc), speaks(Protocol::Http));
        tokio::pin!(tarpc, http);
        tokio::select! {
            found = &mut tarpc => match found {
                Some(protocol) => Some(protocol),
                None => http.await,
            },
            // A node that speaks both is graded in the assignment's own protocol.
            found = &mut http => match found {
                Some(protocol) => timeout(Duration::from_millis(300), tarpc).await.ok().flatten().or(Some(protocol)),
                None => tarpc.await,
            },
        }
    };
    let mut attempts = 0;
    loop {
        let once = || async { Some(either().await) };
        if let Some(protocol) = launched.wait_until("a node answered a call", once).await? {
            return Ok(protocol);
        }
        attempts += 1;
        if launched.is_over() || launched.has_panicked() && attempts > 1 {
            return Err("the program panicked or ended before a node answered a call".into());
        } else if launched.started.elapsed() > submission.start_timeout {
            return Err(format!(
                "{:?} passed before a node answered a call",
                submission.start_timeout
            ));
        }
        sleep(Duration::from_millis(100)).await;
    }
}

async fn learn_habits(examiner: &mut Examiner) -> Examined<()> {
    let settle = settle_time(examiner).await?;
    examiner.pace.lock().settle = settle;
    let (probe, crash_blocks, staleness) =
        tokio::try_join!(probe(examiner), crash_blocks(examiner), staleness(examiner))?;
    examiner.reading.staleness = staleness;
    examiner.manners = Manners { probe, crash_blocks, ..examiner.manners };

    examiner.manners.keeps_connections |= keeps_connections(examiner).await?;

    let script = "cluster nodes=2; put k v at 1; crash 1; get k at 1; recover 1; get k at 1";
    let run = try_out(examiner, script, examiner.pace()).await?;
    examiner.pace.lock().uses_recover = has_recovered(&run);
    Ok(())
}

/// Whether an HTTP server may be called on connections that stay open. That saves thousands of them,
/// but some servers then serve nobody else, and some hold each reply back for 40 ms.
async fn keeps_connections(examiner: &Examiner) -> Examined<bool> {
    if examiner.manners.protocol != Protocol::Http || examiner.manners.is_bridge {
        return Ok(false);
    }
    let rounds = "get k at 0 &; get k at 0 &; wait; get k at 1;".repeat(5);
    let script: Script = format!("cluster nodes=2 r=2 w=2; put k v at 0; {rounds}").parse()?;
    let median_time = async |keeps_connections| {
        let manners = Manners { keeps_connections, ..examiner.impatient() };
        let run = examiner.play_as_planned(script.clone(), examiner.pace(), manners).await?;
        let mut times: Vec<_> =
            run.transcript.0.iter().map(|call| call.ended - call.began).collect();
        times.sort_unstable();
        Examined::Ok(times.get(times.len() / 2).copied().filter(|_| !run.is_silent()))
    };
    let (kept, closed) = tokio::try_join!(median_time(true), median_time(false))?;
    Ok(kept.zip(closed).is_some_and(|(kept, closed)| kept < 2 * closed + Duration::from_millis(10)))
}

/// Whether `recover` has answered, and the node after it has its value. Nothing else counts here:
/// any other mistake would make every crash be sat out.
fn has_recovered(run: &Run) -> bool {
    let calls = &run.transcript.0;
    calls.iter().any(|played| played.request == Request::Recover && played.reply.is_ok())
        && calls.last().is_some_and(|get| returns(get, "v"))
}

fn returns(get: &Played, value: &str) -> bool {
    matches!(&get.reply, Ok(Reply::Read(read)) if read.entries.iter().any(|entry| entry.value == value))
}

/// Which of the two right rules the submission follows. A node that takes the blind put too, and
/// shows no `d`, may just answer ok to everything.
async fn staleness(examiner: &Examiner) -> Examined<Staleness> {
    let run = try_out_fairly(examiner, STALENESS_SCRIPT).await?;
    let [.., put, get, blind] = &run.transcript.0[..] else { return Ok(Staleness::Vector) };
    let is_lenient = put.reply.is_ok() && (returns(get, "d") || blind.reply == Err(Error::Stale));
    Ok(if is_lenient { Staleness::Lenient } else { Staleness::Vector })
}

/// What this shows holds for the whole grading, so a busy machine must not decide it.
async fn try_out_fairly(examiner: &Examiner, script: &str) -> Examined<Run> {
    let script = examiner.prepare(&script.parse()?);
    let run = examiner.play(&script, examiner.pace(), examiner.manners).await?;
    if run.failed_start.is_some() || run.was_starved {
        return examiner.play_again(&script, Run::is_silent).await;
    }
    Ok(run)
}

async fn try_out(examiner: &Examiner, script: &str, pace: Pace) -> Examined<Run> {
    let script: Script = script.parse()?;
    let run = examiner.play_as_planned(script, pace, examiner.manners).await?;
    examiner.pace.lock().learn(&run);
    Ok(run)
}

/// A node without its preference list can send nothing. If values move only after a wait, then
/// every cluster gets that wait.
async fn settle_time(examiner: &Examiner) -> Examined<Duration> {
    let moves_values = |settle: Duration| async move {
        // The last node gets its list last. One way may be unwritten or wrong, so both are tried.
        let scripts = [
            "cluster nodes=3 w=2; put k v at 2; get k at 2; get k at 0",
            "cluster nodes=3; put k v at 2; gossip 2; get k at 2; get k at 0",
        ];
        let pace = Pace { settle, ..examiner.pace() };
        let runs = try_join_all(scripts.map(|script| try_out(examiner, script, pace))).await?;
        Examined::Ok(runs.iter().any(|run| abilities(run).contains(&Ability::MovesValues)))
    };
    if moves_values(Duration::ZERO).await? {
        return Ok(Duration::ZERO);
    }
    let results = try_join_all(SETTLE_TIMES.map(moves_values)).await?;
    let enough = SETTLE_TIMES.into_iter().zip(results).find(|(_, has_moved)| *has_moved);
    Ok(enough.map_or(Duration::ZERO, |(settle, _)| settle))
}

async fn probe(examiner: &Examiner) -> Examined<Probe> {
    // The second get finds out whether the first has left a lock behind.
    let script = "cluster nodes=2 r=2; get k at 0; get k at 1; get k at 0";
    let run = try_out_fairly(examiner, script).await?;
    Ok(if run.is_silent() { Probe::HeldKey } else { Probe::MissingKey })
}

/// On a busy machine any reply can be late, so a second and longer crash must show the same.
async fn crash_blocks(examiner: &Examiner) -> Examined<bool> {
    if examiner.manners.is_bridge {
        return Ok(false);
    }
    for seconds in [1, 3] {
        let script = format!("cluster nodes=2; crash 1 for {seconds}s");
        let length = Duration::from_secs(seconds);
        let took = time_of_the_reply(examiner, &script, length).await?;
        if took.is_none_or(|took| took <= length.mul_f64(0.9)) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Of a script's one call, which may sleep for `length`. A busy machine can spoil a start or a call,
/// and a blocking Crash that goes unnoticed would make every scenario sit its crashes out.
async fn time_of_the_reply(
    examiner: &Examiner,
    script: &str,
    length: Duration,
) -> Examined<Option<Duration>> {
    let manners = Manners { timeout: examiner.manners.timeout + length, ..examiner.manners };
    for _ in 0..2 {
        let run = examiner.play_as_planned(script.parse()?, examiner.pace(), manners).await?;
        if let Some(played) = run.transcript.0.first().filter(|played| !played.is_unanswered()) {
            return Ok(played.reply.is_ok().then(|| played.ended - played.began));
        }
    }
    Ok(None)
}
