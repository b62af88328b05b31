//! From all runs of a submission to the rules that it breaks.
//!
//! The failing runs are taken from the simplest on. While one still has a wrong reply, the mildest
//! slip that excuses that reply is added. In the end, slips that later ones have made unnecessary
//! are taken out again. So each slip that stays has a run which nothing else explains.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    case::Case,
    model::Staleness,
    situation::{Situation, Situations},
    slip::Slip,
    violation::{Symptom, Violation},
};
use crate::{
    grading::rubric::{Item, Rule},
    play::Request,
    script::{Action, Fault, Script},
};

/// A script up to this long is about one thing, so its keys and values can be blamed.
const SHORT: usize = 20;

pub struct Diagnosis {
    pub staleness: Staleness,
    pub slips: Vec<Slip>,
    /// One for each broken rule, in the handout's order.
    pub findings: Vec<Finding>,
}

/// A broken rule.
pub struct Finding {
    pub rule: Rule,
    /// Empty if no known slip fits.
    pub slips: Vec<Slip>,
    /// The runs that break it, by their index, from the simplest on.
    pub witnesses: Vec<(usize, Violation)>,
}

impl Diagnosis {
    /// How the run breaks the rule, if it does, once all other rules' slips are allowed for.
    pub fn breach(&self, rule: Rule, case: &Case) -> Option<Violation> {
        let others: Vec<Slip> =
            self.slips.iter().copied().filter(|slip| slip.rule() != rule).collect();
        let wrong = case.verdict(self.staleness, &others).err()?;
        let is_unexplained = case.verdict(self.staleness, &self.slips).as_ref() == Err(&wrong);
        (!is_unexplained || fallback_rule(&wrong.symptom) == rule).then_some(wrong)
    }

    pub fn situations_to_avoid(&self) -> Situations {
        self.slips.iter().filter_map(|slip| slip.situation_to_avoid()).collect()
    }
}

/// One staleness rule must explain all runs. The submission gets the one that suits it best.
pub fn diagnose(cases: &[&Case]) -> Diagnosis {
    let is_kept_to = |rule: &Staleness| !cases.iter().any(|case| case.fails(*rule));
    if let Some(rule) = Staleness::BOTH.into_iter().find(is_kept_to) {
        return diagnose_under(cases, rule);
    }
    let badness = |Diagnosis { findings, slips, .. }: &Diagnosis| {
        let witnesses: usize = findings.iter().map(|finding| finding.witnesses.len()).sum();
        (findings.len(), slips.len(), witnesses)
    };
    let [vector, lenient] = Staleness::BOTH.map(|rule| diagnose_under(cases, rule));
    if badness(&lenient) < badness(&vector) { lenient } else { vector }
}

fn diagnose_under(cases: &[&Case], staleness: Staleness) -> Diagnosis {
    let mut failing: Vec<usize> =
        (0..cases.len()).filter(|index| cases[*index].fails(staleness)).collect();
    failing.sort_by_cached_key(|index| {
        let is_indirect = |wrong: Violation| wrong.symptom.is_indirect();
        let (case, script) = (cases[*index], &cases[*index].run().script);
        let nodes: BTreeSet<usize> = script.calls().map(|call| call.node).collect();
        (
            script.needs_relays(),
            nodes.len() > 1 && case.verdict(staleness, &[]).is_err_and(is_indirect),
            complexity(script),
        )
    });
    let mut search = Search { cases, staleness, slips: Vec::new() };
    failing.iter().for_each(|index| search.explain(cases[*index]));

    let verdicts = |slips: &[Slip]| -> Vec<_> {
        failing.iter().map(|index| cases[*index].verdict(staleness, slips)).collect()
    };
    let mut slips = search.slips;
    let unexplained = verdicts(&slips);
    for slip in slips.clone() {
        let fewer: Vec<Slip> = slips.iter().copied().filter(|other| *other != slip).collect();
        let is_as_before = |(index, before): (&usize, &Result<(), Violation>)| {
            let step =
                |verdict: &Result<(), Violation>| verdict.as_ref().err().map(|wrong| wrong.step);
            step(&cases[*index].verdict(staleness, &fewer)) == step(before)
        };
        if failing.iter().zip(&unexplained).all(is_as_before) {
            slips = fewer;
        }
    }

    let mut rules: BTreeSet<Rule> = slips.iter().map(|slip| slip.rule()).collect();
    for (index, verdict) in failing.iter().zip(verdicts(&slips)) {
        // After another wrong reply, one that no slip explains may well be only its consequence.
        if let Err(wrong) = verdict
            && cases[*index].verdict(staleness, &[]).is_err_and(|first| first.step == wrong.step)
        {
            rules.insert(fallback_rule(&wrong.symptom));
        }
    }
    let mut diagnosis = Diagnosis { staleness, slips, findings: Vec::new() };
    for rule in rules {
        let witness = |index: &usize| Some((*index, diagnosis.breach(rule, cases[*index])?));
        let mut witnesses: Vec<_> = failing.iter().filter_map(witness).collect();
        witnesses.sort_by_cached_key(|(index, wrong)| {
            let Complexity { has_race, is_long, has_crash, .. } =
                complexity(&cases[*index].run().script);
            (cases[*index].run().script.needs_relays(), has_race, is_long, has_crash, wrong.step)
        });
        let slips = diagnosis.slips.iter().copied().filter(|slip| slip.rule() == rule).collect();
        if !witnesses.is_empty() {
            diagnosis.findings.push(Finding { rule, slips, witnesses });
        }
    }
    diagnosis
}

