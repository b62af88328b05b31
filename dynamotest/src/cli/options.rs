//! The grader's options, which `grade`, `grade-all` and `gradescope` share.

use std::{ffi::OsString, path::PathBuf, time::Duration};

use clap::ValueEnum;
use humantime::{format_duration, parse_duration};
use indicatif::ProgressBar;
use nix::unistd::{Uid, User};

use crate::{
    grading::{
        grade::{Grader, SEED_VARIABLE, Submission, Workplace, add_scenarios},
        report::{Scheme, Visibility},
        rubric::{self, Item, Scenario},
    },
    play::Protocol,
};

const EQUAL_WEIGHTS: &str = "20,20,20,20,20";
/// The one that students have.
const PUBLIC_SEED: u64 = 1;

#[derive(Clone, Debug, clap::Args)]
pub struct Options {
    /// What the submission speaks [default: the grader finds out]
    #[arg(long, value_enum)]
    pub protocol: Option<Protocol>,
    /// Grade part two as well: lost and held messages, and partitions
    #[arg(long)]
    pub network: bool,
    /// The points of the five rubric items, and with --network perhaps of the sixth. They are scaled
    /// to the total
    #[arg(long, default_value = EQUAL_WEIGHTS, value_parser = weights)]
    weights: Weights,
    /// The total
    #[arg(long, value_name = "N", default_value = "100", value_parser = points)]
    pub points: f64,
    /// Add the scenarios of this file or folder. It can be given several times
    #[arg(long, value_name = "PATH")]
    pub scenarios: Vec<PathBuf>,
    /// Chooses the random scenarios [default: 1, and for a bundle a secret one]
    #[arg(long)]
    pub seed: Option<u64>,
    /// When students may see the steps of your own scenarios and of your own seed [default: visible,
    /// and for a bundle after_published]
    #[arg(long, value_enum, value_name = "WHEN")]
    pub visibility: Option<Visibility>,
    /// Leave out the random scenarios and the races, as our own tests do to stay quick
    #[arg(long, hide = true)]
    pub named_only: bool,
    /// Play only the scenarios whose names contain this, such as gossip::
    #[arg(long, value_name = "NAME")]
    pub only: Option<String>,
    /// Run this shell command first. If it fails, the score is 0
    #[arg(long, value_name = "COMMAND")]
    pub build: Option<String>,
    /// Build and run the submission as this user. That needs root
    #[arg(long, value_name = "NAME", value_parser = user)]
    pub user: Option<User>,
    /// Clusters to run at once [default: as many as suit the machine and the submission]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..))]
    pub jobs: Option<u8>,
    /// How long the build may take
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = time)]
    pub build_timeout: Duration,
    /// How long a cluster may take to start
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = time)]
    pub start_timeout: Duration,
    /// How long one call may take. A slow machine gets more
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = time)]
    pub call_timeout: Duration,
    /// How long the build and all scenarios may take. After that the result is "incomplete"
    #[arg(long, value_name = "TIME", default_value = "9m", value_parser = time)]
    pub time_limit: Duration,
    /// How long to spend on shrinking failures
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = time)]
    pub shrink_time: Duration,
    /// With --network, how long to spend on trying every order of the messages
    #[arg(long, value_name = "TIME", default_value = "8s", value_parser = time)]
    pub order_time: Duration,
}

#[derive(Clone, Debug)]
struct Weights(Vec<f64>);

fn time(text: &str) -> Result<Duration, String> {
    let time = parse_duration(text).ok().filter(|time| time.as_secs() <= 24 * 3600);
    time.ok_or("give a time of up to 24h with its unit, such as 30s".into())
}

fn weights(text: &str) -> Result<Weights, String> {
    let weight =
        |text: &str| text.trim().parse().ok().filter(|weight| (0.0..=1e6).contains(weight));
    let weights: Option<Vec<f64>> = text.split(',').map(weight).collect();
    weights
        .filter(|weights| (5..=6).contains(&weights.len()) && weights.iter().sum::<f64>() > 0.0)
        .map(Weights)
        .ok_or(format!("give five numbers, not all 0, such as {EQUAL_WEIGHTS}"))
}

fn points(text: &str) -> Result<f64, String> {
    let points = text.trim().parse().ok().filter(|points| (1.0..=1e6).contains(points));
    points.ok_or("give a number from 1 to 1000000".into())
}

fn user(name: &str) -> Result<User, String> {
    let user = User::from_name(name).ok().flatten().ok_or("there is no such user")?;
    let is_allowed = Uid::effective().is_root() || Uid::effective() == user.uid;
    if is_allowed { Ok(user) } else { Err("only root can run commands as another user".into()) }
}

