//! The three tiers of CONTRIBUTING.md, for the test programs that list their tests themselves.

use libtest_mimic::Trial;

#[derive(Clone, Copy, PartialEq)]
pub enum Tier {
    Everyday,
    All,
    Long,
}

impl Tier {
    pub fn trial(self, name: &str, test: impl FnOnce() + Send + 'static) -> Trial {
        let name = if self == Tier::Long { format!("long::{name}") } else { name.into() };
        let trial = Trial::test(name, || {
            test();
            Ok(())
        });
        trial.with_ignored_flag(self != Tier::Everyday)
    }
}
