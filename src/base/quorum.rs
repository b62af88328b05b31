//! How many answers a request needs. A client may ask for other numbers than the configuration's.

use crate::{Error, Quorum, Quorums, Result, causality::Versions};

#[derive(Clone, Copy)]
pub struct Needed {
    /// R or W: this many nodes are asked.
    pub wanted: usize,
    /// `pr` or `pw`: with fewer answers from the key's own nodes, the request fails. By default 0.
    pub demanded: usize,
}

impl Needed {
    /// `replicas` is the number of nodes that a key belongs on.
    pub fn for_write(w_value: usize, own: Quorums, replicas: usize) -> Result<Needed> {
        Needed::new("w", w_value, own.w, own.pw, replicas)
    }

    pub fn for_read(r_value: usize, own: Quorums, replicas: usize) -> Result<Needed> {
        Needed::new("r", r_value, own.r, own.pr, replicas)
    }

    fn new(
        name: &str,
        default: usize,
        wanted: Option<Quorum>,
        demanded: Option<Quorum>,
        replicas: usize,
    ) -> Result<Needed> {
        let count = |quorum: Quorum, prefix: &str, least: usize| {
            let count = match quorum {
                Quorum::Count(count) => count as usize,
                Quorum::Majority => replicas / 2 + 1,
                Quorum::All => replicas,
            };
            if (least..=replicas).contains(&count) {
                return Ok(count);
            }
            Err(Error::Invalid(format!(
                "{prefix}{name}={count} is impossible: a key has {replicas} replicas, \
                 so give {least} to {replicas}"
            )))
        };
        let demanded = demanded.map_or(Ok(0), |quorum| count(quorum, "p", 0))?;
        let wanted = wanted.map_or(Ok(default), |quorum| count(quorum, "", 1))?;
        Ok(Needed { wanted: wanted.max(demanded), demanded })
    }

    /// Too few answers are no error, unless the client has demanded more.
    pub fn check(self, answers: usize) -> Result<()> {
        if answers >= self.demanded { Ok(()) } else { Err(self.shortfall(answers, answers)) }
    }

    /// Also refuses to say "not found" if a node that could not read its disk may hold the key.
    pub fn check_read(self, answers: usize, found: &Versions, failures: Vec<Error>) -> Result<()> {
        match failures.into_iter().rfind(|error| matches!(error, Error::Io(_))) {
            Some(error) if found.is_empty() => Err(error),
            _ => self.check(answers),
        }
    }

    pub fn shortfall(self, answers: usize, owner_answers: usize) -> Error {
        Error::Quorum {
            acks: answers as u32,
            required: self.wanted as u32,
            owner_acks: owner_answers as u32,
            owners_required: self.demanded as u32,
        }
    }
}
