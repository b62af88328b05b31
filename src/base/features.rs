//! Finding out what the other members can do, so that a cluster can be upgraded node by node.
//!
//! A *feature* is something that a node of an older release would not understand. A node asks the
//! members which features they have, and a feature *begins* on it once all of them have it. The node
//! stores that, and the feature never ends. With three nodes:
//!
//! | upgraded | node 0 hears | on node 0 the feature |
//! |---|---|---|
//! | 0 | an error from 1 and 2, which do not know the question | waits for 1 and 2 |
//! | 0, 1 | the feature's name from 1, and nothing from 2, which is down | waits for 2 |
//! | 0, 1, 2 | its name from both | begins |
//!
//! Each node decides for itself, so they do not begin at the same moment. A feature is how an operator
//! sees that an upgrade is finished, and it bars a release that lacks it from the folder. What a node
//! may send to one peer is decided in `protocol::compat`.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use futures::{
    FutureExt,
    channel::oneshot,
    future::{Shared, join_all, select},
};
use parking_lot::Mutex;

use super::Base;
use crate::{
    Error, FeatureStatus, Peer, Result,
    protocol::{PeerRequest, Request, Response, RingHeader},
    store::Store,
    text,
};

/// Peer requests may have additions, and be of new kinds. See `growable`.
pub const GROWABLE_MESSAGES: &str = "growable_messages";

/// The features of this release. The names are sent and stored, so they never change.
const FEATURES: [&str; 1] = [GROWABLE_MESSAGES];

/// The name under which the storage keeps the features that have begun.
const METADATA: &str = "features";

/// How long a status waits for the members' answers. A silent member must not make this node look
/// silent too.
const PATIENCE: Duration = Duration::from_millis(200);

type Names = BTreeSet<&'static str>;

/// The other nodes that must have a feature, and what a request to them carries.
#[derive(Clone)]
pub struct Members {
    pub others: Vec<Peer>,
    pub header: Option<RingHeader>,
}

pub struct Features(Mutex<State>);

#[derive(Default)]
struct State {
    begun: Names,
    /// Those, and any that are still on their way to the disk.
    stored: Names,
    /// What each member had when it was last asked. One that did not answer is missing.
    answers: BTreeMap<Peer, Names>,
    /// The asking that a status has started: until when to wait for it, and its end.
    asking: Option<(Duration, Shared<oneshot::Receiver<()>>)>,
}

impl State {
    /// `None` if the member has not said.
    fn has(&self, member: &Peer, feature: &str) -> Option<bool> {
        Some(self.answers.get(member)?.contains(feature))
    }
}

impl Features {
    /// Fails if the node has used a feature of a newer release, which this one would not honour.
    pub async fn load(store: &Store) -> Result<Features> {
        let stored: Vec<String> = store.metadata(METADATA).await?.unwrap_or_default();
        if let Some(newer) = stored.iter().find(|name| !FEATURES.contains(&name.as_str())) {
            return Err(Error::Config(format!(
                "the feature `{}` has begun on this node, and this release lacks it; use a newer release",
                text::preview(newer)
            )));
        }
        let begun = known_among(&stored);
        Ok(Features(Mutex::new(State { stored: begun.clone(), begun, ..State::default() })))
    }

    /// The answer to [`Request::Features`].
    pub fn answer() -> Response {
        Response::Features(FEATURES.map(String::from).to_vec())
    }

    pub fn status(&self, others: &[Peer]) -> Vec<FeatureStatus> {
        let state = self.0.lock();
        let status = |name: &str| {
            let has_begun = state.begun.contains(name);
            let mut waiting_for = Vec::new();
            let mut lacking = Vec::new();
            for member in others {
                let has = state.has(member, name);
                if !has_begun && has != Some(true) {
                    waiting_for.push(member.id.to_string());
                }
                if has == Some(false) {
                    lacking.push(member.id.to_string());
                }
            }
            FeatureStatus { name: name.into(), has_begun, waiting_for, lacking }
        };
        FEATURES.map(status).to_vec()
    }

    pub fn have_all_begun(&self) -> bool {
        self.0.lock().begun.len() == FEATURES.len()
    }

    /// The members that are not known to have every feature.
    fn in_doubt(&self, others: &[Peer]) -> Vec<Peer> {
        let state = self.0.lock();
        let has_all = |member: &Peer| FEATURES.iter().all(|f| state.has(member, f) == Some(true));
        others.iter().filter(|member| !has_all(member)).cloned().collect()
    }

