//! Nodes with several mistakes at once. A seed draws five, which are then mended one by one, so each
//! set but the last is also compared with one that lacks a mistake.

use std::fmt::Write;

use rand::{SeedableRng, rngs::Xoshiro256PlusPlus, seq::IndexedRandom};

use crate::{
    cases::{ALSO_BREAKS, IN_GO, MASKS, MISTAKES, Mistake, RACES, RIGHT_IN_GO},
    grading::{Cause, Graded, Target, grade, names},
    quirks::Quirk,
};

const LARGEST_SET: usize = 5;

/// Grades one chain of sets, prints a line for each, and returns all that was wrong.
pub fn check_chain(target: Target, seed: u64, is_long_form: bool) -> Result<(), String> {
    let flags: &[&str] = if is_long_form {
        &["--shrink-time", "0s"]
    } else {
        &["--shrink-time", "0s", "--named-only"]
    };
    let mut set = draw(target, seed, is_long_form);
    // A Go submission also has some of the habits that its handout allows.
    let habits =
        if target == Target::Go { RIGHT_IN_GO[seed as usize % RIGHT_IN_GO.len()] } else { &[] };
    let grade = |set: &[&Mistake]| grade(target, &[&quirks(set), habits].concat(), flags);
    let mut graded = grade(&set);
    let mut faults = String::new();
    loop {
        let mut wrong = untrue_verdicts(&set, &graded);
        let (rest, promise) = mend(&set, &graded);
        let next = (!rest.is_empty()).then(|| grade(&rest));
        let gain = next.as_ref().map_or(100.0, |next| next.score) - graded.score;
        if gain < promise.unwrap_or(0.0) {
            wrong.push(format!(
                "mending all but {} gains {gain}; {promise:?} was promised",
                names(&quirks(&rest))
            ));
        }
        let unjudged = graded.rules.values().filter(|rule| rule.verdict == "not judged").count();
        let (all, score, told) = (names(&quirks(&set)), graded.score, graded.causes.len());
        println!(
            "set {target:?} {all} score={score} told={told} unjudged={unjudged} promise={promise:?} wrong={}",
            wrong.len()
        );
        if !wrong.is_empty() {
            writeln!(faults, "{all}: {}\n{}", wrong.join("; "), graded.report).unwrap();
        }
        let Some(next) = next else { break };
        (set, graded) = (rest, next);
    }
    if faults.is_empty() { Ok(()) } else { Err(faults) }
}

fn quirks(set: &[&Mistake]) -> Vec<Quirk> {
    set.iter().map(|mistake| mistake.quirk).collect()
}

/// The short form plays no races, unless another mistake has shown.
fn draw(target: Target, seed: u64, has_races: bool) -> Vec<&'static Mistake> {
    let is_drawn = |mistake: &&Mistake| {
        (target == Target::Rust || IN_GO.contains(&mistake.quirk))
            && (has_races || !RACES.contains(&mistake.quirk))
            && mistake.cost < 100.0
    };
    let pool: Vec<&Mistake> = MISTAKES.iter().filter(is_drawn).collect();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    loop {
        let set: Vec<&Mistake> = pool.sample(&mut rng, LARGEST_SET).copied().collect();
        let drawn = quirks(&set);
        let masks = |(mask, masked): &(Quirk, &[Quirk])| {
            drawn.contains(mask) && masked.iter().any(|quirk| drawn.contains(quirk))
        };
        if !MASKS.iter().any(masks) {
            return set;
        }
    }
}

fn untrue_verdicts(set: &[&Mistake], graded: &Graded) -> Vec<String> {
    let earns = set.iter().filter(|mistake| graded.rules[mistake.rule].verdict == "shown");
    let earns = earns
        .map(|mistake| format!("`{}` earns its points beside {:?}", mistake.rule, mistake.quirk));
    let untrue = graded.causes.iter().filter(|cause| behind(set, cause).is_empty());
    earns.chain(untrue.map(|cause| format!("`{}` is told: {}", cause.name, cause.text))).collect()
}

/// The mistakes of the set that a cause can be about.
fn behind(set: &[&Mistake], cause: &Cause) -> Vec<Quirk> {
    let breaks = |mistake: &&&Mistake| {
        mistake.rule == cause.rule || ALSO_BREAKS.contains(&(mistake.quirk, &cause.rule))
    };
    let named: Vec<_> =
        set.iter().filter(breaks).filter(|mistake| cause.text.contains(mistake.words)).collect();
    let all: Vec<_> = if named.is_empty() { set.iter().filter(breaks).collect() } else { named };
    all.iter().map(|mistake| mistake.quirk).collect()
}

/// The set without a mistake for which points are promised, or else without its first.
fn mend(set: &[&'static Mistake], graded: &Graded) -> (Vec<&'static Mistake>, Option<f64>) {
    let promised = graded
        .causes
        .iter()
        .find(|cause| cause.promised_points.is_some() && !behind(set, cause).is_empty());
    let mended = promised.map_or(vec![set[0].quirk], |cause| behind(set, cause));
    let rest = set.iter().copied().filter(|mistake| !mended.contains(&mistake.quirk));
    (rest.collect(), promised.and_then(|cause| cause.promised_points))
}
