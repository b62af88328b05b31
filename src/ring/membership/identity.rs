//! Which ring a node belongs to. Its folder knows, and outranks a configuration that says otherwise.
//!
//! The hard case is a node that starts at another address than its folder has. It may have moved, or
//! be a copy that must never reach the original:
//!
//! | the node is given | it is |
//! |---|---|
//! | the known addresses of all other founders, or of a member to `--join` | a node that has moved |
//! | a new address for every member | a whole ring that has moved, or its copy. It forgets the old addresses, so either is safe |
//! | neither, as when only the founders have new addresses | refused, unless the operator says `--moved` |

use std::collections::BTreeMap;

use super::{metadata::Metadata, view::View};
use crate::{
    Config, Error, Peer, Result, address,
    causality::NodeId,
    config::RingSettings,
    encoding, limits,
    placement::{roster::Roster, zoning::Zoning},
    protocol::Entries,
};

/// What a node that is not one of the founders needs.
#[derive(Clone, Debug)]
pub struct Joining {
    /// Addresses of members. One that answers is enough.
    pub seeds: Vec<String>,
    pub weight: u16,
}

/// What a node knew when it started.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// It has been a member with this folder.
    Member,
    /// The same, and all members have new addresses.
    Relocated,
    /// Its folder has a roster, but not the word that the node was accepted.
    Roster,
    Nothing,
}

/// Completes what the folder has with what the configuration says.
pub fn resolve(
    stored: &mut Metadata,
    config: &Config,
    settings: &RingSettings,
    me: &Peer,
) -> Result<Origin> {
    let is_founder = config.nodes.contains(me);
    // A newcomer that has only heard of a ring is bound to none.
    if !is_founder && stored.roster.get(&me.id).is_none() {
        stored.cluster = None;
        stored.roster = Roster::default();
    }
    check_n(stored.n_value, settings, me)?;
    let mut origin = match stored.n_value {
        Some(_) => Origin::Member,
        None if stored.roster.is_empty() => Origin::Nothing,
        None => Origin::Roster,
    };

    if is_founder {
        let configured = Roster::of_founders(&config.nodes, &settings.weights);
        check_founders(&stored.roster, &configured, me)?;
        if is_relocated(&stored.roster, &configured) {
            config.nodes.iter().for_each(|founder| stored.roster.set_address(founder));
            stored.moves.forget_all_but(&me.id);
            stored.moves.add(me);
            origin = Origin::Relocated;
            tracing::warn!(
                "node {} has new addresses for all members, and takes its whole ring to have moved. If this is a copy, give it a new cluster_name and run `dynamo restore`",
                me.id
            );
        }
        stored.roster.merge(&configured);
    }
    let by_founders = is_founder.then(|| encoding::hash(&(&config.nodes, &settings.weights)));
    stored.cluster = match &settings.cluster_name {
        Some(name) => Some(encoding::hash(name)),
        None if origin == Origin::Member => stored.cluster,
        None => by_founders.or(stored.cluster),
    };
    Ok(origin)
}

fn check_n(stored: Option<usize>, settings: &RingSettings, me: &Peer) -> Result<()> {
    let Some(stored) = stored.filter(|stored| *stored != settings.n_value) else { return Ok(()) };
    Err(Error::Config(format!(
        "the data of node {} was placed with n_value = {stored}, not {}; set that again. \
         With a new cluster_name, `dynamo restore` makes a ring of the folders with any n_value",
        me.id, settings.n_value
    )))
}

fn check_founders(stored: &Roster, configured: &Roster, me: &Peer) -> Result<()> {
    if !stored.has_other_founders_than(configured) {
        return Ok(());
    }
    Err(Error::Config(format!(
        "the ring of node {} was founded with {}, and the configuration has {}; set cluster_size or \
         nodes, and weights, as they were. A ring grows by `serve --join`, and shrinks by `dynamo leave`",
        me.id,
        stored.founding(),
        configured.founding()
    )))
}

/// Whether the configuration has a new address for every member.
fn is_relocated(stored: &Roster, configured: &Roster) -> bool {
    let mut members = stored.present().peekable();
    members.peek().is_some()
        && members.all(|old| configured.get(&old.peer.id).is_some_and(|new| new.peer != old.peer))
}

