//! The nodes that a command is for, and what they say of themselves.

use futures::future::join_all;

use super::target::Target;
use crate::{Client, Result, RingStatus, Status};

pub struct Survey {
    pub clients: Vec<Client>,
    pub statuses: Vec<Result<Status>>,
    pub ring: Option<RingStatus>,
}

impl Survey {
    /// The node that the command names, or else all.
    pub async fn of(target: &Target) -> Result<Survey> {
        let survey = Survey::ask(target.clients()?).await;
        Ok(if target.names_a_node() { survey } else { survey.with_ring_members().await })
    }

    /// All nodes, even if the command names one: that one then says who the others are.
    pub async fn of_whole_cluster(target: &Target) -> Result<Survey> {
        let survey = Survey::ask(target.clients()?).await;
        Ok(match survey.ring {
            Some(_) => survey.with_ring_members().await,
            None => survey.with_listed_peers().await,
        })
    }

    async fn ask(clients: Vec<Client>) -> Survey {
        let statuses = join_all(clients.iter().map(Client::status)).await;
        let rings = statuses.iter().flatten().filter_map(|status| status.ring.clone());
        let ring = rings.min_by_key(|ring| (ring.members.is_empty(), ring.state == "left"));
        Survey { clients, statuses, ring }
    }

    /// A ring's members are those that it says, not those that it was founded with.
    async fn with_ring_members(self) -> Survey {
        let Some(ring) = self.ring.as_ref().filter(|ring| !ring.members.is_empty()) else {
            return self;
        };
        let clients: Vec<Client> =
            ring.members.iter().map(|member| self.clients[0].at(&member.address)).collect();
        let ask = async |client: &Client| match self
            .clients
            .iter()
            .position(|known| known.address() == client.address())
        {
            Some(index) => self.statuses[index].clone(),
            None => client.status().await,
        };
        let statuses = join_all(clients.iter().map(ask)).await;
        Survey { clients, statuses, ring: self.ring }
    }

    /// In course mode a preference list may name nodes that the configuration lacks.
    async fn with_listed_peers(mut self) -> Survey {
        loop {
            let answers = || self.statuses.iter().flatten();
            let unasked = answers().flat_map(|status| &status.preference_list).find(|peer| {
                answers().all(|status| status.id != peer.id())
                    && self.clients.iter().all(|client| client.address() != peer.address())
            });
            let Some(peer) = unasked else { return self };
            let client = self.clients[0].at(peer.address());
            self.statuses.push(client.status().await);
            self.clients.push(client);
        }
    }
}
