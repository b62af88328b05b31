//! A telling: a script with claims, that tells whether a submission has one mistake.

use std::{collections::BTreeSet, time::Duration};

use super::claim::{Claim, Fact};
use crate::{
    grading::{
        judge::{Situation, Situations},
        rubric::{Ability, Edition},
    },
    script::{Action, Script, Setup, Step, Wait},
};

/// With more calls to go around than this, a detour would take too long.
const MOST_DETOURS: usize = 10;
const PAUSE: Duration = Duration::from_millis(150);

#[derive(Clone, Debug)]
pub struct Telling {
    pub setup: Setup,
    pub steps: Vec<(Step, Vec<Claim>)>,
}

/// A way around a mistake that would spoil most tellings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detour {
    /// All nodes that a get should not read are crashed meanwhile.
    IsolateGets,
    /// And those that a put should not copy to.
    IsolatePuts,
    /// A put's copies get time to arrive.
    Pause,
    /// A put is sent the clock that it should make, since it will not count its context up.
    StampForIt,
    /// A put is sent the context that right nodes would have given out, since gets show wrong clocks.
    GiveContexts,
}

impl Detour {
    /// What its own steps bring in. It is no use if a mistake strikes there.
    pub fn meets(self) -> Situations {
        use Situation::*;
        match self {
            Detour::IsolateGets => [Crash, RecoveredNode, GetMeetsCrashed].into(),
            Detour::IsolatePuts => [Crash, RecoveredNode, PutMeetsCrashed].into(),
            _ => Situations::new(),
        }
    }

    fn changes_contexts(self) -> bool {
        matches!(self, Detour::StampForIt | Detour::GiveContexts)
    }
}

impl Telling {
    /// The text has steps and claims, each ended by `;`, and may begin with a `cluster` line.
    pub fn read(text: &str) -> Result<Telling, String> {
        let (mut lines, mut claims) = (Vec::new(), Vec::<Vec<Claim>>::new());
        for part in text.split(';').map(str::trim).filter(|part| !part.is_empty()) {
            match (Claim::read(part), claims.last_mut()) {
                (Some(claim), Some(last)) => last.push(claim),
                _ if part.starts_with("cluster ") => lines.push(part),
                _ => {
                    lines.push(part);
                    claims.push(Vec::new());
                }
            }
        }
        let Script { setup, steps } = lines.join("\n").parse()?;
        Ok(Telling { setup, steps: steps.into_iter().zip(claims).collect() })
    }

    pub fn script(&self) -> Script {
        let steps = self.steps.iter().map(|(step, _)| step.clone()).collect();
        Script { setup: self.setup.clone(), steps }
    }

    pub fn claims(&self) -> impl Iterator<Item = &Claim> {
        self.steps.iter().flat_map(|(_, claims)| claims)
    }

    /// With the gets by which a client of this assignment learns its puts' clocks.
    pub fn adapted(&self, edition: Edition) -> Telling {
        let mut steps = Vec::new();
        for (index, (step, claims)) in self.steps.iter().enumerate() {
            let next = self.steps.get(index + 1).map(|(next, _)| next);
            steps.push((step.clone(), claims.clone()));
            let read_back = edition.read_back(step).filter(|get| Some(get) != next);
            steps.extend(read_back.map(|get| (get, Vec::new())));
        }
        Telling { setup: self.setup.clone(), steps }
    }

    /// Without a get whose claims have held, and that the submission does not survive.
    pub fn without(&self, get: usize) -> Telling {
        let mut shorter = self.clone();
        let (_, claims) = shorter.steps.remove(get);
        if get > 0 && claims.iter().any(Claim::is_control) {
            shorter.steps[get - 1].1.push(Claim::Checked);
        }
        shorter
    }

    /// `None` if these detours would change nothing, or too much.
    pub fn with_detours(&self, detours: &BTreeSet<Detour>) -> Option<Telling> {
        let is_about_staleness =
            self.claims().filter_map(Claim::fact).any(Fact::is_about_staleness);
        if is_about_staleness && detours.contains(&Detour::StampForIt) {
            return None;
        }
        // Contexts are changed later, when the script is made.
        let as_it_is =
            || detours.iter().any(|detour| detour.changes_contexts()).then(|| self.clone());
        self.with_steps_around(detours).or_else(as_it_is)
    }

    fn with_steps_around(&self, detours: &BTreeSet<Detour>) -> Option<Telling> {
        let (mut steps, mut crashed, mut count) = (Vec::new(), BTreeSet::new(), 0);
        for (step, claims) in &self.steps {
            let (mut quorum, mut pauses) = (None, false);
            if let Step::Call(call) = step {
                match call.action {
                    _ if call.background => return None,
                    Action::Crash { .. } => drop(crashed.insert(call.node)),
                    Action::Recover => drop(crashed.remove(&call.node)),
                    Action::Get { .. } if !claims.is_empty() => {
                        let isolates = detours.contains(&Detour::IsolateGets);
                        quorum = isolates.then_some((call.node, self.setup.r));
                    }
                    Action::Write { .. } => {
                        let isolates = detours.contains(&Detour::IsolatePuts);
                        quorum = isolates.then_some((call.node, self.setup.w));
                        pauses = detours.contains(&Detour::Pause);
                    }
                    _ => {}
                }
            }
            let others = quorum.map(|(node, size)| self.nodes_past(node, size, &crashed));
            let at_others = |action: Action| {
                others
                    .iter()
                    .flatten()
                    .map(move |node| (Step::Call(action.clone().at(*node)), vec![]))
            };
            steps.extend(at_others(Action::Crash { seconds: None }));
            steps.push((step.clone(), claims.clone()));
            steps.extend(pauses.then(|| (Step::Wait(Wait::Time(PAUSE)), Vec::new())));
            steps.extend(at_others(Action::Recover));
            count += usize::from(pauses || others.is_some());
        }
        (1..=MOST_DETOURS).contains(&count).then(|| Telling { setup: self.setup.clone(), steps })
    }

    /// The nodes that are up, but for the first `quorum` of `node`'s list.
    fn nodes_past(&self, node: usize, quorum: usize, crashed: &BTreeSet<usize>) -> Vec<usize> {
        let list = (node..self.setup.nodes).chain(0..node);
        list.filter(|peer| !crashed.contains(peer)).skip(quorum).collect()
    }

    /// What a submission must be able to do, for a mistake to show in these steps at all.
    pub fn needs(&self, met: &Situations) -> BTreeSet<Ability> {
        let need = |situation: &Situation| match situation {
            Situation::Gossip => Some(Ability::Gossips),
            Situation::Copying => Some(Ability::Copies),
            Situation::ReadingPeers => Some(Ability::ReadsPeers),
            Situation::Crash => Some(Ability::Crashes),
            Situation::RecoveredNode => Some(Ability::Recovers),
            Situation::Siblings => Some(Ability::KeepsSiblings),
            _ => None,
        };
        met.iter().filter_map(need).collect()
    }
}
