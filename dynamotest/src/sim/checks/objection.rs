//! What a check says when it fails.

use std::fmt;

#[derive(Clone, Debug, PartialEq)]
pub struct Objection {
    /// The same words for every breach of one rule.
    pub rule: &'static str,
    pub detail: String,
}

impl Objection {
    pub fn new(rule: &'static str, detail: String) -> Objection {
        Objection { rule, detail }
    }
}

impl fmt::Display for Objection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:\n  {}", self.rule, self.detail)
    }
}

pub type Checked = Result<(), Objection>;

pub fn ensure(holds: bool, rule: &'static str, detail: impl FnOnce() -> String) -> Checked {
    if holds { Ok(()) } else { Err(Objection::new(rule, detail())) }
}
