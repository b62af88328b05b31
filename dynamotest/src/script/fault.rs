//! The steps that happen to a node or to the network, and are no client's call.

use std::time::Duration;

use bytes::Bytes;

/// Something that happens to a node or to the network.
#[derive(Clone, Debug, PartialEq)]
pub enum Fault {
    /// No message passes between the groups. The nodes that are not named form one more.
    Partition(Vec<Vec<usize>>),
    /// No message passes this way.
    Cut {
        from: usize,
        to: usize,
    },
    /// Ends all partitions, cuts and holds, and calls off mishaps that have not happened yet.
    Heal,
    /// Strikes the next call from one node to another.
    Next {
        from: usize,
        to: usize,
        mishap: Mishap,
    },
    Node(NodeFault, usize),
    /// Each sync of the node's disk takes this much longer, until it is mended.
    SlowSync {
        node: usize,
        time: Duration,
    },
    /// From now on messages wait: those of one way or of all, with one of these values or with any.
    Hold {
        way: Option<Way>,
        with: Vec<Bytes>,
    },
    /// Ends the holds of one way or of all, and delivers what waits there.
    Release(Option<Way>),
    /// Waits until a message is held, and then decides about it. The oldest has the number 1.
    Held {
        fate: Fate,
        way: Way,
        number: usize,
    },
}

/// The requests of one node's calls to another, or the replies to them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Way {
    pub caller: usize,
    pub callee: usize,
    pub is_reply: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    /// It stays held.
    Await,
    Deliver,
    Drop,
}

impl Way {
    /// The sender and the receiver.
    pub fn ends(self) -> (usize, usize) {
        if self.is_reply { (self.callee, self.caller) } else { (self.caller, self.callee) }
    }
}

impl Fault {
    /// Whether it holds messages, which only the relays between real nodes can do.
    pub fn is_about_holding(&self) -> bool {
        matches!(self, Fault::Hold { .. } | Fault::Release(_) | Fault::Held { .. })
    }

    /// Whether it can be done to any program, by a signal or a new start.
    pub fn strikes_a_process(&self) -> bool {
        use NodeFault::{Freeze, Grow, Join, Kill, Restart, Thaw};
        matches!(self, Fault::Node(Kill | Restart | Freeze | Thaw | Join | Grow, _))
    }

    pub fn suits_relays(&self) -> bool {
        !matches!(
            self,
            Fault::Node(..)
                | Fault::SlowSync { .. }
                | Fault::Next { mishap: Mishap::Duplicate, .. }
        )
    }
}

/// The directions that a partition cuts, each as its sender and its receiver.
pub fn cuts_of(groups: &[Vec<usize>], nodes: usize) -> impl Iterator<Item = (usize, usize)> {
    let side = |node| groups.iter().position(|group| group.contains(&node));
    let pairs = (0..nodes).flat_map(move |from| (0..nodes).map(move |to| (from, to)));
    pairs.filter(move |(from, to)| side(*from) != side(*to))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mishap {
    LoseRequest,
    LoseReply,
    Duplicate,
    Delay(Duration),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeFault {
    Freeze,
    Thaw,
    /// Its process ends, and starts again with an empty store.
    Restart,
    /// Its process ends, and its store is lost.
    Kill,
    /// A new node, with a number past the cluster's, starts and joins the ring.
    Join,
    /// All nodes end, and a new ring is founded that has this node too.
    Grow,
    /// It stops cleanly, and starts again with its disk.
    Reboot,
    /// It starts again with what its disk had synced.
    PowerCut,
    /// Its writes fail until it starts again.
    BreakDisk,
    /// It stops cleanly and keeps its disk, until a step starts it again.
    Stop,
    /// Its writes and syncs hang.
    Stall,
    /// Its disk is neither stalled nor slow any more.
    Mend,
    /// Its disk is copied while it runs.
    Backup,
    /// It starts again from that copy.
    Restore,
    /// It stops cleanly, and starts again with its disk at a new address.
    Move,
    /// A copy of its disk is started with other addresses for all nodes, as for staging.
    Copy,
    /// A copy of its disk is started with files in which the ring's size, weights or N are edited.
    Misconfigure,
    /// A newcomer on its machine tries to join under an address that nobody can reach.
    Misjoin,
    /// It stops cleanly, and starts again with the `zones` line, which no node had before such a step.
    Zone,
}

impl NodeFault {
    pub const WORDS: &[(&str, NodeFault)] = &[
        ("freeze", Self::Freeze),
        ("thaw", Self::Thaw),
        ("restart", Self::Restart),
        ("kill", Self::Kill),
        ("join", Self::Join),
        ("grow", Self::Grow),
        ("reboot", Self::Reboot),
        ("powercut", Self::PowerCut),
        ("breakdisk", Self::BreakDisk),
        ("stop", Self::Stop),
        ("stall", Self::Stall),
        ("mend", Self::Mend),
        ("backup", Self::Backup),
        ("restore", Self::Restore),
        ("move", Self::Move),
        ("copy", Self::Copy),
        ("misconfigure", Self::Misconfigure),
        ("misjoin", Self::Misjoin),
        ("zone", Self::Zone),
    ];

    pub fn needs_a_disk(self) -> bool {
        !matches!(
            self,
            Self::Freeze
                | Self::Thaw
                | Self::Restart
                | Self::Kill
                | Self::Join
                | Self::Grow
                | Self::Misjoin
        )
    }

    pub fn needs_a_ring(self) -> bool {
        matches!(self, Self::Move | Self::Copy | Self::Misconfigure | Self::Misjoin | Self::Zone)
    }

    pub fn word(self) -> &'static str {
        Self::WORDS.iter().find(|(_, fault)| *fault == self).map_or("", |(word, _)| word)
    }
}
