//! Grades part two on nodes that call each other over sockets. With `--serve QUIRK,QUIRK FILE`, this
//! program is such a node. The tests that are ignored are the long form.

mod node;
mod quirks;
#[path = "../tiers/mod.rs"]
mod tiers;

use std::{
    env, fs,
    process::{Command, ExitCode},
};

use clap::ValueEnum;
use libtest_mimic::Arguments;
use quirks::{MISTAKES, Mistake, Quirk, RIGHT};
use tiers::Tier::{All, Everyday, Long};

const DYNAMOTEST: &str = env!("CARGO_BIN_EXE_dynamotest");

fn main() -> ExitCode {
    if let [_, flag, names, path] = &env::args().collect::<Vec<_>>()[..]
        && flag == "--serve"
    {
        let quirks = names.split(',').map(|name| Quirk::from_str(name, false).unwrap()).collect();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(node::serve(quirks, mydynamo::Config::load(path).unwrap()));
    }
    let mut trials = vec![
        Everyday
            .trial("a_script_shows_a_submissions_messages", a_script_shows_a_submissions_messages),
        Everyday.trial("every_order_is_tried", every_order_is_tried),
        All.trial(
            "a_failure_of_part_one_shows_the_messages",
            a_failure_of_part_one_shows_the_messages,
        ),
        All.trial("a_forced_race_fails_every_replay", a_forced_race_fails_every_replay),
        All.trial(
            "a_peer_that_never_reads_has_acknowledged_nothing",
            a_peer_that_never_reads_has_acknowledged_nothing,
        ),
        All.trial("one_acknowledgement_is_enough", one_acknowledgement_is_enough),
        Long.trial("a_failing_order_is_shrunk_and_replays", a_failing_order_is_shrunk_and_replays),
    ];
    for quirks in RIGHT {
        trials.push(Long.trial(&format!("accepts::{}", names(quirks)), || accepts(quirks)));
    }
    for mistake in MISTAKES {
        trials.push(Long.trial(&format!("catches::{}", names(mistake.0)), || catches(mistake)));
    }
    let mut arguments = Arguments::from_args();
    // Much of a grading is spent waiting for silent peers.
    arguments.test_threads.get_or_insert(4);
    libtest_mimic::run(&arguments, trials).exit_code()
}

fn names(quirks: &[Quirk]) -> String {
    quirks.iter().map(|quirk| format!("{quirk:?}")).collect::<Vec<_>>().join(",")
}

/// The exit code and what was printed.
fn dynamotest(arguments: &[&str], quirks: &[Quirk]) -> (i32, String) {
    let mut command = Command::new(DYNAMOTEST);
    command.args(arguments).arg("--").arg(env::current_exe().unwrap());
    let output = command.args(["--serve", &names(quirks)]).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8(output.stdout).unwrap())
}

fn grade(flags: &[&str], quirks: &[Quirk]) -> (i32, String) {
    dynamotest(&[&["grade"], flags].concat(), quirks)
}

/// The steps of a report's replay command, or the file that holds them.
fn replay_of(report: &str) -> &str {
    let (_, command) = report.split_once("--replay ").expect(report);
    command.split_once(" -- ").unwrap().0.trim_matches('\'')
}

fn accepts(quirks: &[Quirk]) {
    let (code, report) = grade(&["--network"], quirks);
    assert!(code == 0 && report.contains("Score: 100 / 100"), "{report}");
}

fn catches(Mistake(quirks, rule, cost, words): &Mistake) {
    let flags = ["--network", "--points", "120", "--named-only", "--order-time", "0s"];
    // On a busy machine a flood needs longer than a call may take to reach the relay's limit.
    let patience = if quirks.contains(&Quirk::Floods) { "60s" } else { "5s" };
    let (_, report) = grade(&[&flags[..], &["--call-timeout", patience]].concat(), quirks);
    let score = format!("Score: {} / 120", 120.0 - cost);
    assert!(report.contains(&score) && report.contains(words), "{report}");
    assert!(report.matches("FAILED").count() == 1, "{report}");
    assert!(report.contains(&format!("(`{rule}`, item 6)")), "{report}");
    assert!(report.lines().take_while(|line| !line.is_empty()).count() <= 40, "{report}");
    assert_eq!(grade(&["--replay", replay_of(&report)], quirks).0, 1, "{report}");

    let (code, report) = grade(&["--named-only"], quirks);
    assert!(code == 0, "without --network: {report}");
}

