//! What a grading is to do: the assignment's file, with the flags laid over it.

use std::{
    ffi::{OsStr, OsString},
    path::PathBuf,
    time::Duration,
};

use clap::ValueEnum;
use humantime::format_duration;
use indicatif::ProgressBar;
use mydynamo::unstable::{preview, printable};

use super::{options::Options, terminal::Trouble};
use crate::{
    assignment::{Assignment, Language},
    grading::{
        class::Recipe,
        grade::{Grader, SEED_VARIABLE, Submission, Workplace, add_scenarios},
        mutation::{Exposure, FOLDER, Handin, expose},
        report::{Scheme, Visibility},
        rubric::{self, Item, Part, Rubric, Rule, Scenario},
    },
};

/// The one that students have.
const PUBLIC_SEED: u64 = 1;

pub struct Grading {
    pub options: Options,
    pub assignment: Assignment,
    pub rubric: Rubric,
    /// The last one that is due, unless all are.
    stage: Option<u8>,
    /// Whether it is the original assignment, in Go.
    is_original: bool,
}

/// How to build and start a submission. A command of the user's own gets no build that they have
/// not asked for.
pub fn recipe(assignment: &Assignment, command: &[OsString]) -> Recipe {
    let own: Vec<OsString> = assignment.command().into_iter().map(Into::into).collect();
    if assignment.file.is_some() && (command.is_empty() || command == own) {
        return Recipe { command: own, build: assignment.build() };
    }
    Recipe { command: command.to_vec(), build: assignment.build.as_ref().and(assignment.build()) }
}

impl Grading {
    pub fn new(options: Options, is_original: bool) -> Result<Grading, Trouble> {
        let mut assignment = options.file.load()?;
        if is_original {
            if let Some(part) = assignment.parts.iter().find(|part| **part != Part::Course) {
                let cause = format!("the original assignment has no part `{}`", part.name());
                return Err(Trouble::Usage(cause));
            }
            // Its handout does not ask for that, and the grader has a launcher of its own for it.
            assignment.rules.insert(Rule::Remote, 0.0);
            assignment.language = Some(Language::Go);
        }
        assignment.parts.extend(options.network.then_some(Part::Network));
        assignment.points = options.points.unwrap_or(assignment.points);
        assignment.build = options.build.clone().or(assignment.build);

        let mut rubric = assignment.rubric();
        if let Some(weights) = &options.weights {
            if weights.0.len() > 5 && !assignment.has_network() {
                return Err(Trouble::Usage("a sixth weight needs --network".into()));
            }
            rubric = rubric.with_weights(&weights.0);
        }
        let stage = due_stage(&assignment, options.checkpoint.as_deref(), options.stage)?;
        let rubric = rubric.up_to(stage.unwrap_or(u8::MAX));
        Ok(Grading { options, assignment, rubric, stage, is_original })
    }

    pub fn recipe(&self, command: &[OsString]) -> Result<Recipe, Trouble> {
        if self.is_original {
            return Ok(Recipe { command: Vec::new(), build: self.options.build.clone() });
        }
        let recipe = recipe(&self.assignment, command);
        if recipe.command.is_empty() {
            let cure = "there is no assignment.toml here; give --assignment FILE, or end with \
                        `-- COMMAND`, which starts the submission's cluster";
            return Err(Trouble::Usage(cure.into()));
        }
        Ok(recipe)
    }

    /// Returns whether this machine's language is older than the handout says.
    pub fn warn_of_older_tools(&self, recipe: &Recipe) -> bool {
        let language = self.assignment.language();
        let is_its_own = recipe.command.iter().eq(language.command().iter().map(OsStr::new));
        let is_stated = is_its_own && self.assignment.file.is_some();
        let Some(older) = is_stated.then(|| language.older_version_here()).flatten() else {
            return false;
        };
        let (name, stated) = (language.name(), language.version().unwrap_or_default());
        eprintln!("warning: the handout allows {name} {stated}, but this machine has {older}");
        true
    }

