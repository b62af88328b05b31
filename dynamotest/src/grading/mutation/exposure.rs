//! Playing a student's sound scenarios on the mutants.

use std::{
    collections::{BTreeMap, BTreeSet},
    num::NonZero,
    thread,
};

use super::{
    design::Design,
    handin::{Handin, Written},
    mutants::{Mutant, mutants_of},
    network::Timing,
    play::play,
    soundness::Standard,
    store::Build,
};
use crate::{grading::rubric::Rule, script::Script};

/// The random timings of a scenario with races. The right nodes have met these too.
const DRAWS: u64 = 3;

#[derive(Clone, Debug, Default)]
pub struct Exposure {
    /// Each mutant that counts, with the index of the first scenario that exposes it.
    pub mutants: BTreeMap<Mutant, Option<usize>>,
    pub scenarios: Vec<Tried>,
    pub notes: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Tried {
    pub file: String,
    pub name: String,
    /// Why it earns nothing, with its line.
    pub objection: Option<String>,
}

impl Exposure {
    pub fn exposed(&self) -> usize {
        self.mutants.values().flatten().count()
    }

    /// From 0 to 1.
    pub fn share(&self) -> f64 {
        self.exposed() as f64 / self.mutants.len() as f64
    }
}

pub fn expose(handin: Handin, standard: &Standard, tested: &BTreeSet<Rule>) -> Exposure {
    let sound: Vec<Result<&Script, String>> = side_by_side(&handin.scenarios, |written| {
        let script = written.script.as_ref().map_err(String::clone)?;
        standard.check_soundness(script).map(|()| script)
    });
    let mutants: Vec<Mutant> = tested.iter().copied().flat_map(mutants_of).collect();
    let first_exposers = side_by_side(&mutants, |mutant| {
        let build = Build { design: Design::plain(standard.staleness[0]), mutant: Some(*mutant) };
        sound.iter().position(|script| {
            script.as_ref().is_ok_and(|script| {
                script.setup.is_ring() == mutant.rule().is_of_the_ring() && fails(script, build)
            })
        })
    });
    let tried = |(written, sound): (&Written, Result<&Script, String>)| Tried {
        file: written.file.clone(),
        name: written.name.clone(),
        objection: sound.err(),
    };
    Exposure {
        mutants: mutants.into_iter().zip(first_exposers).collect(),
        scenarios: handin.scenarios.iter().zip(sound).map(tried).collect(),
        notes: handin.notes,
    }
}

fn fails(script: &Script, build: Build) -> bool {
    Timing::for_script(script, DRAWS).into_iter().any(|timing| {
        let run = play(script, build, timing);
        run.transcript.unmet_expectation(script, run.traffic.as_ref()).is_some()
    })
}

/// Maps the items on threads of their own, which each playing needs for its paused clock.
fn side_by_side<'a, T: Sync, R: Send>(items: &'a [T], work: impl Fn(&'a T) -> R + Sync) -> Vec<R> {
    let threads = thread::available_parallelism().map_or(1, NonZero::get);
    thread::scope(|scope| {
        let chunks = items.chunks(items.len().div_ceil(2 * threads).max(1));
        let running: Vec<_> = chunks
            .map(|chunk| scope.spawn(|| chunk.iter().map(&work).collect::<Vec<R>>()))
            .collect();
        running.into_iter().flat_map(|thread| thread.join().expect("no playing panics")).collect()
    })
}
