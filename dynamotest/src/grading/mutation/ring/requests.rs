//! The clients' calls to a ring in memory.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use mydynamo::{Entry, Error, GetReply, PutReply, Result, VectorClock};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};

use super::nodes::{Ring, Versions};
use crate::{
    clock::Clock,
    grading::mutation::{
        design::Habit,
        mutants::Mutant::*,
        network::LONGEST_LATENCY,
        store::{Arrival, Stored, Version},
    },
    play::{QUORUM, Reply, Request, RingReply},
    script::{RingCall, SURVEYED_KEYS, numbered_key},
};

/// The handout allows 1 s for what follows a reply.
const DAWDLING: Duration = Duration::from_millis(900);

/// For each owner, the node that has answered in its place, with what it holds.
type Answers = FuturesUnordered<BoxFuture<'static, Option<(usize, Versions)>>>;

impl Ring {
    pub async fn answer(self: &Arc<Self>, node: usize, request: Request) -> Result<Reply> {
        if self.is(HandsOffByItself) {
            self.hand_off_if_it_is_time().await;
        }
        let is_served = request == Request::Recover
            || matches!(request, Request::Crash { .. }) && self.build.design.crashes_again;
        match request {
            _ if self.is_crashed(node) && !is_served => return Err(Error::Crashed),
            Request::Write { key, context, value, .. } => {
                return self.put(node, key, (&context).into(), value.unwrap_or_default()).await;
            }
            Request::Get { key, .. } => return self.get(node, key).await,
            Request::Local { key } => return Ok(reply_with(&self.versions(node, &key))),
            Request::Ring(call) => return Ok(Reply::Ring(self.tell(node, call))),
            Request::Gossip => self.gossip(node).await,
            Request::Crash { seconds } => {
                let length = self.build.design.crash_length(Duration::from_secs(seconds));
                self.node(node).crash_end = Some(Instant::now() + length);
            }
            _ => self.node(node).crash_end = None,
        }
        Ok(Reply::Done)
    }

    fn tell(&self, node: usize, call: RingCall) -> RingReply {
        let told_list = |key: &str| {
            let mut list = if self.is(ListHasOnlyOwners) {
                self.owners(node, key)
            } else {
                self.list(node, key)
            };
            if self.is(ListBeginsWithItself) {
                list.sort_by_key(|other| *other != node);
            }
            list
        };
        match call {
            RingCall::Owners { key } => RingReply::List(told_list(&key)),
            RingCall::Survey => RingReply::Survey(
                (0..SURVEYED_KEYS).map(|key| told_list(&numbered_key(key))).collect(),
            ),
            _ => {
                let members: Vec<usize> = self.node(node).members.keys().copied().collect();
                RingReply::Members(
                    members
                        .into_iter()
                        .map(|member| (member, !self.is_dead(node, member)))
                        .collect(),
                )
            }
        }
    }

    async fn put(
        self: &Arc<Self>,
        node: usize,
        key: String,
        context: Clock,
        value: Bytes,
    ) -> Result<Reply> {
        if self.is(OnlyOwnersTakePuts) && !self.owners(node, &key).contains(&node) {
            return Err(Error::Invalid("this node does not own the key".into()));
        }
        let stamper = self.find_stamper(node, &key).await;
        let clock = if self.has(Habit::Dotted) {
            let mut shared = self.shared.lock();
            shared.puts += 1;
            context.incremented(&format!("write{}", shared.puts))
        } else {
            context.incremented(&stamper.to_string())
        };
        let held = self.node(stamper).store.get(&key).cloned().unwrap_or_default();
        if !self.has(Habit::Dotted) && self.build.is_stale(&held, &context, &clock) {
            return Err(Error::Stale);
        }
        let version = vec![Arc::new(Version { key: key.clone(), clock, value })];
        let is_kept = self.owners(node, &key).contains(&stamper) || self.is(CoordinatorKeepsACopy);
        if is_kept {
            self.store(
                if self.is(CoordinatorKeepsACopy) { node } else { stamper },
                &version,
                &[].into(),
            );
        }
        let sender = if self.has(Habit::Forwards) { stamper } else { node };
        let mut answers = self.ask_all(sender, &key, Some(version.clone()));
        let wanted = if self.is(PutWaitsForAll) { usize::MAX } else { self.setup.w };
        let copies = first(&mut answers, wanted).await.len();
        tokio::spawn(answers.count());
        let reply = PutReply { context: (&version[0].clock).into(), acks: 0, required: 0 };
        if copies >= self.setup.w || self.is(TooFewCopiesAreOk) {
            Ok(Reply::Written(reply))
        } else {
            Err(QUORUM)
        }
    }

    /// The node itself if it owns the key, or else the first of the list that answers.
    async fn find_stamper(self: &Arc<Self>, node: usize, key: &str) -> usize {
        if self.is(StampsWithoutTheKey) || self.owners(node, key).contains(&node) {
            return node;
        }
        for peer in self.list(node, key).into_iter().filter(|peer| !self.is_avoided(node, *peer)) {
            if self.call((node, peer), &[], 0, |_| Vec::new()).await.is_ok() {
                return peer;
            }
        }
        node
    }