fn a_failure_of_part_one_shows_the_messages() {
    let only = ["--only", "gossip_reaches_every_node"];
    let (_, shown) = grade(&only, &[Quirk::GossipSkipsTheLastNode]);
    assert!(shown.contains(" never called node ") && shown.contains("method 7 with "), "{shown}");
    // Nothing is claimed about messages that go past the relays, and the score is the same.
    for quirk in [Quirk::RefusesItsList, Quirk::IgnoresItsList] {
        let (_, report) = grade(&only, &[Quirk::GossipSkipsTheLastNode, quirk]);
        assert!(report.contains("Score: 0 / 100") && shown.contains("Score: 0 / 100"), "{report}");
        assert!(report.contains("never arrives") && !report.contains("messages:"), "{report}");
    }
}

fn a_script_shows_a_submissions_messages() {
    let folder = tempfile::tempdir().unwrap();
    let [script, diagram] =
        ["a.dyn", "a.svg"].map(|name| folder.path().join(name).display().to_string());
    let steps =
        "cluster nodes=3 w=2; lose reply 1 to 0; put cart milk at 0; get cart at 2; expect milk";
    fs::write(&script, steps).unwrap();
    let run = ["run", &script, "--trace", "--diagram", &diagram];
    let (code, trace) = dynamotest(&run, &[Quirk::KeepsConnections]);
    for line in ["node 0 -> node 1: method 7 with milk", "node 1 -x node 0: reply (lost)"] {
        assert!(code == 0 && trace.contains(line), "{trace}");
    }
    assert!(fs::read_to_string(&diagram).unwrap().contains("method 7 with milk"));

    fs::write(&script, "hold; put k v at 0; drop request 1 to 0").unwrap();
    let (_, played) = dynamotest(&run, &[Quirk::Plain]);
    assert!(played.contains("`drop request 1 to 0` found no such message"), "{played}");

    let (code, trace) = dynamotest(&run, &[Quirk::RefusesItsList]);
    assert!(code == 1 && trace.contains("FAILED: node 0 answered send_preference_list"), "{trace}");
}

fn a_forced_race_fails_every_replay() {
    let quirks = [Quirk::AckClearsEverything];
    let (_, report) = grade(&["--network", "--only", "gossips_reply_is_held"], &quirks);
    // `run` plays the steps once, where a replay would try a race several times.
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, format!("{}; expect b*8KiB", replay_of(&report))).unwrap();
    for _ in 0..20 {
        let (code, played) = dynamotest(&["run", file.path().to_str().unwrap()], &quirks);
        assert!(code == 1 && played.contains("expected: b*8KiB"), "{played}");
    }
}

fn a_peer_that_never_reads_has_acknowledged_nothing() {
    let steps = "cluster nodes=2 w=2 relays=on; put k v*8KiB at 0; gossip 0; get k at 1";
    let (code, report) = grade(&["--replay", steps], &[Quirk::NeverAnswersPeers]);
    assert!(code == 1 && report.contains("> get k at 1"), "{report}");
    assert!(report.contains("Node 0 sent v*8KiB to node 1, which never answered."), "{report}");
}

fn one_acknowledgement_is_enough() {
    // The put and the gossip both send the value, and only the second reply is lost.
    let steps = "cluster nodes=2 w=2; hold; put k v*8KiB at 0 &; gossip 0 &; deliver request 0 to 1; \
                 deliver request 0 to 1; deliver reply 1 to 0; drop reply 1 to 0; release; wait; gossip 0";
    let (code, report) = grade(&["--replay", steps], &[Quirk::Plain]);
    assert_eq!(code, 0, "{report}");
}

const ONE_SEARCH: &[&str] =
    &["--network", "--only", "every_order_of_an_overwrite_and", "--order-time", "5m"];

fn every_order_is_tried() {
    // The gossip calls two peers in turn. If the put comes first, or at one of the 5 places around
    // those 4 messages, that makes 6 orders. Losing a request saves its reply and losing a reply
    // does not, so each of the two peers adds 5 + 6 more.
    let (code, report) = grade(ONE_SEARCH, &[Quirk::KeepsConnections]);
    assert!(code == 0 && report.contains("tried 28 orders, and that was all"), "{report}");
}

fn a_failing_order_is_shrunk_and_replays() {
    // The scenario itself loses no message.
    let quirks = [Quirk::TakesABrokenConnectionForAnAck];
    // However busy the machine is, the shrinking runs to its end.
    let (code, report) = grade(&[ONE_SEARCH, &["--shrink-time", "20m"]].concat(), &quirks);
    // Orders are tried side by side, and a lost request and a lost reply both show the mistake.
    let has_a_loss = report.contains("drop request") || report.contains("drop reply");
    assert!(code == 1 && has_a_loss && report.contains("more were left"), "{report}");
    assert!(replay_of(&report).matches("; ").count() <= 9, "{report}");
    assert_eq!(grade(&["--replay", replay_of(&report)], &quirks).0, 1, "{report}");
}
