//! The items of the rubric, and the parts of the assignment that they belong to.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Course,
    Network,
    Ring,
    Tests,
}

impl Part {
    pub const ALL: [Part; 4] = [Part::Course, Part::Network, Part::Ring, Part::Tests];

    pub fn name(self) -> &'static str {
        match self {
            Part::Course => "course",
            Part::Network => "network",
            Part::Ring => "ring",
            Part::Tests => "tests",
        }
    }
}

/// A group of rules, in the order of their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Item {
    /// The ground rule of an assignment with a file, and so item 0.
    Remote,
    PutGet,
    Conflicts,
    Gossip,
    Quorums,
    Recovery,
    Network,
    /// The student's own scenarios. It has no rules, and its points hang on faulty nodes.
    Tests,
    /// These are part three, and each has the number of its stage.
    Placement,
    Replication,
    Sloppiness,
    AntiEntropy,
    Membership,
}

impl Item {
    /// The items whose scenarios the judge's model checks, and to which an instructor can add.
    pub const MODELLED: [Item; 6] =
        [Item::PutGet, Item::Conflicts, Item::Gossip, Item::Quorums, Item::Recovery, Item::Network];
    pub const PART_ONE: &[Item] = Item::MODELLED.split_at(5).0;

    pub fn number(self) -> usize {
        self as usize
    }

    pub fn part(self) -> Part {
        match self {
            Item::Network => Part::Network,
            Item::Tests => Part::Tests,
            item if item >= Item::Placement => Part::Ring,
            _ => Part::Course,
        }
    }

    /// The name of its suite.
    pub fn name(self) -> &'static str {
        match self {
            Item::Remote => "remote",
            Item::PutGet => "put_get",
            Item::Conflicts => "conflicts",
            Item::Gossip => "gossip",
            Item::Quorums => "quorums",
            Item::Recovery => "recovery",
            Item::Network => "network",
            Item::Tests => "tests",
            Item::Placement => "placement",
            Item::Replication => "replication",
            Item::Sloppiness => "sloppy_quorum",
            Item::AntiEntropy => "anti_entropy",
            Item::Membership => "membership",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Item::Remote => "Nodes are separate processes",
            Item::PutGet => "Put and Get work",
            Item::Conflicts => "Conflicts are returned, and can be resolved",
            Item::Gossip => "Gossip replicates to all other nodes",
            Item::Quorums => "R and W reach exactly the right nodes",
            Item::Recovery => "Values reach nodes after they recover",
            Item::Network => "Messages may be lost, held or cut off",
            Item::Tests => "Your scenarios expose faulty nodes",
            Item::Placement => "Keys are placed by consistent hashing",
            Item::Replication => "A key lives on its N owners",
            Item::Sloppiness => "Stand-ins keep hints, and hand them off",
            Item::AntiEntropy => "Owners repair each other",
            Item::Membership => "Nodes learn who is dead, and who is new",
        }
    }
}
