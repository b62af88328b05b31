//! `dynamotest sim`.

use std::{
    path::PathBuf,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    thread,
    time::Instant,
};

use parking_lot::Mutex;

use super::{
    pictures::Pictures,
    terminal::{Outcome, print, progress_bar, write_file},
};
use crate::sim::{Mode, Objection, Tally, script_of_seed, shrunk, simulate};

#[derive(clap::Args)]
pub struct Sim {
    /// The first seed
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u64).range(..u64::MAX / 2))]
    seed: u64,
    /// How many seeds to run [default: 1000, or 1 with --trace, --diagram or --script]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    runs: Option<u32>,
    /// Only this mode [default: even seeds course, odd seeds ring]
    #[arg(long, value_enum)]
    mode: Option<Mode>,
    /// Threads to use [default: one for each core]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..))]
    threads: Option<u8>,
    /// Save the first seed's script
    #[arg(long, value_name = "FILE")]
    script: Option<PathBuf>,
    /// Where a failure's shrunk script and its diagram are saved
    #[arg(long, value_name = "DIR", default_value = "sim-failures")]
    failures: PathBuf,
    #[command(flatten)]
    pictures: Pictures,
}

impl Sim {
    pub fn run(self) -> Outcome {
        let looks_closely = self.pictures.are_wanted() || self.script.is_some();
        let runs = u64::from(self.runs.unwrap_or(if looks_closely { 1 } else { 1000 }));
        let started = Instant::now();
        if let Some(path) = &self.script {
            write_file(path, script_of_seed(self.seed, self.mode).to_string())?;
        }
        let (tally, failure) = self.run_seeds(runs)?;
        let Some((seed, objection)) = failure else {
            let (time, last) = (started.elapsed(), self.seed + runs - 1);
            print(format_args!("{tally}seeds {} to {last} all hold", self.seed));
            eprintln!(
                "{time:.1?}, {:.0} runs a second on {} threads",
                runs as f64 / time.as_secs_f64(),
                self.thread_count()
            );
            return Ok(true);
        };

        print(format_args!("seed {seed} fails, after {} that hold: {objection}", seed - self.seed));
        let script = shrunk(script_of_seed(seed, self.mode), &objection);
        let outcome = simulate(&script, true)?;
        let objection = outcome.objection.unwrap_or(objection).to_string();
        let text = format!(
            "# {}\n{}",
            objection.replace('\n', "\n# "),
            outcome.transcript.beside(&script)
        );
        let path = self.failures.join(format!("seed-{seed}.dyn"));
        write_file(&path, &text)?;
        write_file(&path.with_extension("svg"), crate::picture::svg(&outcome.trace))?;
        let shown = mydynamo::unstable::shell_word(&path.display().to_string());
        print(format_args!(
            "\nShrunk to {} steps:\n{text}\nPlay it again: dynamotest run {shown} --trace",
            script.steps.len()
        ));
        Ok(false)
    }

    fn thread_count(&self) -> usize {
        self.threads.map_or(thread::available_parallelism().map_or(1, usize::from), usize::from)
    }

    /// Finds the lowest seed that fails, however many threads there are.
    fn run_seeds(&self, runs: u64) -> Result<(Tally, Option<(u64, Objection)>), String> {
        let (next, end) = (AtomicU64::new(self.seed), AtomicU64::new(self.seed + runs));
        let (tally, failures, traces) =
            (Mutex::new(Tally::default()), Mutex::new(Vec::new()), Mutex::new(Vec::new()));
        let progress = progress_bar(runs).with_message("seeds");
        let work = || loop {
            let seed = next.fetch_add(1, Relaxed);
            if seed >= end.load(Relaxed) {
                return Ok::<(), String>(());
            }
            let outcome = simulate(&script_of_seed(seed, self.mode), self.pictures.are_wanted())
                .map_err(|cause| format!("seed {seed}: {cause}"))?;
            *tally.lock() += outcome.tally;
            traces.lock().extend(self.pictures.are_wanted().then_some((seed, outcome.trace)));
            if let Some(objection) = outcome.objection {
                end.fetch_min(seed + 1, Relaxed);
                failures.lock().push((seed, objection));
            }
            progress.inc(1);
        };
        thread::scope(|scope| {
            let threads: Vec<_> = (0..self.thread_count()).map(|_| scope.spawn(work)).collect();
            threads.into_iter().try_for_each(|thread| {
                thread.join().unwrap_or(Err("the simulator panicked".into()))
            })
        })?;
        progress.finish_and_clear();

        let mut traces = traces.into_inner();
        traces.retain(|(seed, _)| *seed < end.load(Relaxed));
        traces.sort_by_key(|(seed, _)| *seed);
        for (seed, trace) in &traces {
            self.pictures.print(trace);
            if *seed == self.seed {
                self.pictures.draw(
                    &format!("Seed {seed}"),
                    &script_of_seed(*seed, self.mode).to_string(),
                    trace,
                )?;
            }
        }
        Ok((tally.into_inner(), failures.into_inner().into_iter().min_by_key(|(seed, _)| *seed)))
    }
}
