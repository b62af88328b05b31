//! Features and growable requests, on one node whose peers are played by the test.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures::future::{BoxFuture, join_all};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::{
    Base, Host, Transport,
    features::{Features, GROWABLE_MESSAGES, Members},
};
use crate::{
    Config, Error, Peer, Result,
    encoding::{self, Additions},
    protocol::{PeerRequest, PeerResponse, Request, Response, StoreId},
    storage::MemoryStorage,
    store::Store,
};

#[derive(Clone, Copy)]
enum Acts {
    Released,
    Upgraded,
    Silent,
}

struct World {
    began: Instant,
    storage: Arc<MemoryStorage>,
    peers: Mutex<BTreeMap<&'static str, Acts>>,
    /// As they were decoded.
    received: Mutex<Vec<PeerRequest>>,
}

impl Host for World {
    fn now(&self) -> Duration {
        self.began.elapsed()
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        Box::pin(tokio::time::sleep(duration))
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        tokio::spawn(task);
    }

    fn random(&self) -> u64 {
        9
    }
}

impl Transport for World {
    fn call(
        &self,
        peer: &Peer,
        request: PeerRequest,
        timeout: Duration,
    ) -> BoxFuture<'static, Result<PeerResponse>> {
        self.received.lock().push(encoding::decode(&encoding::encode(&request)).unwrap());
        let acts = self.peers.lock()[peer.id()];
        Box::pin(async move {
            match acts {
                Acts::Released if matches!(request.request, Request::Hello) => {
                    let store = StoreId { incarnation: 0, continues: None };
                    Ok(PeerResponse::new(store, Response::Done))
                }
                Acts::Released => Err(Error::Invalid("unknown method or bad arguments".into())),
                Acts::Upgraded => Ok(PeerResponse::new(
                    StoreId { incarnation: 1, continues: None },
                    Features::answer(),
                )),
                Acts::Silent => {
                    tokio::time::sleep(timeout).await;
                    Err(Error::Timeout("silent".into()))
                }
            }
        })
    }
}

impl World {
    fn new(first: Acts, second: Acts) -> Arc<World> {
        let world = World {
            began: Instant::now(),
            storage: Arc::new(MemoryStorage::new(false)),
            peers: Mutex::default(),
            received: Mutex::default(),
        };
        world.cast(first, second);
        Arc::new(world)
    }

    fn cast(&self, first: Acts, second: Acts) {
        *self.peers.lock() = BTreeMap::from([("1", first), ("2", second)]);
    }

    async fn start(self: &Arc<Self>) -> Result<Arc<Base>> {
        let store = Store::open(self.storage.clone(), None).await?;
        let (config, me) = (Config::new(3, 1, 1)?, Peer::new("0", "a:0"));
        Base::start(config, me, self.clone(), self.clone(), store).await
    }

    fn take_calls(&self) -> usize {
        self.received.lock().drain(..).count()
    }
}

fn members() -> Members {
    Members { others: vec![Peer::new("1", "a:1"), Peer::new("2", "a:2")], header: None }
}

/// Whether the feature has begun, whom it waits for, and who lacks it.
async fn status(base: &Arc<Base>) -> (bool, String, String) {
    base.learn_features_for_status(members()).await;
    let feature = base.features.status(&members().others).remove(0);
    (feature.has_begun, feature.waiting_for.concat(), feature.lacking.concat())
}

#[tokio::test(start_paused = true)]
async fn a_feature_begins_when_all_have_it_at_once_and_is_remembered() {
    let world = World::new(Acts::Upgraded, Acts::Released);
    let base = world.start().await.unwrap();
    assert_eq!(status(&base).await, (false, "2".into(), "2".into()));
    world.cast(Acts::Released, Acts::Upgraded);
    assert_eq!(status(&base).await, (false, "1".into(), "1".into()));
    world.cast(Acts::Upgraded, Acts::Upgraded);
    assert_eq!(status(&base).await, (true, "".into(), "".into()));
    world.take_calls();
    status(&base).await;
    assert_eq!(world.take_calls(), 0);

    world.cast(Acts::Silent, Acts::Released);
    let restarted = world.start().await.unwrap();
    assert!(restarted.features.have_all_begun());
    assert_eq!(status(&restarted).await, (true, "".into(), "2".into()));
}

#[tokio::test(start_paused = true)]
async fn a_silent_member_holds_up_the_feature_but_hardly_the_status() {
    let world = World::new(Acts::Upgraded, Acts::Silent);
    let base = world.start().await.unwrap();
    join_all((0..10).map(|_| status(&base))).await;
    assert_eq!(status(&base).await, (false, "2".into(), "".into()));
    assert_eq!(world.take_calls(), 2);
    assert!(world.now() < Duration::from_millis(250));
}

#[tokio::test(start_paused = true)]
async fn the_background_asks_one_member_for_as_long_as_that_one_is_old() {
    let world = World::new(Acts::Released, Acts::Upgraded);
    let base = world.start().await.unwrap();
    // The first turn also finds out which release that is.
    for calls in [2, 1, 1] {
        base.learn_features_in_background(&members()).await.unwrap();
        assert_eq!(world.take_calls(), calls);
    }
    world.cast(Acts::Upgraded, Acts::Upgraded);
    base.learn_features_in_background(&members()).await.unwrap();
    assert!(base.features.have_all_begun());
}

#[tokio::test(start_paused = true)]
async fn nodes_of_one_process_vouch_only_for_each_other() {
    let world = World::new(Acts::Silent, Acts::Silent);
    let (base, members) = (world.start().await.unwrap(), members());
    for count in [1, 2] {
        base.share_features_with(&members.others[..count], &members).await.unwrap();
        assert_eq!(base.features.have_all_begun(), count == 2);
    }
    assert_eq!(world.take_calls(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_node_on_which_a_newer_feature_has_begun_does_not_start() {
    let world = World::new(Acts::Upgraded, Acts::Upgraded);
    let base = world.start().await.unwrap();
    base.store.set_metadata("features", &vec![GROWABLE_MESSAGES, "teleport"]).await.unwrap();
    assert!(matches!(world.start().await, Err(Error::Config(why)) if why.contains("`teleport`")));
}

#[tokio::test(start_paused = true)]
async fn a_request_is_wrapped_only_if_it_has_additions() {
    let world = World::new(Acts::Upgraded, Acts::Upgraded);
    let (base, peer) = (world.start().await.unwrap(), Peer::new("1", "a:1"));
    let additions = Additions::from([("id".into(), "7".into())]);
    let plain = base.address(&peer, Request::Read { key: "k".into() });
    let grown = PeerRequest { additions: additions.clone(), ..plain.clone() };
    for (message, expected) in [(&plain, Additions::new()), (&grown, additions)] {
        base.send(&peer, message.clone()).await.unwrap();
        let received = world.received.lock().pop().unwrap();
        assert_eq!((received.request.key(), &received.additions), (Some("k"), &expected));
    }
    // The first is the first release's encoding. Neither may ever change.
    assert_eq!(encoding::encode(&plain), b"\x010\x09\x00\x011\x00\x03\x01k");
    assert_eq!(encoding::encode(&grown), b"\x010\x09\x00\x011\x00\x0d\x09\x03\x01k\x01\x02id\x017");
}
