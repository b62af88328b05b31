//! The grader's options, which `grade`, `grade-all` and `gradescope` share.

use std::{path::PathBuf, time::Duration};

use humantime::parse_duration;
use nix::unistd::{Uid, User};

use super::assignment::AssignmentFile;
use crate::{grading::report::Visibility, play::Protocol};

#[derive(Clone, Debug, clap::Args)]
pub struct Options {
    #[command(flatten)]
    pub file: AssignmentFile,
    /// Grade only what is due by this stage of the handout
    #[arg(long, value_name = "N")]
    pub stage: Option<u8>,
    /// Grade only what is due at this checkpoint of the assignment
    #[arg(long, value_name = "NAME", conflicts_with = "stage")]
    pub checkpoint: Option<String>,
    /// What the submission speaks [default: the grader finds out]
    #[arg(long, value_enum)]
    pub protocol: Option<Protocol>,
    /// Grade part two as well: lost and held messages, and partitions
    #[arg(long)]
    pub network: bool,
    /// The points of the five rubric items, and with --network perhaps of the sixth. They are scaled
    /// to the total [default: the sums of their rules' points]
    #[arg(long, value_parser = weights)]
    pub weights: Option<Weights>,
    /// The total [default: the assignment's, or 100]
    #[arg(long, value_name = "N", value_parser = points)]
    pub points: Option<f64>,
    /// Add the scenarios of this file or folder. It can be given several times
    #[arg(long, value_name = "PATH")]
    pub scenarios: Vec<PathBuf>,
    /// Chooses the random scenarios [default: the assignment's, or 1, and for a bundle a secret one]
    #[arg(long)]
    pub seed: Option<u64>,
    /// When students may see the steps of your own scenarios and of your own seed [default: visible,
    /// and after_published for a bundle or the assignment's hidden ones]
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
pub struct Weights(pub Vec<f64>);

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
        .ok_or("give five numbers, not all 0, such as 20,20,20,20,20".into())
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
