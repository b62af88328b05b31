//! How many answers a request needs, and how many it has.

use crate::{Error, Quorum, Result};

#[derive(Clone, Copy)]
pub struct Tally {
    pub answers: usize,
    pub owner_answers: usize,
    /// `r` or `w`.
    pub required: usize,
    /// `pr` or `pw`.
    pub owners_required: usize,
}

impl Tally {
    /// Applies a request's own quorums, for a key with `replicas` copies. `name` is `r` or `w`.
    pub fn new(
        name: &str,
        default: usize,
        (all, owners): (Option<Quorum>, Option<Quorum>),
        replicas: usize,
    ) -> Result<Tally> {
        let count = |quorum: Quorum, prefix: &str, least: usize| {
            let count = match quorum {
                Quorum::Count(count) => count as usize,
                Quorum::Majority => replicas / 2 + 1,
                Quorum::All => replicas,
            };
            (least..=replicas).contains(&count).then_some(count).ok_or_else(|| {
                Error::Invalid(format!(
                    "{prefix}{name}={count} is impossible: a key has {replicas} replicas, \
                     so give {least} to {replicas}"
                ))
            })
        };
        let owners_required = owners.map_or(Ok(0), |quorum| count(quorum, "p", 0))?;
        let required = all.map_or(Ok(default), |quorum| count(quorum, "", 1))?.max(owners_required);
        Ok(Tally { answers: 0, owner_answers: 0, required, owners_required })
    }

    pub fn count(&mut self, is_owner: bool) {
        self.answers += 1;
        self.owner_answers += usize::from(is_owner);
    }

    pub fn has_its_owners(&self) -> bool {
        self.owner_answers >= self.owners_required
    }

    pub fn is_met(&self) -> bool {
        self.answers >= self.required && self.has_its_owners()
    }

    pub fn shortfall(&self) -> Error {
        Error::Quorum {
            acks: self.answers as u32,
            required: self.required as u32,
            owner_acks: self.owner_answers as u32,
            owners_required: self.owners_required as u32,
        }
    }
}
