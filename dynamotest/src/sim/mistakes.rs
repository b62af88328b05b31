//! An operator's mistakes. Each starts one more process beside the ring, which must do no harm.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use futures::future::BoxFuture;
use mydynamo::{
    Config, Error, Peer, Result,
    unstable::{Environment, Joining, Node, PeerRequest, PeerResponse, Transport, with_zone_for},
};
use parking_lot::Mutex;

use super::{
    Objection,
    addresses::{config_with_nodes, on_host},
    cluster::Simulation,
    disk::Platter,
    incarnation::Incarnation,
    network::Caller,
    tally::Event,
};
use crate::script::NodeFault;

/// No node of the ring is ever there.
const OTHER_HOST: &str = "staging.example";

/// Notes the addresses that are called, and reaches none.
#[derive(Default)]
struct Tap(Mutex<BTreeSet<String>>);

impl Transport for Tap {
    fn call(
        &self,
        peer: &Peer,
        _: PeerRequest,
        _: Duration,
    ) -> BoxFuture<'static, Result<PeerResponse>> {
        self.0.lock().insert(peer.address().into());
        Box::pin(async { Err(Error::Unreachable("nobody is there".into())) })
    }
}

/// One more process on a node's machine.
struct Stray {
    incarnation: Incarnation,
    platter: Platter,
}

impl Stray {
    async fn start(
        &self,
        config: Config,
        me: Peer,
        transport: Arc<dyn Transport>,
    ) -> Result<Arc<Node>> {
        let (host, storage) =
            (Arc::new(self.incarnation.clone()), Arc::new(self.platter.in_memory(true)));
        Node::start(config, me, Environment { host, transport, storage }).await
    }
}

impl Simulation {
    pub async fn make_mistake(self: &Arc<Self>, kind: NodeFault, node: usize) -> Result<()> {
        let disk = self.machines()[node].disk.clone().filter(|_| kind != NodeFault::Misjoin);
        let stray = Stray {
            incarnation: Incarnation::begin(&self.shared, node),
            platter: disk.map(|disk| disk.platter()).unwrap_or_default(),
        };
        let (event, harm) = match kind {
            NodeFault::Copy => (Event::Copied, self.start_a_copy(&stray, node).await?),
            NodeFault::Misjoin => (Event::Misjoined, self.join_unreachably(&stray, node).await?),
            _ => (Event::Misconfigured, self.start_with_edited_files(&stray, node).await?),
        };
        stray.incarnation.end();
        let state = &mut *self.state();
        state.tally.count(event);
        state.panic = state.panic.take().or(harm);
        Ok(())
    }

    async fn start_a_copy(&self, stray: &Stray, node: usize) -> Result<Option<Objection>> {
        let copies: Vec<Peer> = self.peers().iter().map(|peer| on_host(peer, OTHER_HOST)).collect();
        let founders = self.script.setup.nodes;
        let config = with_zone_for(config_with_nodes(&self.config, &copies[..founders])?, node);
        let seeds = vec![copies[0].address().into()];
        let joining = (node >= founders).then_some(Joining { seeds, weight: 1 });
        let tap = Arc::new(Tap::default());
        let copy = stray.start(config, copies[node].clone(), tap.clone()).await?;
        if copy.introduce(joining.as_ref()).await.is_ok() {
            copy.gossip().await?;
        }
        let original = tap.0.lock().iter().find(|called| !called.starts_with(OTHER_HOST)).cloned();
        let detail = |called| format!("the copy of node {node} calls {called}");
        Ok(original.map(|called| Objection::new("a copy reaches its original", detail(called))))
    }

    async fn join_unreachably(
        self: &Arc<Self>,
        stray: &Stray,
        node: usize,
    ) -> Result<Option<Objection>> {
        let me = Peer::new("stray", format!("{OTHER_HOST}:1"));
        let seeds = self.peers().iter().map(|peer| peer.address().into()).collect();
        let caller = Arc::new(Caller { sim: self.clone(), node });
        let newcomer =
            stray.start(with_zone_for(self.current_config()?, self.node_count), me, caller).await?;
        let has_joined = newcomer.introduce(Some(&Joining { seeds, weight: 1 })).await.is_ok();
        let detail = format!("from the machine of node {node}");
        Ok(has_joined.then(|| Objection::new("a node joins that nobody can reach", detail)))
    }

    async fn start_with_edited_files(
        &self,
        stray: &Stray,
        node: usize,
    ) -> Result<Option<Objection>> {
        let (peers, config) = (self.peers(), self.current_config()?);
        let founders = &peers[..self.script.setup.nodes];
        // A folder knows its ring once the node has been accepted.
        let is_accepted = self.machines()[node].introduced_at.is_some();
        if node >= founders.len() || !is_accepted {
            return Ok(None);
        }
        let n_value = self
            .script
            .setup
            .key("n_value")
            .map_or(founders.len().min(3), |n| n.parse().unwrap_or(1));
        let larger = [founders, &[Peer::new("", format!("{OTHER_HOST}:1"))]].concat();
        // A founder that has left for good may be struck off the file.
        let last = founders.len() - 1;
        let is_needed = self
            .list_at(node, "")
            .is_some_and(|(owners, others)| owners.contains(&last) || others.contains(&last));
        let smaller = if is_needed && node != last { &founders[..last] } else { founders };
        let edits = [
            ("one node more", config_with_nodes(&config, &larger)),
            ("one node less", config_with_nodes(&config, smaller)),
            ("other weights", config.clone().with("weights", "2 ".repeat(founders.len()))),
            ("a larger N", config.clone().with("n_value", n_value + 1)),
        ];
        for (edit, edited) in edits {
            // Some edits make no valid file at all.
            let Some(edited) = edited.ok().filter(|edited| *edited != config) else { continue };
            if stray.start(edited, peers[node].clone(), Arc::new(Tap::default())).await.is_ok() {
                let detail = format!("node {node} starts with {edit}");
                return Ok(Some(Objection::new("an edited file outranks a folder", detail)));
            }
        }
        Ok(None)
    }
}
