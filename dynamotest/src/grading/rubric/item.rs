//! The items of the rubric: five, and one more for part two of the assignment.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Item {
    PutGet,
    Conflicts,
    Gossip,
    Quorums,
    Recovery,
    Network,
}

impl Item {
    pub const ALL: [Item; 6] =
        [Item::PutGet, Item::Conflicts, Item::Gossip, Item::Quorums, Item::Recovery, Item::Network];
    pub const PART_ONE: &[Item] = Item::ALL.split_at(5).0;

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
            Item::Network => "network",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Item::PutGet => "Put and Get work",
            Item::Conflicts => "Conflicts are returned, and can be resolved",
            Item::Gossip => "Gossip replicates to all other nodes",
            Item::Quorums => "R and W reach exactly the right nodes",
            Item::Recovery => "Values reach nodes after they recover",
            Item::Network => "Messages may be lost, held or cut off",
        }
    }
}
