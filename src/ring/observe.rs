//! Looking at a ring: its members, its table, and the keys of all its nodes.

use std::{collections::BTreeMap, sync::Arc};

use bytes::Bytes;
use futures::future::join_all;

use super::Ring;
use crate::{
    Error, MemberStatus, Peer, Placement, Result, RingStatus,
    base::{
        message::{Batch, Request, Response, Standing},
        metrics::Count,
    },
    causality::{NodeId, Version, Versions},
    placement::{heartbeats::Health, roster::Member},
};

const KEYS_PER_CALL: usize = 1000;

impl Ring {
    pub fn status(&self) -> RingStatus {
        let (view, settings) = (self.view(), &self.shared.settings);
        let mut shares = vec![0; view.table.nodes().len()];
        view.table.owner_indexes().iter().flatten().for_each(|node| shares[*node] += 1);
        let member = |member: &Member| {
            let index = view.table.nodes().binary_search(&member.peer).ok();
            let health = match self.health(&self.state(), &member.peer.id) {
                Health::Alive => "alive",
                Health::Unwell | Health::Suspect => "suspect",
                Health::Dead => "dead",
            };
            MemberStatus {
                id: member.peer.id.to_string(),
                address: member.peer.address.to_string(),
                health: health.into(),
                leaving: index.is_none(),
                zone: view.roster.zone_of(&member.peer.id).map(String::from),
                weight: member.weight.into(),
                partitions: index.map_or(0, |index| shares[index]),
            }
        };
        let partitions_to_fill = self.state().unfilled.len() as u64;
        let state = match self.check_member() {
            _ if self.check_serving().is_err() => "starting",
            _ if self.is_leaving() => "leaving",
            Err(_) if self.listed_elsewhere().is_some() && !self.has_left() => "moved",
            Err(_) => "left",
            Ok(()) if partitions_to_fill > 0 => "filling",
            Ok(()) => "up",
        };
        RingStatus {
            state: state.into(),
            n_value: settings.n_value as u64,
            partitions: settings.partitions as u64,
            members: view.roster.present().map(member).collect(),
            zones: self.zone_status(),
            partitions_to_fill,
            keys_filled: self.base.metrics.get(Count::KeysFilled),
            keys_handed_over: self.base.metrics.get(Count::KeysHandedOver),
            keys_to_hand_over: self.foreign_partitions().iter().map(|(_, records)| records).sum(),
        }
    }

    pub fn placement(&self) -> Placement {
        let table = &self.view().table;
        Placement { nodes: table.nodes().to_vec(), owners: table.owner_indexes().to_vec() }
    }

    pub fn preference_list(&self, key: &str) -> (Vec<NodeId>, Vec<NodeId>) {
        let (table, id) = (&self.view().table, |peer: &Peer| peer.id.clone());
        let partition = table.partition_of(key);
        (table.owners(partition).map(id).collect(), table.stand_ins(partition).map(id).collect())
    }

    /// This node's next records, without the bytes of their values.
    pub(super) async fn outlines(&self, prefix: &str, after: &str, limit: u32) -> Result<Batch> {
        let outline = |version: &Arc<Version>| {
            Arc::new(Version {
                value: version.value.as_ref().map(|_| Bytes::new()),
                ..(**version).clone()
            })
        };
        let limit = KEYS_PER_CALL.min(limit as usize);
        self.base
            .first_keys(prefix, after, limit, |record| {
                Some(record.versions().iter().map(outline).collect())
            })
            .await
    }

    /// At least `count` live keys of the whole cluster, unless there are fewer. Versions are merged
    /// as in a get, so a delete hides a key that a stale replica still holds.
    pub async fn keys(&self, prefix: &str, after: &str, count: usize) -> Result<Vec<String>> {
        self.check_member()?;
        let (mut keys, mut after) = (Vec::new(), after.to_owned());
        while keys.len() < count {
            let limit = (count - keys.len()).clamp(100, KEYS_PER_CALL);
            let request = Request::List { prefix: prefix.into(), after, limit: limit as u32 };
            let lists = match self.lists(&request, false).await {
                Err(_) => self.lists(&request, true).await?,
                lists => lists?,
            };
            // Past the end of the shortest full list, some node has not been heard.
            let end = lists
                .iter()
                .filter(|list| list.len() >= limit)
                .map(|list| list[limit - 1].0.clone())
                .min();
            let mut merged: BTreeMap<String, Versions> = BTreeMap::new();
            for (key, versions) in lists
                .into_iter()
                .flatten()
                .filter(|(key, _)| end.as_ref().is_none_or(|end| key <= end))
            {
                merged.entry(key).or_default().merge(&versions);
            }
            keys.extend(
                merged.into_iter().filter(|(_, versions)| versions.has_value()).map(|(key, _)| key),
            );
            let Some(end) = end else { break };
            after = end;
        }
        Ok(keys)
    }

    /// Asks the members that seem up, or all, and fails if the answers may leave a partition out.
    async fn lists(&self, request: &Request, asks_all: bool) -> Result<Vec<Batch>> {
        let view = self.view();
        let asked = view
            .roster
            .present()
            .map(|member| &member.peer)
            .filter(|peer| asks_all || self.is_worth_asking(&peer.id));
        let replies =
            join_all(asked.map(async |peer| (&peer.id, self.call(peer, request.clone()).await)))
                .await;
        let (mut lists, mut complete) = (Vec::new(), Vec::new());
        for (node, reply) in
            replies.into_iter().filter_map(|(node, reply)| Some((node, reply.ok()?)))
        {
            if let Response::Records(list) = reply.response {
                lists.push(list);
                complete.extend((reply.standing == Standing::Owner).then_some(node));
            }
        }
        let unheard = view
            .table
            .partitions()
            .filter(|p| !view.table.owners(*p).any(|owner| complete.contains(&&owner.id)))
            .count();
        if unheard > 0 && lists.len() < view.roster.present().count() {
            return Err(Error::Unreachable(format!(
                "no owner of {unheard} partitions has answered, so keys would be missing"
            )));
        }
        Ok(lists)
    }
}