    /// The features that have not begun, though every member has said that it has them.
    fn ready(&self, others: &[Peer]) -> Names {
        let state = self.0.lock();
        let all_have = |name: &&str| others.iter().all(|peer| state.has(peer, name) == Some(true));
        FEATURES.into_iter().filter(|name| !state.begun.contains(name)).filter(all_have).collect()
    }
}

fn known_among(names: &[String]) -> Names {
    FEATURES.into_iter().filter(|known| names.iter().any(|name| name == known)).collect()
}

impl Base {
    /// Brings what a status says up to date. Answers that come too late for it count for the next.
    pub async fn learn_features_for_status(self: &Arc<Self>, members: Members) {
        let is_settled =
            self.features.have_all_begun() && self.features.in_doubt(&members.others).is_empty();
        if is_settled || self.check_up().is_err() {
            return;
        }
        let (deadline, end) = self.start_asking(members);
        select(end, self.host.sleep(deadline.saturating_sub(self.host.now()))).await;
    }

    /// Statuses that come together share one asking, so they cannot multiply the calls.
    fn start_asking(
        self: &Arc<Self>,
        members: Members,
    ) -> (Duration, Shared<oneshot::Receiver<()>>) {
        let mut state = self.features.0.lock();
        if let Some(asking) = &state.asking {
            return asking.clone();
        }
        let (ended, end) = oneshot::channel();
        let asking = state.asking.insert((self.host.now() + PATIENCE, end.shared())).clone();
        drop(state);
        let base = self.clone();
        self.host.spawn(Box::pin(async move {
            // It fails only with the disk, and the status says that already.
            let _ = base.learn_features(&members).await;
            base.features.0.lock().asking = None;
            let _ = ended.send(());
        }));
        asking
    }

    /// A turn of background work. It costs one call for as long as some member holds all features up.
    pub async fn learn_features_in_background(&self, members: &Members) -> Result<()> {
        if let Some(first) = self.features.in_doubt(&members.others).first() {
            self.ask_features(first, members.header).await;
            if self.features.ready(std::slice::from_ref(first)).is_empty() {
                return Ok(());
            }
        }
        self.learn_features(members).await
    }

    /// Nodes that were started by this very process have the same features, and need not be asked.
    pub async fn share_features_with(&self, nodes: &[Peer], members: &Members) -> Result<()> {
        let answers = nodes.iter().map(|node| (node.clone(), Names::from(FEATURES)));
        self.features.0.lock().answers.extend(answers);
        self.begin_features(&members.others).await
    }

    async fn learn_features(&self, Members { others, header }: &Members) -> Result<()> {
        self.features.0.lock().answers.retain(|peer, _| others.contains(peer));
        let in_doubt = self.features.in_doubt(others);
        join_all(in_doubt.iter().map(|member| self.ask_features(member, *header))).await;
        if self.features.ready(others).is_empty() {
            return Ok(());
        }
        // A member that answered some time ago may have gone back to its old release since.
        let rest = others.iter().filter(|member| !in_doubt.contains(member));
        join_all(rest.map(|member| self.ask_features(member, *header))).await;
        self.begin_features(others).await
    }

    async fn ask_features(&self, member: &Peer, ring: Option<RingHeader>) {
        let question = PeerRequest { ring, ..self.address(member, Request::Features) };
        let answer = match self.send(member, question).await.map(|reply| reply.response) {
            Ok(Response::Features(names)) => Some(known_among(&names)),
            _ => None,
        };
        let answers = &mut self.features.0.lock().answers;
        match answer {
            Some(names) => answers.insert(member.clone(), names),
            None => answers.remove(member),
        };
    }

    /// A feature is on the disk before it is used, so that no restart forgets it.
    async fn begin_features(&self, others: &[Peer]) -> Result<()> {
        let names = self.features.ready(others);
        if names.is_empty() {
            return Ok(());
        }
        let storing = {
            let mut state = self.features.0.lock();
            state.stored.extend(&names);
            // Begun under the lock, so that a shorter list is never stored last.
            self.store.set_metadata(METADATA, &state.stored)
        };
        storing.await?;
        self.store.flush().await?;
        tracing::debug!(node = %self.me.id, features = ?names, "every member has these features");
        self.features.0.lock().begun.extend(names);
        Ok(())
    }
}
