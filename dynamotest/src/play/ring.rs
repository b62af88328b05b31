//! The replies of part three, and the handout's numbers for judging them.

use std::{collections::BTreeMap, fmt};

use mydynamo::{Error, Result, unstable::preview};

use crate::script::numbered_key;

/// A node's share may be this much of a fair one, more or less.
const MARGIN: f64 = 0.5;
/// When a node is added, so many of the copies may move between the others.
const MOST_MOVED: f64 = 0.1;

#[derive(Clone, Debug, PartialEq)]
pub enum RingReply {
    List(Vec<usize>),
    /// Whether each is taken to be alive.
    Members(BTreeMap<usize, bool>),
    /// The list of each numbered key.
    Survey(Vec<Vec<usize>>),
    Audit(Audit),
}

/// Each with the numbers of its keys.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Audit {
    pub held: Vec<usize>,
    pub lacking: Vec<usize>,
    /// Held, but not owned.
    pub foreign: Vec<usize>,
}

impl RingReply {
    pub fn list(ids: &[String]) -> Result<RingReply> {
        ids.iter().map(|id| number_of(id)).collect::<Result<_>>().map(RingReply::List)
    }

    pub fn members<'a>(all: impl Iterator<Item = (&'a str, bool)>) -> Result<RingReply> {
        let numbered = all.map(|(id, is_alive)| Ok((number_of(id)?, is_alive)));
        numbered.collect::<Result<_>>().map(RingReply::Members)
    }
}

fn number_of(id: &str) -> Result<usize> {
    let number = id.parse::<u8>().map(usize::from);
    number.or(Err(Error::Invalid(format!("`{}` is not the id of a node", preview(id)))))
}

fn spaced(nodes: impl Iterator<Item = usize>) -> String {
    let all: Vec<String> = nodes.take(30).map(|node| node.to_string()).collect();
    if all.is_empty() { "none".into() } else { all.join(" ") }
}

impl fmt::Display for RingReply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            RingReply::List(nodes) => f.write_str(&spaced(nodes.iter().copied())),
            RingReply::Members(all) => {
                let those = |state| {
                    spaced(all.iter().filter(|(_, own)| **own == state).map(|(node, _)| *node))
                };
                write!(f, "alive {}, dead {}", those(true), those(false))
            }
            RingReply::Survey(lists) => write!(f, "the lists of {} keys", lists.len()),
            RingReply::Audit(Audit { held, lacking, foreign }) => {
                write!(f, "holds {} of its {} keys", held.len(), held.len() + lacking.len())?;
                lacking
                    .iter()
                    .take(1)
                    .try_for_each(|key| write!(f, ", and lacks {}", numbered_key(*key)))?;
                let more = |key: &usize| {
                    write!(f, ", and {} of others, such as {}", foreign.len(), numbered_key(*key))
                };
                foreign.iter().take(1).try_for_each(more)
            }
        }
    }
}

/// How a survey's keys are spread over the nodes.
#[derive(Clone, Debug, PartialEq)]
pub struct Shares {
    /// For each node, as parts of a fair share: of the keys that it is first for, and of all copies.
    pub of_nodes: Vec<[f64; 2]>,
}

impl Shares {
    pub const FAIR: std::ops::RangeInclusive<f64> = 1.0 - MARGIN..=1.0 + MARGIN;

    pub fn of(lists: &[Vec<usize>], nodes: usize, n: usize) -> Shares {
        let share = |node: usize, places: usize| {
            let count = lists
                .iter()
                .filter(|list| list.iter().take(places).any(|own| *own == node))
                .count();
            (count * nodes) as f64 / (lists.len() * places) as f64
        };
        Shares { of_nodes: (0..nodes).map(|node| [share(node, 1), share(node, n)]).collect() }
    }

    /// Names the first node whose share is not fair.
    pub fn unevenness(&self) -> Option<String> {
        self.of_nodes.iter().enumerate().find_map(|(node, shares)| {
            let mut kinds = shares.iter().zip(["first places", "copies"]);
            let (share, kind) = kinds.find(|(share, _)| !Shares::FAIR.contains(share))?;
            Some(format!("node {node} has {:.0}% of a fair share of the {kind}", 100.0 * share))
        })
    }
}

/// A bar for each node, on which a fair share is 20 signs long.
impl fmt::Display for Shares {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bar = |share: f64| {
            format!(
                "{:4.0}% {:32}",
                100.0 * share,
                "#".repeat(32.min((20.0 * share).round() as usize))
            )
        };
        write!(f, "{:8}{:38}copies (100% is a fair share)", "", "first places")?;
        self.of_nodes.iter().enumerate().try_for_each(|(node, [first, copies])| {
            write!(f, "\nnode {node:<2}{}{}", bar(*first), bar(*copies).trim_end())
        })
    }
}

/// Names the first list that lacks a node, has one twice, or is not as it was before.
pub fn disagreement(before: &[Vec<usize>], lists: &[Vec<usize>], nodes: usize) -> Option<String> {
    before.iter().zip(lists).enumerate().find_map(|(key, (before, list))| {
        let shown =
            || format!("{} has the list {}", numbered_key(key), spaced(list.iter().copied()));
        if list.len() != nodes || !(0..nodes).all(|node| list.contains(&node)) {
            return Some(format!(
                "{}, which does not have each of the {nodes} nodes once",
                shown()
            ));
        }
        (before != list).then(|| {
            format!("{}, and in the last survey {}", shown(), spaced(before.iter().copied()))
        })
    })
}

/// Tells of keys that have moved between the nodes that were there before.
pub fn needless_moves(before: &[Vec<usize>], lists: &[Vec<usize>], n: usize) -> Option<String> {
    let moves_to = |old: &[usize], node: &usize| old.iter().skip(n).any(|other| other == node);
    let pairs = || before.iter().zip(lists);
    let firsts = pairs()
        .enumerate()
        .filter(|(_, (old, new))| new.first().is_some_and(|first| moves_to(old, first)));
    let copies: usize = pairs()
        .map(|(old, new)| new.iter().take(n).filter(|node| moves_to(old, node)).count())
        .sum();
    match firsts.clone().next() {
        Some((key, (old, new))) => Some(format!(
            "{} of {} keys moved between the old nodes, such as {} from node {} to node {}",
            firsts.count(),
            lists.len(),
            numbered_key(key),
            old[0],
            new[0]
        )),
        None => (copies as f64 > MOST_MOVED * (n * lists.len()) as f64)
            .then(|| format!("{copies} of {} copies moved between the old nodes", n * lists.len())),
    }
}