/// The fewer of the assignment's parts a script uses, the fewer can be to blame.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Complexity {
    has_partition: bool,
    has_race: bool,
    is_long: bool,
    has_crash: bool,
    gossips: bool,
    copies: bool,
    reads_peers: bool,
    steps: usize,
}

fn complexity(script: &Script) -> Complexity {
    Complexity {
        has_partition: script.faults().any(|fault| matches!(fault, Fault::Partition(_))),
        has_race: script.calls().any(|call| call.background),
        is_long: script.steps.len() > SHORT,
        has_crash: script.calls().any(|call| matches!(call.action, Action::Crash { .. })),
        gossips: script.calls().any(|call| call.action == Action::Gossip),
        copies: script.setup.w > 1,
        reads_peers: script.setup.r > 1,
        steps: script.steps.len(),
    }
}

/// The rule for a wrong reply that no slip explains.
fn fallback_rule(symptom: &Symptom) -> Rule {
    match symptom {
        Symptom::Misplaced => Rule::OnlyPushes,
        Symptom::RefusedValue => Rule::Stale,
        _ => Rule::Stores,
    }
}

struct Search<'a> {
    cases: &'a [&'a Case],
    staleness: Staleness,
    slips: Vec<Slip>,
}

impl Search<'_> {
    /// Adds slips until the run passes, or none helps.
    fn explain(&mut self, case: &Case) {
        while let Err(wrong) = case.verdict(self.staleness, &self.slips) {
            let helps = |slip: &Slip| {
                let more = [&self.slips[..], &[*slip]].concat();
                let is_gone =
                    |next: Violation| (next.step, &next.symptom) != (wrong.step, &wrong.symptom);
                case.verdict(self.staleness, &more).err().is_none_or(is_gone)
            };
            let mut suspects = wrong.symptom.suspects();
            if wrong.symptom.is_indirect() {
                let misplacing =
                    [Symptom::Misplaced.suspects(), Symptom::Missing.suspects()].concat();
                let is_of_moves = |slip: &Slip| slip.rule().facts().item >= Item::Gossip;
                suspects.splice(
                    ..0,
                    misplacing
                        .into_iter()
                        .filter(is_of_moves)
                        .filter(|slip| self.is_broken(slip.rule())),
                );
            }
            if case.run().script.faults().next().is_some() {
                suspects.splice(..0, wrong.symptom.network_suspects());
            }
            suspects.retain(|slip| !self.slips.contains(slip) && can_show(*slip, case, &wrong));
            if wrong.symptom.is_silence() {
                self.sort_by_deadliness(&mut suspects);
            } else if case.run().script.steps.len() > SHORT {
                // A long run has room for many explanations. A rule that is broken anyway comes first.
                suspects.sort_by_key(|slip| !self.is_broken(slip.rule()));
            }
            let Some(slip) = suspects.into_iter().find(helps) else { return };
            self.slips.push(slip);
        }
    }

    fn is_broken(&self, rule: Rule) -> bool {
        self.slips.iter().any(|slip| slip.rule() == rule)
    }

    /// Any earlier call may be why one gets no reply. The likeliest is the situation that the fewest
    /// runs have survived, and of those the one that the most have not.
    fn sort_by_deadliness(&self, suspects: &mut [Slip]) {
        let mut counts: BTreeMap<Situation, (u32, u32)> = BTreeMap::new();
        for case in self.cases {
            let (verdict, met) = case.follow(self.staleness, &self.slips);
            let is_unexplained = verdict.is_err_and(|wrong| wrong.symptom.is_silence());
            for situation in met.into_iter().filter(|_| is_unexplained || !case.run().is_silent()) {
                let (silent, all) = counts.entry(situation).or_default();
                (*silent, *all) = (*silent + u32::from(is_unexplained), *all + 1);
            }
        }
        suspects.sort_by_key(|slip| {
            let counted = slip.situation_to_avoid().and_then(|situation| counts.get(&situation));
            let (silent, all) = counted.copied().unwrap_or_default();
            // As if one more run had survived, so that a rare situation needs more than luck.
            std::cmp::Reverse(1000 * silent / (all + 1))
        });
    }
}

/// Whether this run is fit to be the evidence for the slip. Some slips excuse so much that they
/// would be blamed for others' faults.
fn can_show(slip: Slip, case: &Case, wrong: &Violation) -> bool {
    let script = &case.run().script;
    let is_short = script.steps.len() <= SHORT;
    match slip {
        Slip::ManglesOddText | Slip::MiscomparesLargeCounters => is_short,
        Slip::TakesRacingPutsAsDelivered => script.calls().any(|call| call.background),
        Slip::SharesAClockBetweenKeys => {
            let is_put = |step| matches!(case.run().transcript.of_step(step), Some(played) if matches!(played.request, Request::Write { .. }));
            is_short && (is_put(wrong.step) || wrong.symptom == Symptom::AlteredClock)
        }
        // With copies about, a version on the wrong node looks the same as a read of the wrong node.
        Slip::ReadsTooMany | Slip::SkipsNodesThatLackTheKey => script.setup.w == 1,
        _ => true,
    }
}
