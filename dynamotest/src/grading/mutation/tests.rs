use std::path::Path;

use super::{mutants::Mutant, *};
use crate::grading::{judge::Staleness, rubric::Rule};

fn standard() -> Standard {
    Standard {
        staleness: Staleness::BOTH.into(),
        has_network: true,
        has_remote: true,
        has_ring: true,
    }
}

fn of_folder(folder: &str, standard: &Standard) -> Exposure {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    expose(Handin::read(&path, standard), standard, &Rule::all().collect())
}

fn of_text(text: &str) -> Exposure {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    expose(Handin::read(file.path(), &standard()), &standard(), &Rule::all().collect())
}

fn missed(exposure: &Exposure) -> Vec<Mutant> {
    exposure.mutants.iter().filter(|(_, by)| by.is_none()).map(|(mutant, _)| *mutant).collect()
}

fn objections(exposure: &Exposure) -> Vec<&str> {
    exposure.scenarios.iter().filter_map(|own| own.objection.as_deref()).collect()
}

#[test]
fn the_solution_exposes_a_mutant_of_every_rule_under_either_staleness_rule() {
    Rule::all().for_each(|rule| assert!(mutants_of(rule).next().is_some(), "{rule:?}"));
    for staleness in [Staleness::BOTH.into(), vec![Staleness::Lenient]] {
        let exposure =
            of_folder("assignment/solution/scenarios", &Standard { staleness, ..standard() });
        assert_eq!((objections(&exposure), missed(&exposure)), (vec![], vec![]));
    }
}

#[test]
fn our_public_scenarios_are_sound_and_leave_mutants_of_each_part() {
    let rubric = of_folder("assignment/rubric", &standard());
    let is_unsound = |objection: &&str| objection.contains("right node");
    assert_eq!(objections(&rubric).into_iter().filter(is_unsound).collect::<Vec<_>>(), [""; 0]);
    let mut left = missed(&rubric);
    for folder in ["scripts", "assignment/guide", "assignment/starter"] {
        let also_missed = missed(&of_folder(folder, &standard()));
        left.retain(|mutant| also_missed.contains(mutant));
    }
    // Those of stage 2 count at every checkpoint.
    for stage in [2, 7] {
        assert!(
            left.iter().any(|mutant| mutant.rule().facts().stage == stage),
            "{stage}: {left:?}"
        );
    }
}

#[test]
fn a_scenario_that_some_right_node_fails_exposes_nothing() {
    let twins = "put k a at 0 blind; put k b at 1 blind; put k c at 0 over b; put k d at 1 over a; gossip 0; get k at 1";
    let race = "put k a at 0 blind &; put k b at 0 blind &; wait; get k at 0";
    for (steps, unsound, words, sound) in [
        ("put k a at 0; get k at 1", "a", "a right node fails", "nothing"),
        ("put k a at 0; gossip 0; put k b at 1 blind", "stale", "vector_lenient", "stale | ok"),
        (twins, "c, d", "equal clocks", "c | d | c, d"),
        (race, "a", "another order", "a | b"),
        ("crash 1 for 2s; wait 1600ms; get k at 1", "crashed", "0.5 s early", "crashed | nothing"),
        ("crash 1 for 2s; wait 2900ms; get k at 1", "nothing", "1 s late", "crashed | nothing"),
        ("crash 1; crash 1", "crashed", "while it is crashed", "crashed | ok"),
        (
            "put k a at 0; lose request 0 to 1; gossip 0; get k at 1",
            "nothing",
            "again",
            "nothing | a",
        ),
        ("put k a at 0; gossip 0; gossip 1", "nothing sent", "a right node fails", "ok"),
        // No design of ours tries three times, but the handout allows it.
        (
            "put k a at 0; lose request 0 to 1; lose request 0 to 1; gossip 0; get k at 1",
            "nothing",
            "leaves this reply open",
            "nothing | a",
        ),
    ] {
        let exposure =
            of_text(&format!("put x y at 0; get x at 0; expect y\n{steps}\nexpect {unsound}"));
        let [objection] = objections(&exposure)[..] else { panic!("{steps} is taken") };
        assert!(objection.starts_with("line 3: ") && objection.contains(words), "{objection}");
        assert_eq!(exposure.exposed(), 0, "{steps}");
        assert_eq!(objections(&of_text(&format!("{steps}; expect {sound}"))), [""; 0]);
    }
}

