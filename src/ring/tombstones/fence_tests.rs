//! What a node that has reaped says to one from before that.

use std::{sync::Arc, time::Duration};

use futures::future::{BoxFuture, pending};

use super::{Ring, Shared};
use crate::{
    Config, Peer, Result,
    base::{Base, Host, Transport},
    protocol::{Epochs, PeerRequest, PeerResponse, Request},
    storage::MemoryStorage,
    store::Store,
};

/// No time passes, and no message leaves. So the outdated node is never told what it is.
struct Standstill;

impl Host for Standstill {
    fn now(&self) -> Duration {
        Duration::ZERO
    }

    fn sleep(&self, _: Duration) -> BoxFuture<'static, ()> {
        Box::pin(pending())
    }

    fn spawn(&self, _: BoxFuture<'static, ()>) {}

    fn random(&self) -> u64 {
        9
    }
}

impl Transport for Standstill {
    fn call(
        &self,
        _: &Peer,
        _: PeerRequest,
        _: Duration,
    ) -> BoxFuture<'static, Result<PeerResponse>> {
        Box::pin(pending())
    }
}

async fn node_in_epoch(index: usize, epoch: u64) -> Ring {
    let config: Config =
        format!("{}mode=ring\npartitions=1", Config::new(2, 1, 1).unwrap()).parse().unwrap();
    let (me, world) = (config.nodes[index].clone(), Arc::new(Standstill));
    let store = Store::open(Arc::new(MemoryStorage::new(true)), Some(1)).await.unwrap();
    let shared =
        Shared::load(&config, config.ring.as_ref().unwrap(), &me, &store, &*world).await.unwrap();
    shared.fence.raise(Epochs { current: epoch, floor: epoch }, &store);
    Ring::new(Base::start(config, me, world.clone(), world, store).await.unwrap(), shared)
}

#[tokio::test]
async fn an_outdated_node_cannot_catch_up_with_the_epochs_by_reaping() {
    let member = node_in_epoch(0, 5).await;
    for (epoch, is_heard) in [(0, false), (4, false), (5, true)] {
        let reaper = node_in_epoch(1, epoch).await;
        let mut message = reaper.base.address(&member.base.me, Request::Raise(Epochs::default()));
        reaper.add_epochs(&mut message).unwrap();
        assert_eq!(member.note_epochs_of(&message).is_ok(), is_heard, "from epoch {epoch}");
    }
}
