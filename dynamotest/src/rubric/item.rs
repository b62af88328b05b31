//! The five items of the rubric.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Item {
    PutGet,
    Conflicts,
    Gossip,
    Quorums,
    Recovery,
}

impl Item {
    pub const ALL: [Item; 5] =
        [Item::PutGet, Item::Conflicts, Item::Gossip, Item::Quorums, Item::Recovery];

    pub fn number(self) -> usize {
        self as usize + 1
    }

    /// The name of its suite.
    pub fn name(self) -> &'static str {
        match self {
            Item::PutGet => "put_get",
            Item::Conflicts => "conflicts",
            Item::Gossip => "gossip",
            Item::Quorums => "quorums",
            Item::Recovery => "recovery",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Item::PutGet => "Put and Get work",
            Item::Conflicts => "Conflicts are returned, and can be resolved",
            Item::Gossip => "Gossip replicates to all other nodes",
            Item::Quorums => "R and W reach exactly the right nodes",
            Item::Recovery => "Values reach nodes after they recover",
        }
    }
}