    pub fn given_seed(&self) -> Option<u64> {
        self.options.seed.or(self.assignment.hidden_seed)
    }

    pub fn seed(&self) -> u64 {
        let of_a_bundle = std::env::var(SEED_VARIABLE).ok().and_then(|text| text.parse().ok());
        self.options.seed.or(of_a_bundle).or(self.assignment.hidden_seed).unwrap_or(PUBLIC_SEED)
    }

    pub fn scenario_paths(&self) -> &[PathBuf] {
        match &self.options.scenarios[..] {
            [] => &self.assignment.hidden_scenarios,
            given => given,
        }
    }

    pub fn visibility(&self) -> Visibility {
        let has_secrets = self.assignment.has_secrets();
        let default = if has_secrets { Visibility::AfterPublished } else { Visibility::Visible };
        self.options.visibility.unwrap_or(default)
    }

    pub fn scenarios(&self) -> Result<Vec<Scenario>, Trouble> {
        let (seed, has_network) = (self.seed(), self.assignment.has_network());
        let hides = self.visibility() != Visibility::Visible;
        let mut scenarios = rubric::scenarios(seed);
        if has_network {
            scenarios.extend(rubric::network_scenarios(seed));
        }
        scenarios.retain(|scenario| !(self.options.named_only && scenario.is_random));
        for scenario in &mut scenarios {
            scenario.is_hidden = hides && scenario.is_random && seed != PUBLIC_SEED;
        }
        if self.assignment.has_ring() {
            scenarios.extend(rubric::ring_scenarios());
        }
        add_scenarios(&mut scenarios, self.scenario_paths(), hides, &self.assignment.standard())
            .map_err(Trouble::Usage)?;
        scenarios.sort_by_key(|scenario| scenario.script.setup.is_ring());
        scenarios.extend(rubric::remote_scenarios());
        let scenarios = self.chosen(scenarios);
        let items = scenarios.iter().map(|scenario| scenario.item);
        let mut items = items.chain(self.grades_tests().then_some(Item::Tests));
        if items.all(|item| self.rubric.points_of(item) == 0.0) {
            let items: Vec<&str> =
                self.rubric.items().into_iter().map(|item| item.name()).collect();
            let items = items.join(", ");
            return Err(Trouble::Usage(format!(
                "--only or --weights leaves no scenario with points; try one of {items}"
            )));
        }
        Ok(scenarios)
    }

    /// Those whose rules count, and in a whole grading those that they need.
    fn chosen(&self, all: Vec<Scenario>) -> Vec<Scenario> {
        let (only, mut chosen) = (self.options.only.as_deref(), Vec::<Scenario>::new());
        for scenario in all.into_iter().rev() {
            let counts = scenario.rules().any(|rule| self.rubric.counts(rule));
            let is_needed = || {
                chosen
                    .iter()
                    .flat_map(|later| &later.needs)
                    .any(|name| name == scenario.short_name())
            };
            if only.map_or_else(
                || counts || is_needed(),
                |name| counts && scenario.name.contains(name),
            ) {
                chosen.push(scenario);
            }
        }
        chosen.reverse();
        chosen
    }

    fn grades_tests(&self) -> bool {
        self.options.only.as_deref().is_none_or(|only| ["tests", "tests::"].contains(&only))
    }

    /// Plays the student's own scenarios. That comes before the build, which could write others.
    fn exposure(&self, submission: &Submission) -> Option<Exposure> {
        let tests = self.rubric.tests.as_ref().filter(|_| self.grades_tests())?;
        let standard = self.assignment.standard();
        let folder = submission.workplace.folder.clone().unwrap_or_default().join(FOLDER);
        let mut handin = Handin::read(&folder, &standard);
        if handin.scenarios.is_empty() {
            handin.notes.push(format!("No scenario was found in the folder {FOLDER}/."));
        }
        Some(expose(handin, &standard, &tests.rules))
    }