#[test]
fn what_every_right_node_does_counts_also_amid_overlapping_calls_and_held_messages() {
    for steps in [
        "gossip 2 &; put k a at 0; get k at 0; expect a; wait",
        "put k a at 0; gossip 0 &; gossip 0; get k at 1; expect a; wait",
        "cluster w=2; hold with a; put k a at 0 &; await request 0 to 1; release; wait; get k at 2; expect nothing",
        "cluster w=2; delay 0 to 1 by 1900ms; put k a at 0; get k at 2; expect nothing",
    ] {
        assert_eq!(objections(&of_text(steps)), [""; 0], "{steps}");
    }
}

#[test]
fn no_mutant_multiplies_its_versions() {
    let script = format!(
        "cluster nodes=4 w=4; put k v at 0; {} get k at 0",
        "gossip 0; gossip 1; gossip 2;".repeat(4)
    );
    for mutant in Rule::all().filter(|rule| !rule.is_of_the_ring()).flat_map(mutants_of) {
        let build =
            store::Build { design: design::Design::plain(Staleness::Vector), mutant: Some(mutant) };
        let run = play::play(&script.parse().unwrap(), build, network::Timing::Instant);
        let read = run.transcript.0.last().unwrap().outcome();
        assert!(read.matches("v {").count() <= 4, "{mutant:?}: {read}");
    }
}

#[test]
fn only_an_expectation_exposes_a_mutant() {
    let steps = "put k a at 0; put k b at 0 blind";
    assert_eq!(of_text(&format!("{steps}; gossip 0; expect ok")).exposed(), 0);
    assert!(of_text(&format!("{steps}; expect stale")).mutants[&Mutant::HasNoStaleCheck].is_some());
    assert!(objections(&of_text(steps))[0].contains("no `expect`"));
}

#[test]
fn a_scenario_past_a_bound_or_with_a_mistake_costs_only_itself() {
    for (steps, words) in [
        (&*"gossip 0\n".repeat(101), "line 102: a scenario may have at most 100 steps"),
        ("cluster nodes=7; gossip 0 &", "at most 6 nodes if it has calls that overlap"),
        (&"gossip 0 &;".repeat(41), "at most 40 steps if"),
        ("put k k at 0; gossip 1; expect nothing sent", "no value may be a key"),
        ("cluster nodes=13; gossip 0", "at most 12 nodes"),
        (&"put k v*4096KiB at 0;".repeat(5000), "at most 256 KiB of large values"),
        ("gossip 0\nwait 1h", "line 3: a scenario may wait"),
        ("gosip 0", "line 2: unknown step"),
        ("rule gosip\ngossip 0", "line 2: the handout has no rule"),
        ("delete k at 0; expect ok", "line 2: the grader cannot judge"),
        ("cluster versioning=dotted; gossip 0; expect ok", "only nodes, r and w"),
    ] {
        let exposure =
            of_text(&format!("## bad\n{steps}\n## good\nput k v at 0; get k at 0; expect v"));
        let [objection] = objections(&exposure)[..] else { panic!("{words}") };
        assert!(objection.contains(words) && exposure.exposed() == 1, "{objection}");
    }
    let many = of_text(&"## one\ngossip 0\n".repeat(201));
    assert!(many.scenarios.len() == 200 && many.notes[0].contains("first 200"));
    assert!(of_text(&"#".repeat(257 << 10)).notes[0].contains("at most 256 KiB"));
}
