//! How many answers a put or a get has, and how many of them are from the key's owners.

use crate::{Error, Result, base::quorum::Needed};

#[derive(Clone, Copy)]
pub struct Tally {
    pub needed: Needed,
    pub answers: usize,
    pub owner_answers: usize,
}

impl Tally {
    pub fn new(needed: Needed) -> Tally {
        Tally { needed, answers: 0, owner_answers: 0 }
    }

    pub fn count(&mut self, is_owner: bool) {
        self.answers += 1;
        self.owner_answers += usize::from(is_owner);
    }

    pub fn has_its_owners(&self) -> bool {
        self.owner_answers >= self.needed.demanded
    }

    pub fn is_met(&self) -> bool {
        self.answers >= self.needed.wanted && self.has_its_owners()
    }

    pub fn check(&self) -> Result<()> {
        if self.is_met() { Ok(()) } else { Err(self.shortfall()) }
    }

    pub fn shortfall(&self) -> Error {
        self.needed.shortfall(self.answers, self.owner_answers)
    }
}
