//! The server's end of a tarpc connection. It bounds what a caller can make the node hold.
//!
//! A large request stays in the socket until there is room for it. A caller that does not read its
//! replies is not read from, and what it leaves unread counts against the room for replies.

use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use futures::{Sink, SinkExt, Stream, future::BoxFuture};
use tarpc::{ClientMessage, Response};
use tokio::time::{Instant, Sleep, sleep};

use super::{
    Socket,
    codec::{Announced, Incoming, Outgoing, ServerCodec},
    transport::{Transport, UNSENT_BYTES},
};
use crate::{
    Error, Result,
    base::Stage,
    limits::{self, MIB},
    memory::{self, Pool, Room},
    node::Node,
    rpc::Service,
};

/// A small value with the longest key.
const SMALL_REQUEST: usize = memory::SMALL + 2 * limits::KEY_BYTES;
/// A full bundle of small values.
const SMALL_PEER_CALL: usize = MIB;

pub struct Intake {
    transport: Transport<ServerCodec>,
    node: Arc<Node>,
    /// A large frame's wait for room, with the frame's size.
    waiting: Option<(BoxFuture<'static, Result<Room>>, usize)>,
    /// The pool in which it got its room, and when.
    admitted: Option<(Pool, Instant)>,
    /// Rings if the rest of a frame does not come.
    stall: Option<Pin<Box<Sleep>>>,
    unread: Option<Room>,
}

impl Intake {
    pub fn new(socket: Box<dyn Socket>, Service(node, role): Service) -> Intake {
        let transport = Transport::new(socket, ServerCodec::new(role));
        Intake { transport, node, waiting: None, admitted: None, stall: None, unread: None }
    }

    /// Ready unless the frame that is coming is large, and has no room yet.
    fn poll_turn(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Transport { codec, received, .. } = &mut self.transport;
        if self.waiting.is_none()
            && codec.turn.is_none()
            && let Some(Announced { bytes, is_peer_call }) = codec.announced(received)
            && bytes > if is_peer_call { SMALL_PEER_CALL } else { SMALL_REQUEST }
        {
            let budget = self.node.budget();
            let pool = if is_peer_call { &budget.peer_requests } else { &budget.requests };
            self.waiting = Some((Box::pin(pool.clone().take(bytes)), bytes));
            self.admitted = Some((pool.clone(), Instant::now()));
        }
        let Some((wait, bytes)) = &mut self.waiting else { return Poll::Ready(()) };
        let turn = ready!(wait.as_mut().poll(cx));
        if turn.is_ok() {
            // No more than the largest key needs, since a length alone proves nothing.
            received.reserve((*bytes - received.len()).min(limits::SIBLING_BYTES));
        }
        self.admitted.iter_mut().for_each(|(_, since)| *since = Instant::now());
        (codec.turn, self.waiting, self.stall) = (Some(turn), None, None);
        Poll::Ready(())
    }

    /// Whether a large frame comes so slowly that others wait for its room.
    fn is_in_the_way(&self) -> bool {
        self.admitted
            .as_ref()
            .is_some_and(|(pool, since)| since.elapsed() > limits::STALL && pool.is_short())
    }

    /// The frame is refused as overloaded, once the rest of it has been skipped.
    fn give_room_up(&mut self) {
        let Transport { codec, received, .. } = &mut self.transport;
        codec.turn = Some(Err(Error::Overloaded));
        // A copy has none of the space that was reserved for the rest.
        *received = received[..].into();
    }

    /// A caller that is not read from must keep nobody waiting. Its frame queues again later.
    fn step_aside(&mut self) {
        if self.waiting.take().is_some() {
            self.admitted = None;
        } else if matches!(self.transport.codec.turn, Some(Ok(_))) && self.is_in_the_way() {
            self.give_room_up();
        }
    }

    /// Fails if a frame has stopped halfway.
    fn poll_stall<T>(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<T>> {
        if self.transport.received.is_empty() {
            return Poll::Pending;
        }
        ready!(self.stall.get_or_insert_with(|| Box::pin(sleep(limits::STALL))).as_mut().poll(cx));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let sent = self.transport.poll_send(cx);
        if sent.is_ready() {
            self.unread = None;
        } else if self.unread.is_none() {
            self.charge_unread();
        }
        sent
    }

    fn charge_unread(&mut self) {
        self.unread = Some(self.node.budget().replies.overdraw(self.transport.unsent.len()));
    }
}

impl Stream for Intake {
    type Item = io::Result<ClientMessage<Incoming>>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.transport.unsent.len() >= UNSENT_BYTES && self.poll_send(cx)?.is_pending() {
            self.step_aside();
            return Poll::Pending;
        }
        loop {
            if !self.transport.received.is_empty() {
                let is_closing = *self.node.stage().borrow() == Stage::Closing;
                // A large request that has begun to arrive is under way.
                self.transport.codec.is_closing = is_closing && self.admitted.is_none();
                if let Some(message) = self.transport.decode()? {
                    (self.waiting, self.admitted) = (None, None);
                    return Poll::Ready(Some(Ok(message)));
                }
                ready!(self.poll_turn(cx));
                if let Some(Err(_)) = self.transport.codec.turn {
                    continue;
                }
            }
            match self.transport.poll_receive(cx)? {
                Poll::Ready(true) => self.stall = None,
                Poll::Ready(false) => return Poll::Ready(None),
                Poll::Pending if self.is_in_the_way() => self.give_room_up(),
                Poll::Pending => return self.poll_stall(cx).map(Some),
            }
        }
    }
}

impl Sink<Response<Outgoing>> for Intake {
    type Error = io::Error;

    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.transport.unsent.len() < UNSENT_BYTES {
            Poll::Ready(Ok(()))
        } else {
            self.poll_send(cx)
        }
    }

    fn start_send(mut self: Pin<&mut Self>, reply: Response<Outgoing>) -> io::Result<()> {
        self.transport.start_send_unpin(reply)?;
        if self.transport.unsent.len() >= UNSENT_BYTES {
            self.charge_unread();
        }
        Ok(())
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_send(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.transport.poll_close_unpin(cx)
    }
}
