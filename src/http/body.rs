//! The bodies of requests and replies, with room for them.

use axum::{
    body::{Body, HttpBody},
    response::Response,
};
use bytes::Bytes;
use http_body_util::BodyExt;
use tokio::time::{Instant, timeout};

use crate::{
    Error, Result, limits,
    memory::{Room, SMALL},
    node::Node,
};

/// A client that is cut off while it still sends sees a reset and not our error. So a body that is
/// refused is read to its end, unless it is larger than this.
const READ_ANYWAY: usize = 4 * limits::VALUE_BYTES;

/// A large body waits its turn, and keeps its room for as long as the caller holds that.
pub async fn read(mut body: Body, most_bytes: usize, node: &Node) -> Result<(Bytes, Option<Room>)> {
    let outcome = read_in_turn(&mut body, most_bytes, node).await;
    if let Err(Error::TooLarge(_) | Error::Overloaded) = outcome {
        discard(body).await;
    }
    outcome
}

async fn read_in_turn(
    body: &mut Body,
    most_bytes: usize,
    node: &Node,
) -> Result<(Bytes, Option<Room>)> {
    let (pool, announced) = (&node.budget().requests, body.size_hint().exact());
    let announced = announced.map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX));
    let (mut value, mut room, mut since) = (Vec::new(), None, Instant::now());
    loop {
        let size = value.len().max(announced.unwrap_or(0));
        if size > most_bytes {
            return Err(limits::value_too_large());
        } else if size > SMALL && room.is_none() {
            room = Some(pool.clone().take(announced.unwrap_or(most_bytes)).await?);
            value.reserve_exact(size - value.len());
            since = Instant::now();
        } else if room.is_some() && since.elapsed() > limits::STALL && pool.is_short() {
            return Err(Error::Overloaded);
        }
        match next_part(body).await? {
            Some(part) => value.extend_from_slice(&part),
            // Boxed to give back spare capacity, which would be stored with the value.
            None => return Ok((value.into_boxed_slice().into(), room)),
        }
    }
}

pub async fn discard(mut body: Body) {
    let mut bytes = 0;
    while bytes + body.size_hint().lower().min(u32::MAX.into()) <= READ_ANYWAY as u64
        && let Ok(Some(part)) = next_part(&mut body).await
    {
        bytes += part.len() as u64;
    }
}

async fn next_part(body: &mut Body) -> Result<Option<Bytes>> {
    match timeout(limits::STALL, body.frame()).await {
        Ok(None) => Ok(None),
        Ok(Some(Ok(frame))) => Ok(Some(frame.into_data().unwrap_or_default())),
        Ok(Some(Err(_))) => Err(Error::Invalid("the request's body was cut short".into())),
        Err(_) => Err(Error::Invalid(format!(
            "the request's body was cut short by a silence of {:?}",
            limits::STALL
        ))),
    }
}

/// The same response, whose bytes count against the room for replies until they are sent.
pub async fn holding_room(response: Response, node: &Node) -> Result<Response> {
    let (head, body) = response.into_parts();
    // Each of our bodies is in one piece already.
    let bytes = body.collect().await.map_err(|cause| Error::Io(cause.to_string()))?.to_bytes();
    let room = node.budget().replies.overdraw(bytes.len());
    Ok(Response::from_parts(head, room.attach_to(bytes).into()))
}
