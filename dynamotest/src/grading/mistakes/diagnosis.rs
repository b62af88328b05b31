//! What is known of a submission's mistakes, and what that makes of each rule.

use std::collections::BTreeSet;

use super::{finding::Finding, mistake::Mistake};
use crate::grading::{
    judge::{Situation, Situations, Symptom},
    rubric::{Ability, Item, Rule},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Shown,
    Broken,
    /// With the index of the finding to mend first.
    NotJudged(usize),
}

impl Verdict {
    pub fn name(self) -> &'static str {
        match self {
            Verdict::Shown => "shown",
            Verdict::Broken => "broken",
            Verdict::NotJudged(_) => "not judged",
        }
    }
}

/// A test that has not ruled its mistake out.
#[derive(Clone)]
pub struct Doubt {
    /// The one that cannot be judged.
    pub rule: Rule,
    /// The mistake that may be there.
    pub row: &'static Mistake,
    /// The finding of its own row, if there is one.
    pub finding: Option<usize>,
    /// What was seen in place of a pass.
    pub symptom: Symptom,
    /// All that could be seen if one of its claims failed.
    pub weak_spots: Vec<Symptom>,
    pub met: Situations,
    pub needs: BTreeSet<Ability>,
}

#[derive(Default)]
pub struct Diagnosis {
    /// In the order in which to mend them.
    pub findings: Vec<Finding>,
    pub doubts: Vec<Doubt>,
    /// What the submission was seen to do at all.
    pub abilities: BTreeSet<Ability>,
    /// The rules of part three with a scenario that says nothing yet, each with the finding in its way.
    pub blocked: Vec<(Rule, usize)>,
}

impl Diagnosis {
    pub fn verdict(&self, rule: Rule) -> Verdict {
        if self.first_finding_of(rule).is_some() {
            return Verdict::Broken;
        }
        let lacking = self.lack(rule).map(|ability| self.blocker_of_ability(ability));
        let unclear = || self.doubts_of(rule).map(|doubt| self.blocker(doubt)).min();
        lacking
            .or_else(unclear)
            .or(self.blockers(rule).min())
            .map_or(Verdict::Shown, Verdict::NotJudged)
    }

    /// Adds a mistake that a check of its own has found. It explains no other failure. Returns its index.
    pub fn add_apart(&mut self, finding: Finding) -> usize {
        self.findings.push(Finding { allows: Vec::new(), is_certain: true, ..finding });
        self.findings.len() - 1
    }

    /// What the rule needs, and the submission never does.
    pub fn lack(&self, rule: Rule) -> Option<Ability> {
        rule.needs().find(|ability| !self.abilities.contains(ability))
    }

    /// The other findings that may have to be mended too, before this one's rule is shown.
    pub fn companions(&self, index: usize) -> BTreeSet<usize> {
        let rule = self.findings[index].rule;
        let is_in_the_way = |finding: &Finding| {
            finding.rule == rule
                || self.doubts.iter().filter(|doubt| doubt.rule == rule).any(|doubt| {
                    doubt.weak_spots.iter().any(|symptom| finding.explains(*symptom, &doubt.met))
                })
        };
        let others = (0..self.findings.len()).filter(|other| is_in_the_way(&self.findings[*other]));
        let lacking = rule.needs().filter(|ability| !self.abilities.contains(ability));
        let others = others.chain(lacking.map(|ability| self.blocker_of_ability(ability)));
        others.chain(self.blockers(rule)).filter(|other| *other != index).collect()
    }

    /// Whether further mistakes under this finding's own rule may be hidden.
    pub fn hides_more_of_its_rule(&self, index: usize) -> bool {
        let rule = self.findings[index].rule;
        self.doubts.iter().any(|doubt| doubt.rule == rule && doubt.finding.is_none())
            || self.blocked.contains(&(rule, index))
    }

    /// The finding that best accounts for what was seen after steps that met these situations.
    pub fn account_for(&self, symptom: Symptom, met: &Situations) -> Option<usize> {
        let explains = self.findings.iter().position(|finding| finding.explains(symptom, met));
        explains.or_else(|| self.findings.iter().position(|finding| finding.strikes_in(met)))
    }

    /// A failure may be the doing of a mistake that a finding keeps from being tested. Then `rule`
    /// is not judged, and this returns the index of that finding.
    pub fn defer(&mut self, rule: Rule, symptom: Symptom, met: &Situations) -> Option<usize> {
        let is_hidden = |doubt: &Doubt| {
            self.first_finding_of(doubt.row.rule).is_none()
                && self.findings.iter().any(|known| known.explains(doubt.symptom, &doubt.met))
                && !self.is_moot(doubt)
        };
        let mut suspects = self.doubts.iter().filter(|doubt| doubt.row.explains(symptom, met));
        let hidden = suspects.find(|doubt| is_hidden(doubt))?.clone();
        let blocker = self.blocker(&hidden);
        self.doubts.push(Doubt { rule, needs: BTreeSet::new(), ..hidden });
        Some(blocker)
    }

    fn blockers(&self, rule: Rule) -> impl Iterator<Item = usize> {
        self.blocked.iter().filter(move |(own, _)| *own == rule).map(|(_, finding)| *finding)
    }

    fn doubts_of(&self, rule: Rule) -> impl Iterator<Item = &Doubt> {
        self.doubts.iter().filter(move |doubt| doubt.rule == rule && !self.is_moot(doubt))
    }

    /// A mistake cannot show in a part that does not work at all. A gossip that does nothing costs
    /// the rules of gossip, and not every rule that has a test with a gossip in it.
    fn is_moot(&self, doubt: &Doubt) -> bool {
        let is_unwritten = |ability: &Ability| {
            !self.abilities.contains(ability)
                && self.first_finding_of(ability.foundation()).is_some()
        };
        // Likewise if the siblings that a test of another item needs could not be made in any way.
        let blocker = &self.findings[self.blocker(doubt)];
        let prevents_siblings = blocker.rule == Rule::Siblings
            || blocker.rule == Rule::Stale && blocker.strikes.contains(&Situation::Siblings);
        let lacks_siblings = doubt.needs.contains(&Ability::KeepsSiblings)
            && doubt.rule.facts().item != Item::Conflicts
            && doubt.symptom != Symptom::StaleAccepted
            && prevents_siblings;
        lacks_siblings || doubt.needs.iter().any(is_unwritten)
    }

    fn first_finding_of(&self, rule: Rule) -> Option<usize> {
        self.findings.iter().position(|finding| finding.rule == rule)
    }

    fn blocker(&self, doubt: &Doubt) -> usize {
        self.account_for(doubt.symptom, &doubt.met).unwrap_or(0)
    }

    fn blocker_of_ability(&self, ability: Ability) -> usize {
        let rule = ability.foundation();
        let unclear =
            || self.doubts.iter().find(|doubt| doubt.rule == rule).map(|doubt| self.blocker(doubt));
        self.first_finding_of(rule).or_else(unclear).unwrap_or(0)
    }
}
