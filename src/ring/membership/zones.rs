//! Giving a ring its zones, and taking the steps that spread its copies over them.

use std::collections::BTreeMap;

use super::{Ring, View, greeting::Contact};
use crate::{Error, Result, ZoneStatus, causality::NodeId, placement::zoning::Zoning};

impl Ring {
    /// The zones that the file and `--zone` give. They may add to what the ring knows, and no more.
    pub(in crate::ring) fn given_zones(&self) -> Result<Zoning> {
        let (config, view, me) = (&self.base.config, self.view(), self.me());
        let founders = config.nodes.iter().map(|node| node.id.clone());
        let mut zones: BTreeMap<NodeId, String> =
            founders.zip(self.shared.settings.zones.iter().cloned()).collect();
        zones.retain(|id, _| view.roster.get(id).is_some_and(|member| member.joined == 0));
        zones.extend(config.zone.clone().map(|zone| (me.clone(), zone)));
        for (id, given) in &zones {
            if let Some(known) = view.roster.zone_of(id).filter(|known| known != given) {
                return Err(Error::Config(format!(
                    "node {id} is in the zone {known}, not {given}; set that again. To change a node's zone, let it leave, and join with a new --id"
                )));
            }
        }
        if view.roster.get(me).is_none() && !view.roster.zoning.is_empty() && config.zone.is_none()
        {
            return Err(Error::Config(
                "this ring has zones; say with --zone which the new node is in".into(),
            ));
        }
        Ok(Zoning { zones, steps: Vec::new() })
    }

    /// Any node could take the steps. The first does, so that not all of them keep asking.
    pub(in crate::ring) fn has_a_step_to_take(&self) -> bool {
        let view = self.view();
        view.table.copies_to_move > 0
            && view.table.nodes().first() == Some(&self.base.me)
            && view.without_a_zone().next().is_none()
    }

    /// A step waits until every member has filled what the last one gave it.
    pub(in crate::ring) fn take_step_if_all_are_full(&self, contacts: &[Contact]) {
        let view = self.view();
        let full = contacts
            .iter()
            .filter(|contact| contact.report(&view).is_some_and(|report| report.is_full));
        if self.has_a_step_to_take()
            && full.count() == self.others().len()
            && self.state().unfilled.is_empty()
        {
            self.change_roster(|roster| {
                if *roster == view.roster {
                    roster.take_step();
                }
            });
        }
    }

    pub(in crate::ring) fn zone_status(&self) -> Option<ZoneStatus> {
        let view = self.view();
        let waiting_for: Vec<String> = view.without_a_zone().map(String::from).collect();
        (!view.roster.zoning.is_empty()).then(|| ZoneStatus {
            copies_to_move: if waiting_for.is_empty() {
                view.table.copies_to_move as u64
            } else {
                0
            },
            uneven: if waiting_for.is_empty() {
                view.uneven_zones(self.shared.settings.n_value)
            } else {
                Vec::new()
            },
            waiting_for,
        })
    }
}

impl View {
    fn without_a_zone(&self) -> impl Iterator<Item = &str> {
        self.table
            .nodes()
            .iter()
            .map(|node| node.id())
            .filter(|id| self.roster.zone_of(id).is_none())
    }

    /// The zones whose weight asks for more or fewer of a key's copies than a zone can have.
    fn uneven_zones(&self, n_value: usize) -> Vec<String> {
        let mut weights: BTreeMap<&str, usize> = BTreeMap::new();
        for member in self.table.nodes().iter().filter_map(|node| self.roster.get(&node.id)) {
            let zone = self.roster.zone_of(&member.peer.id).unwrap_or_default();
            *weights.entry(zone).or_default() += usize::from(member.weight);
        }
        let (zones, total) = (weights.len(), weights.values().sum::<usize>());
        let (least, most) = (usize::from(zones <= n_value), n_value.saturating_sub(zones) + 1);
        weights.retain(|_, weight| !(least * total..=most * total).contains(&(n_value * *weight)));
        weights.into_keys().map(String::from).collect()
    }
}