    fn is_avoided(&self, node: usize, peer: usize) -> bool {
        self.is_dead(node, peer) && !self.is(WaitsForTheDead)
    }

    /// Sends a version to each owner, or with none reads from it. One that fails gets a stand-in.
    fn ask_all(self: &Arc<Self>, node: usize, key: &str, version: Option<Versions>) -> Answers {
        let mut owners = self.list(node, key);
        let count = match self.build.mutant {
            Some(EveryKeyEverywhere) if version.is_some() => owners.len(),
            _ => self.n.min(owners.len()),
        };
        let mut stand_ins = VecDeque::from(owners.split_off(count));
        match self.build.mutant {
            Some(MakesOnlyWCopies) if version.is_some() => {
                owners.sort_by_key(|owner| self.is_crashed(*owner));
                owners.truncate(self.setup.w);
            }
            Some(HasNoStandIns) => stand_ins.clear(),
            Some(LastNodeStandsIn) => stand_ins.make_contiguous().reverse(),
            _ => {}
        }
        let stand_ins = Arc::new(Mutex::new(stand_ins));
        let ask = |(place, owner): (usize, usize)| {
            let (ring, stand_ins, key, version) =
                (self.clone(), stand_ins.clone(), key.to_owned(), version.clone());
            async move {
                if ring.has(Habit::Dawdles)
                    && version.is_some()
                    && place >= ring.setup.w
                    && owner != node
                {
                    sleep(DAWDLING).await;
                }
                let mut target = owner;
                loop {
                    if let Some(held) = ring.ask(node, target, owner, &key, version.clone()).await {
                        return Some((target, held));
                    } else if ring.has(Habit::OwesToo) && ring.owners(node, &key).contains(&node) {
                        ring.store(node, version.as_deref().unwrap_or_default(), &[owner].into());
                    }
                    target = stand_ins.lock().pop_front()?;
                }
            }
            .boxed()
        };
        owners.into_iter().enumerate().map(ask).collect()
    }

    async fn ask(
        self: &Arc<Self>,
        node: usize,
        target: usize,
        owner: usize,
        key: &str,
        version: Option<Versions>,
    ) -> Option<Versions> {
        if self.is_avoided(node, target) {
            return None;
        }
        let (hints, key) =
            (BTreeSet::from_iter((target != owner).then_some(owner)), key.to_owned());
        match version {
            Some(version) => self.send((node, target), version, hints).await.ok(),
            None => self
                .call((node, target), &[], 0, move |ring| ring.versions(target, &key))
                .await
                .ok(),
        }
    }

    async fn get(self: &Arc<Self>, node: usize, key: String) -> Result<Reply> {
        let owners = self.owners(node, &key);
        if self.is(OnlyOwnersAskAround) && !owners.contains(&node) {
            return Ok(reply_with(&self.versions(node, &key)));
        }
        let needed = if self.is(OneAnswerIsEnough) { 1 } else { self.setup.r };
        let mut answers = self.ask_all(node, &key, None);
        let mut heard =
            first(&mut answers, if self.is(GetWaitsForAll) { usize::MAX } else { needed }).await;
        while self.has(Habit::HearsAll)
            && let Ok(Some(late)) = timeout(4 * LONGEST_LATENCY, answers.next()).await
        {
            heard.extend(late);
        }
        let reply =
            if heard.len() >= needed { Ok(reply_with(&self.merged(&heard))) } else { Err(QUORUM) };
        let ring = self.clone();
        tokio::spawn(async move {
            heard.extend(first(&mut answers, usize::MAX).await);
            if ring.has(Habit::Dawdles) {
                sleep(DAWDLING).await;
            }
            let merged = ring.merged(&heard);
            for (peer, held) in heard.into_iter().filter(|(peer, _)| owners.contains(peer)) {
                let is_spared =
                    ring.is(HasNoReadRepair) || ring.is(RepairsOnlyMissingKeys) && !held.is_empty();
                if held != merged && !is_spared {
                    let _ = ring.send((node, peer), merged.clone(), [].into()).await;
                }
            }
        });
        reply
    }

    fn merged(&self, answers: &[(usize, Versions)]) -> Versions {
        let mut merged = Vec::new();
        for version in answers.iter().flat_map(|(_, held)| held).cloned() {
            self.build.merge(&mut merged, Stored { version, pending: [].into() }, Arrival::Read);
        }
        merged.into_iter().map(|held| held.version).collect()
    }
}

async fn first(answers: &mut Answers, wanted: usize) -> Vec<(usize, Versions)> {
    let mut heard = Vec::new();
    while heard.len() < wanted
        && let Some(answer) = answers.next().await
    {
        heard.extend(answer);
    }
    heard
}

fn reply_with(versions: &[Arc<Version>]) -> Reply {
    let entry = |version: &Arc<Version>| Entry {
        context: (&version.clock).into(),
        value: version.value.clone(),
    };
    let entries: Vec<Entry> = versions.iter().map(entry).collect();
    let mut context = VectorClock::new();
    context.combine(entries.iter().map(|entry| &entry.context));
    Reply::Read(GetReply { entries, context, acks: 0, required: 0 })
}