impl Options {
    pub fn seed(&self) -> u64 {
        let hidden = std::env::var(SEED_VARIABLE).ok().and_then(|text| text.parse().ok());
        self.seed.or(hidden).unwrap_or(PUBLIC_SEED)
    }

    pub fn visibility(&self) -> Visibility {
        self.visibility.unwrap_or(Visibility::Visible)
    }

    pub fn items(&self) -> &'static [Item] {
        if self.network { &Item::ALL } else { Item::PART_ONE }
    }

    /// One for each item. Unless it is given, the sixth is the mean of the others.
    fn weights(&self) -> Vec<f64> {
        let mut weights = self.weights.0.clone();
        weights.resize(self.items().len(), weights.iter().sum::<f64>() / weights.len() as f64);
        weights
    }

    pub fn all_scenarios(&self) -> Result<Vec<Scenario>, String> {
        if self.weights.0.len() > self.items().len() {
            return Err("a sixth weight needs --network".into());
        }
        let hides = self.visibility() != Visibility::Visible;
        let mut scenarios = rubric::scenarios(self.seed());
        if self.network {
            scenarios.extend(rubric::network_scenarios(self.seed()));
        }
        scenarios.retain(|scenario| !(self.named_only && scenario.is_random));
        for scenario in &mut scenarios {
            scenario.is_hidden = hides && scenario.is_random && self.seed() != PUBLIC_SEED;
        }
        add_scenarios(&mut scenarios, &self.scenarios, hides, self.network)?;
        scenarios
            .retain(|scenario| scenario.name.contains(self.only.as_deref().unwrap_or_default()));
        if scenarios.iter().all(|scenario| self.weights()[scenario.item as usize] == 0.0) {
            let items: Vec<&str> = self.items().iter().map(|item| item.name()).collect();
            let items = items.join(", ");
            return Err(format!("--only names no scenario with points; try one of {items}"));
        }
        Ok(scenarios)
    }

    /// `folder` is where its commands run.
    pub fn submission(
        &self,
        command: &[OsString],
        go_assignment: Option<PathBuf>,
        folder: Option<PathBuf>,
    ) -> Submission {
        Submission {
            workplace: Workplace { folder, user: self.user.clone() },
            build: self.build.clone(),
            go_assignment,
            protocol: self.protocol,
            build_timeout: self.build_timeout,
            start_timeout: self.start_timeout,
            call_timeout: self.call_timeout,
            ..Submission::new(command.to_vec())
        }
    }

    pub fn grader(&self, submission: Submission, progress: ProgressBar) -> Grader {
        Grader {
            submission,
            scheme: Scheme {
                weights: self.weights(),
                total: self.points,
                is_whole: self.only.is_none(),
            },
            jobs: self.jobs.map(usize::from),
            time_limit: self.time_limit,
            shrink_time: self.shrink_time,
            order_time: self.order_time,
            progress,
            company: None,
        }
    }

    /// As `grade` takes them, but for those that a bundle carries in its own way: the scenarios, the
    /// seed, the build and the user.
    pub fn to_arguments(&self) -> Vec<String> {
        let time = |time: Duration| Some(format_duration(time).to_string());
        let name = |value: Option<clap::builder::PossibleValue>| {
            value.map(|value| value.get_name().to_owned())
        };
        let weights: Vec<String> = self.weights().iter().map(f64::to_string).collect();
        let values = [
            ("protocol", name(self.protocol.and_then(|protocol| protocol.to_possible_value()))),
            ("weights", Some(weights.join(","))),
            ("points", Some(self.points.to_string())),
            ("visibility", name(self.visibility().to_possible_value())),
            ("only", self.only.clone()),
            ("jobs", self.jobs.map(|jobs| jobs.to_string())),
            ("build-timeout", time(self.build_timeout)),
            ("start-timeout", time(self.start_timeout)),
            ("call-timeout", time(self.call_timeout)),
            ("time-limit", time(self.time_limit)),
            ("shrink-time", time(self.shrink_time)),
            ("order-time", time(self.order_time)),
        ];
        let values =
            values.into_iter().filter_map(|(flag, value)| Some(format!("--{flag}={}", value?)));
        let switches = [("--named-only", self.named_only), ("--network", self.network)];
        let switches =
            switches.into_iter().filter(|(_, is_on)| *is_on).map(|(flag, _)| flag.into());
        values.chain(switches).collect()
    }
}
