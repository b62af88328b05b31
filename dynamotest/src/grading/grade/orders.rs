//! Trying every order in which a small scenario's messages can arrive.
//!
//! The scenario holds messages, begins some calls in the background, and releases them. In between,
//! there is a choice at every moment: begin one of the calls, deliver a waiting message, or drop one.
//! A cluster cannot be turned back, so each order gets a new one. It repeats the choices of an earlier
//! order up to some point, chooses differently there, and from then on takes the first choice, noting
//! the others for later. At most one message of an order is dropped.

use std::{collections::VecDeque, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::{sync::Semaphore, time::Instant};

use super::{
    examiner::{Examined, Examiner},
    stage::Stage,
    submission::NoCluster,
};
use crate::{
    grading::{judge::Run, rubric::Scenario},
    script::{Fate, Fault, Script, Step},
};

/// Nodes that never stop sending would make an order endless.
const MOST_CHOICES: usize = 40;
/// These are tried however slow the machine is.
const FEWEST_ORDERS: usize = 4;
const ORDERS_AT_ONCE: usize = 4;

pub struct Search {
    pub tried: usize,
    /// Whether no order is left.
    pub is_complete: bool,
    /// The search stops at the first.
    pub failure: Option<Run>,
}

/// A scenario in its three parts.
struct Race<'a> {
    script: &'a Script,
    before: &'a [Step],
    calls: &'a [Step],
    after: &'a [Step],
}

/// The first steps of the part in the middle.
type Choices = Vec<Step>;

/// Searches each scenario that asks for it, and returns its index too. They share the time.
pub async fn search_all(
    examiner: &Examiner,
    scenarios: &[Scenario],
    slots: &Semaphore,
    budget: Duration,
) -> Examined<Vec<(usize, Search)>> {
    let asking: Vec<usize> =
        (0..scenarios.len()).filter(|index| scenarios[*index].asks_for_every_order()).collect();
    let (deadline, mut searches) = (Instant::now() + budget, Vec::new());
    for (done, index) in asking.iter().copied().enumerate() {
        let share = deadline.duration_since(Instant::now()) / (asking.len() - done) as u32;
        searches.push((index, search(examiner, &scenarios[index].script, slots, share).await?));
    }
    Ok(searches)
}

async fn search(
    examiner: &Examiner,
    script: &Script,
    slots: &Semaphore,
    budget: Duration,
) -> Examined<Search> {
    let mut search = Search { tried: 0, is_complete: true, failure: None };
    let Some(race) = Race::of(script) else { return Ok(search) };
    let deadline = Instant::now() + budget;
    // The orders without a loss come first.
    let mut waiting: [VecDeque<Choices>; 2] = [[Choices::new()].into(), VecDeque::new()];
    let mut running = FuturesUnordered::new();
    loop {
        let has_time = Instant::now() < deadline || search.tried < FEWEST_ORDERS;
        while has_time
            && running.len() < ORDERS_AT_ONCE
            && let Some(choices) = waiting.iter_mut().find_map(VecDeque::pop_front)
        {
            let race = &race;
            running.push(async move {
                let _slot = slots.acquire().await;
                race.play(examiner, choices).await
            });
        }
        let Some(played) = running.next().await else { break };
        let (run, others) = played?;
        search.tried += 1;
        if run.verdict(examiner.reading.staleness).is_err() {
            return Ok(Search { is_complete: false, failure: Some(run), ..search });
        }
        search.is_complete &= run.script.steps.len() < script.steps.len() + MOST_CHOICES / 2;
        for choices in others {
            waiting[usize::from(has_a_loss(&choices))].push_back(choices);
        }
    }
    search.is_complete &= waiting.iter().all(VecDeque::is_empty);
    Ok(search)
}

fn has_a_loss(choices: &[Step]) -> bool {
    choices.iter().any(|step| matches!(step, Step::Fault(Fault::Held { fate: Fate::Drop, .. })))
}

impl Race<'_> {
    fn of(script: &Script) -> Option<Race<'_>> {
        let hold =
            script.steps.iter().position(|step| matches!(step, Step::Fault(Fault::Hold { .. })))?;
        let (before, rest) = script.steps.split_at(hold + 1);
        let races = |step: &&Step| matches!(step, Step::Call(call) if call.background);
        let (calls, after) = rest.split_at(rest.iter().take_while(races).count());
        Some(Race { script, before, calls, after })
    }

    /// Plays the order that begins with these choices. Returns the beginnings of the others too.
    async fn play(
        &self,
        examiner: &Examiner,
        mut choices: Choices,
    ) -> Examined<(Run, Vec<Choices>)> {
        let mut others = Vec::new();
        let mut stage =
            match Stage::open(&examiner.submission, self.script, examiner.pace(), examiner.manners)
                .await
            {
                Ok(stage) => stage,
                Err(failure) => return Ok((failure.into_run(self.script.clone())?, others)),
            };
        for step in self.before.iter().chain(&choices) {
            stage.play(step.clone()).await.map_err(NoCluster::into_cause)?;
        }
        while choices.len() < MOST_CHOICES {
            let mut possible = self.possible(&stage, &choices).into_iter();
            let Some(first) = possible.next() else { break };
            others.extend(possible.map(|other| [&choices[..], &[other]].concat()));
            stage.play(first.clone()).await.map_err(NoCluster::into_cause)?;
            choices.push(first);
        }
        for step in self.after {
            stage.play(step.clone()).await.map_err(NoCluster::into_cause)?;
        }
        Ok((stage.finish().await, others))
    }

    fn possible(&self, stage: &Stage, choices: &[Step]) -> Vec<Step> {
        let mut possible: Vec<Step> =
            self.calls.iter().filter(|call| !choices.contains(call)).cloned().collect();
        let mut held = stage.held();
        held.sort_by_key(|held| (held.message.way, held.number));
        let fates: &[Fate] =
            if has_a_loss(choices) { &[Fate::Deliver] } else { &[Fate::Deliver, Fate::Drop] };
        for fate in fates.iter().copied() {
            let step = |held: &crate::relay::Held| Fault::Held {
                fate,
                way: held.message.way,
                number: held.number,
            };
            possible.extend(held.iter().map(step).map(Step::Fault));
        }
        possible
    }
}
