//! One mistake, as a report tells it.

use std::collections::BTreeSet;

use crate::grading::{
    judge::Staleness,
    mistakes::{Diagnosis, Finding, Outcome},
    rubric::{Ability, Rule, Scenario},
};

pub struct Cause {
    pub finding: Finding,
    /// Its rule's name, with a number for the second mistake under that rule and those after it.
    pub name: String,
    /// The indices of the scenarios that fail for it.
    pub explained: BTreeSet<usize>,
    /// The name of the first of those that students may see.
    pub source: Option<String>,
    /// Whether its example comes from a scenario that students may not see.
    pub is_hidden: bool,
    pub staleness: Staleness,
    /// There is none without a score.
    pub cost: Option<Cost>,
    /// The command that shows it again.
    pub replay: Option<String>,
}

pub struct Cost {
    /// Those of its own rule.
    pub points: f64,
    /// The names of the other causes that keep that rule from being shown.
    pub companions: Vec<String>,
    pub hides_more_of_its_rule: bool,
    /// The rules that cannot be judged until it is mended, and their points.
    pub behind: Vec<Rule>,
    pub points_behind: f64,
    /// What those rules need, and the submission never does.
    pub lack: Option<Ability>,
}

impl Cost {
    /// The points that mending this mistake alone is sure to bring.
    pub fn promise(&self) -> Option<f64> {
        let is_alone = self.companions.is_empty() && !self.hides_more_of_its_rule;
        (is_alone && self.behind.is_empty()).then_some(self.points)
    }
}

/// One for each finding, in their order, and without costs.
pub fn causes(
    scenarios: &[Scenario],
    diagnosis: &Diagnosis,
    outcomes: &[Outcome],
    staleness: Staleness,
) -> Vec<Cause> {
    let findings = &diagnosis.findings;
    let cause = |(index, finding): (usize, &Finding)| {
        let fails_for_it =
            |at: &usize| outcomes[*at].failure.as_ref().is_some_and(|(own, _)| *own == index);
        let explained: BTreeSet<usize> = (0..outcomes.len()).filter(fails_for_it).collect();
        let visible =
            || explained.iter().map(|at| &scenarios[*at]).filter(|scenario| !scenario.is_hidden);
        let source = finding.scenario.map(|at| &scenarios[at]);
        let source = source
            .or_else(|| visible().find(|own| own.rule == Some(finding.rule)))
            .or_else(|| visible().next());
        // An instructor who hides the only scenario that shows a mistake does not want it shown by other steps.
        let written = explained.iter().filter(|at| source.is_none() && !scenarios[**at].is_random);
        let secret = written
            .filter_map(|at| Some((&scenarios[*at], shown_by(finding, &outcomes[*at], staleness)?)))
            .next();
        let (source, finding) =
            secret.map_or((source, finding.clone()), |(scenario, shown)| (Some(scenario), shown));
        let (rule, earlier) = (finding.rule, &findings[..index]);
        let name = match earlier.iter().filter(|other| other.rule == rule).count() {
            0 => rule.facts().name.into(),
            count => format!("{}-{}", rule.facts().name, count + 1),
        };
        Cause {
            name,
            source: source.map(|scenario| scenario.name.clone()),
            is_hidden: source.is_some_and(|scenario| scenario.is_hidden)
                && finding.run.failed_start.is_none(),
            finding,
            explained,
            staleness,
            cost: None,
            replay: None,
        }
    };
    findings.iter().enumerate().map(cause).collect()
}

/// The finding with a scenario's run for its example, if its sentence fits that too.
fn shown_by(finding: &Finding, outcome: &Outcome, staleness: Staleness) -> Option<Finding> {
    let (_, run) = outcome.failure.clone()?;
    let violation = run.verdict(staleness).err()?;
    (violation.symptom == finding.violation.symptom).then(|| Finding {
        run,
        violation,
        ..finding.clone()
    })
}