    /// `folder` is where its commands run.
    pub fn submission(
        &self,
        recipe: &Recipe,
        go_assignment: Option<PathBuf>,
        folder: Option<PathBuf>,
    ) -> Submission {
        let options = &self.options;
        Submission {
            workplace: Workplace { folder, user: options.user.clone() },
            build: recipe.build.clone(),
            go_assignment,
            protocol: options.protocol,
            build_timeout: options.build_timeout,
            start_timeout: options.start_timeout,
            call_timeout: options.call_timeout,
            ..Submission::new(recipe.command.clone())
        }
    }

    pub fn grader(&self, submission: Submission, progress: ProgressBar) -> Grader {
        let options = &self.options;
        let (rubric, exposure) = (self.rubric.clone(), self.exposure(&submission));
        Grader {
            submission,
            scheme: Scheme { rubric, is_whole: options.only.is_none(), exposure },
            staleness: self.assignment.staleness,
            jobs: options.jobs.map(usize::from),
            time_limit: options.time_limit,
            shrink_time: options.shrink_time,
            order_time: options.order_time,
            progress,
            company: None,
        }
    }

    /// As `grade` takes them, but for those that a bundle carries in its own way: the file, the
    /// scenarios, the seed, the build and the user.
    pub fn to_arguments(&self) -> Vec<String> {
        let options = &self.options;
        let time = |time: Duration| Some(format_duration(time).to_string());
        let name = |value: Option<clap::builder::PossibleValue>| {
            value.map(|value| value.get_name().to_owned())
        };
        let weights: Vec<String> =
            options.weights.iter().flat_map(|weights| &weights.0).map(f64::to_string).collect();
        let values = [
            ("protocol", name(options.protocol.and_then(|protocol| protocol.to_possible_value()))),
            ("weights", options.weights.as_ref().map(|_| weights.join(","))),
            ("points", Some(self.rubric.total.to_string())),
            ("stage", self.stage.map(|stage| stage.to_string())),
            ("visibility", name(self.visibility().to_possible_value())),
            ("only", options.only.clone()),
            ("jobs", options.jobs.map(|jobs| jobs.to_string())),
            ("build-timeout", time(options.build_timeout)),
            ("start-timeout", time(options.start_timeout)),
            ("call-timeout", time(options.call_timeout)),
            ("time-limit", time(options.time_limit)),
            ("shrink-time", time(options.shrink_time)),
            ("order-time", time(options.order_time)),
        ];
        let values =
            values.into_iter().filter_map(|(flag, value)| Some(format!("--{flag}={}", value?)));
        let switches = [("--named-only", options.named_only), ("--network", options.network)];
        let switches =
            switches.into_iter().filter(|(_, is_on)| *is_on).map(|(flag, _)| flag.into());
        values.chain(switches).collect()
    }
}

/// The last stage that is due, unless all are.
pub fn due_stage(
    assignment: &Assignment,
    checkpoint: Option<&str>,
    stage: Option<u8>,
) -> Result<Option<u8>, Trouble> {
    let named = checkpoint.map(|name| stage_of(assignment, name));
    let stage = named.transpose().map_err(Trouble::Usage)?.or(stage);
    stage.map_or(Ok(()), |stage| assignment.check_stage(stage)).map_err(Trouble::Usage)?;
    Ok(stage)
}

fn stage_of(assignment: &Assignment, checkpoint: &str) -> Result<u8, String> {
    assignment.checkpoints.get(checkpoint).copied().ok_or_else(|| {
        let names: Vec<String> = assignment.checkpoints.keys().map(printable).collect();
        let cure = match names.is_empty() {
            true => "the assignment has none, so give --stage N".into(),
            false => format!("the assignment has {}", names.join(", ")),
        };
        format!("there is no checkpoint `{}`; {cure}", preview(checkpoint))
    })
}
