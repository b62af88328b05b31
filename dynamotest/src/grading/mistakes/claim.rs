//! What a telling says of the step before it. Most claims are about values alone, so they hold or
//! fail whatever the clocks look like.

use std::str::FromStr;

use bytes::Bytes;
use clap::ValueEnum;

use crate::{
    grading::judge::Symptom,
    script::{expand, show_value},
};

#[derive(Clone, Debug, PartialEq)]
pub enum Claim {
    /// `given ...`: a control. If it fails, the telling has not set up what it meant to.
    Given(Fact),
    /// `then ...`: the crux. If it fails, the mistake is there.
    Then(Fact),
    /// Stands for a control that has held in an earlier run.
    Checked,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Fact {
    /// `v`: the get returns it.
    Has(Bytes),
    /// `still v`: the same, of a value that was there before.
    Still(Bytes),
    /// `no v`: it has not come here.
    No(Bytes),
    /// `gone v`: it has been replaced.
    Gone(Bytes),
    /// `once v`
    Once(Bytes),
    /// `twice v`
    Twice(Bytes),
    /// `nothing`: the get returns no entry.
    Nothing,
    /// `single`: it returns one at most.
    Single,
    /// `never Symptom`: the judge has not seen that in any step so far.
    Never(Symptom),
}

impl Fact {
    /// Whether it is true of a get that returned these values.
    pub fn holds_of(&self, values: &[&Bytes]) -> bool {
        let count = |value: &Bytes| values.iter().filter(|other| **other == value).count();
        match self {
            Fact::Has(value) | Fact::Still(value) => count(value) > 0,
            Fact::No(value) | Fact::Gone(value) => count(value) == 0,
            Fact::Once(value) => count(value) <= 1,
            Fact::Twice(value) => count(value) >= 2,
            Fact::Nothing => values.is_empty(),
            Fact::Single => values.len() <= 1,
            Fact::Never(_) => true,
        }
    }

    /// What is seen if it fails.
    pub fn symptom(&self) -> Symptom {
        match self {
            Fact::Has(_) | Fact::Twice(_) => Symptom::Missing,
            Fact::Still(_) => Symptom::Dropped,
            Fact::No(_) => Symptom::Misplaced,
            Fact::Gone(_) => Symptom::Replaced,
            Fact::Once(_) => Symptom::Repeated,
            Fact::Nothing => Symptom::InventedValue,
            Fact::Single => Symptom::StaleAccepted,
            Fact::Never(symptom) => *symptom,
        }
    }

    pub fn is_about_values(&self) -> bool {
        !matches!(self, Fact::Never(_))
    }

    pub fn is_about_staleness(&self) -> bool {
        matches!(
            self.symptom(),
            Symptom::StaleAccepted | Symptom::FreshRefused | Symptom::RefusedValue
        )
    }

    /// For a report's `expected` line.
    pub fn expectation(&self) -> String {
        match self {
            Fact::Has(value) | Fact::Still(value) => format!("{}, at least", show_value(value)),
            Fact::No(value) | Fact::Gone(value) => format!("anything but {}", show_value(value)),
            Fact::Once(value) => format!("{}, once", show_value(value)),
            Fact::Twice(value) => format!("{}, twice", show_value(value)),
            Fact::Nothing => "nothing".into(),
            Fact::Single => "one version".into(),
            Fact::Never(_) => "a right reply".into(),
        }
    }
}

impl Claim {
    /// `None` if the text is a step.
    pub fn read(text: &str) -> Option<Claim> {
        match text.split_once(' ')? {
            ("given", fact) => fact.parse().ok().map(Claim::Given),
            ("then", fact) => fact.parse().ok().map(Claim::Then),
            _ => None,
        }
    }

    pub fn fact(&self) -> Option<&Fact> {
        match self {
            Claim::Given(fact) | Claim::Then(fact) => Some(fact),
            Claim::Checked => None,
        }
    }

    pub fn is_control(&self) -> bool {
        !matches!(self, Claim::Then(_))
    }
}

impl FromStr for Fact {
    type Err = String;

    fn from_str(text: &str) -> Result<Fact, String> {
        let value =
            |word: &str| expand(word.as_bytes()).map_or(Bytes::from(word.to_owned()), Bytes::from);
        Ok(match text.split(' ').collect::<Vec<_>>()[..] {
            ["nothing"] => Fact::Nothing,
            ["single"] => Fact::Single,
            [word] => Fact::Has(value(word)),
            ["still", word] => Fact::Still(value(word)),
            ["no", word] => Fact::No(value(word)),
            ["gone", word] => Fact::Gone(value(word)),
            ["once", word] => Fact::Once(value(word)),
            ["twice", word] => Fact::Twice(value(word)),
            ["never", symptom] => Fact::Never(ValueEnum::from_str(symptom, false)?),
            _ => return Err(format!("`{text}` is no claim")),
        })
    }
}
