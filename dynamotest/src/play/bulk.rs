//! The steps of part three that are made of many plain calls.

use futures::{StreamExt, TryStreamExt, stream};
use mydynamo::{Error, Result};

use super::{
    ring::{Audit, RingReply},
    transcript::{Reply, Request},
    world::World,
};
use crate::script::{RingCall, SURVEYED_KEYS, Setup, numbered_key};

const CALLS_AT_ONCE: usize = 8;

/// `None` for a call that is a plain one itself.
pub async fn in_plain_calls(
    world: &dyn World,
    node: usize,
    call: &RingCall,
) -> Option<Result<Reply>> {
    let keys = |count: usize| stream::iter(0..count).map(numbered_key);
    Some(match *call {
        RingCall::Owners { .. } | RingCall::Members => return None,
        RingCall::Survey => {
            let lists =
                keys(SURVEYED_KEYS).map(|key| list(world, node, key)).buffered(CALLS_AT_ONCE);
            lists.try_collect().await.map(|lists| Reply::Ring(RingReply::Survey(lists)))
        }
        RingCall::Load { keys: count } => {
            let puts = keys(count).map(|key| world.call(0, node, Request::put(&key, "v")));
            puts.buffered(CALLS_AT_ONCE).try_fold(Reply::Done, async |done, _| Ok(done)).await
        }
        RingCall::Audit { keys, n } => audit(world, node, keys, n).await,
        RingCall::Rounds { count, nodes } => rounds(world, count, nodes).await,
    })
}

/// The nodes that a script with `order=` means by 0, 1 and so on. Without a list that has each node
/// once it is empty, and the script's own steps will show what is wrong.
pub async fn order_of(world: &dyn World, setup: &Setup) -> Vec<usize> {
    let Some(key) = setup.order.clone() else { return Vec::new() };
    let is_whole = |list: &Vec<usize>| {
        list.len() == setup.nodes && (0..setup.nodes).all(|node| list.contains(&node))
    };
    list(world, 0, key).await.ok().filter(is_whole).unwrap_or_default()
}

async fn list(world: &dyn World, node: usize, key: String) -> Result<Vec<usize>> {
    match world.call(0, node, Request::Ring(RingCall::Owners { key })).await? {
        Reply::Ring(RingReply::List(nodes)) => Ok(nodes),
        _ => Err(Error::Invalid("the reply is no list".into())),
    }
}

async fn audit(world: &dyn World, node: usize, keys: usize, n: usize) -> Result<Reply> {
    let mut audit = Audit::default();
    for number in 0..keys {
        let key = numbered_key(number);
        let is_owned =
            list(world, node, key.clone()).await?.iter().take(n).any(|owner| *owner == node);
        let local = world.call(0, node, Request::Local { key }).await?;
        match (is_owned, matches!(local, Reply::Read(read) if !read.entries.is_empty())) {
            (true, true) => audit.held.push(number),
            (true, false) => audit.lacking.push(number),
            (false, true) => audit.foreign.push(number),
            (false, false) => {}
        }
    }
    Ok(Reply::Ring(RingReply::Audit(audit)))
}

async fn rounds(world: &dyn World, count: usize, nodes: usize) -> Result<Reply> {
    for turn in 0..count * nodes {
        match world.call(0, turn % nodes, Request::Gossip).await {
            Ok(_) | Err(Error::Crashed) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(Reply::Done)
}