/// Refuses entries that must not be merged with `ours`.
pub fn check_entries(theirs: &Entries, ours: &Roster, me: &str) -> Result<()> {
    theirs.moves.peers().try_for_each(address::check_peer)?;
    let theirs = &theirs.roster;
    if theirs == ours {
        return Ok(());
    }
    theirs.members().try_for_each(|member| address::check_peer(&member.peer))?;
    let Zoning { zones, steps } = &theirs.zoning;
    if theirs.members().count().max(zones.len()).max(steps.len()) > limits::MEMBERS_EVER {
        return Err(Error::TooLarge("the roster has too many members".into()));
    }
    if theirs.has_other_founders_than(ours) {
        return Err(Error::Config(format!(
            "the ring of node {me} was founded with {}, not with {}; all founders need the same \
             cluster_size or nodes, and weights. A ring grows by `serve --join`",
            ours.founding(),
            theirs.founding()
        )));
    }
    Ok(())
}

/// What a starting node says of itself, to be checked against a view of its ring.
pub struct Applicant<'a> {
    pub me: &'a Peer,
    pub config: &'a Config,
    pub origin: Origin,
    pub joining: Option<&'a Joining>,
}

impl Applicant<'_> {
    /// Refuses a node that may be a copy, before it has called anyone.
    pub fn check_not_a_copy(&self, stored: &View) -> Result<()> {
        let me = self.me;
        let Some(old) = stored.roster.get(&me.id).filter(|old| old.peer != *me) else {
            return Ok(());
        };
        let mut others = stored.present().filter(|peer| peer.id != me.id);
        let is_alone_in_moving = match self.joining {
            Some(joining) => others.any(|peer| joining.seeds.iter().any(|it| peer.address == it)),
            None => {
                let nodes = &self.config.nodes;
                let is_founder = |peer: &&Peer| nodes.iter().any(|node| node.id == peer.id);
                let mut founders = others.filter(is_founder).peekable();
                founders.peek().is_some() && founders.all(|peer| nodes.contains(peer))
            }
        };
        if self.config.has_moved || is_alone_in_moving {
            return Ok(());
        }
        Err(Error::Config(format!(
            "the folder of node {} is from a ring in which that node was at {}, not at {}, and it has \
             the addresses of that ring's members. If this is a copy, give it a new cluster_name and \
             run `dynamo restore`. If the node has moved, start it once with --moved",
            me.id, old.peer.address, me.address
        )))
    }

    /// Refuses an id, an address or a weight that contradicts the roster.
    pub fn check_fits(&self, view: &View) -> Result<()> {
        let Peer { id, address } = self.me;
        let neighbour = view.present().find(|peer| peer.address == address && peer.id != id);
        // The configuration says who a founder is. Others need their folder to show it.
        let may_move = self.config.has_moved
            || self.config.nodes.contains(self.me)
            || self.origin == Origin::Member;
        let weight = self.weight();
        Err(Error::Config(match (view.roster.get(id), neighbour) {
            (Some(member), _) if member.peer.address != address && !may_move => format!(
                "the id {id} is taken by the node at {}; choose another --id, or add --moved if this is that node",
                member.peer.address
            ),
            (Some(member), _) if weight != 1 && weight != member.weight => format!(
                "node {id} has joined with the weight {}, not {weight}; to change that, let it leave, and join with a new --id",
                member.weight
            ),
            (None, Some(other)) => format!(
                "{address} is the address of node {}; remove that node first, or listen elsewhere",
                other.id
            ),
            (None, _) if view.roster.members().count() >= limits::MEMBERS_EVER => {
                "the ring has had too many members".into()
            }
            _ => return Ok(()),
        }))
    }

    /// 1 is also what a node has that is given no weight.
    pub fn weight(&self) -> u16 {
        self.joining.map_or(1, |joining| joining.weight)
    }

    /// The zones that the file and `--zone` give. They may add to what the ring knows, and no more.
    pub fn zones(&self, settings: &RingSettings, view: &View) -> Result<Zoning> {
        let founders = self.config.nodes.iter().map(|node| node.id.clone());
        let mut zones: BTreeMap<NodeId, String> = founders.zip(settings.zones.clone()).collect();
        zones.retain(|id, _| view.roster.get(id).is_some_and(|member| member.joined == 0));
        zones.extend(self.config.zone.clone().map(|zone| (self.me.id.clone(), zone)));
        for (id, given) in &zones {
            if let Some(known) = view.roster.zone_of(id).filter(|known| known != given) {
                return Err(Error::Config(format!(
                    "node {id} is in the zone {known}, not {given}; set that again. To change a node's zone, let it leave, and join with a new --id"
                )));
            }
        }
        let is_newcomer = view.roster.get(&self.me.id).is_none();
        if is_newcomer && !view.roster.zoning.is_empty() && self.config.zone.is_none() {
            return Err(Error::Config(
                "this ring has zones; say with --zone which the new node is in".into(),
            ));
        }
        Ok(Zoning { zones, steps: Vec::new() })
    }
}
