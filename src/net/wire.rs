//! A socket as a tarpc transport, with bounds on what the other side can make it hold.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::{Buf, BytesMut};
use futures::{Sink, SinkExt, Stream, StreamExt};
use tokio::{
    io::AsyncWrite,
    time::{Sleep, sleep},
};
use tokio_util::codec::{Decoder, Encoder, Framed};

use super::Socket;
use crate::limits;

/// A buffer that a large message has stretched past this is given back once it is empty.
const KEPT_BUFFER_BYTES: usize = 256 * 1024;

pub struct Wire<Codec> {
    framed: Framed<Box<dyn Socket>, Codec>,
    is_server: bool,
    /// Whether reading or writing waits for the next flush.
    is_paused: bool,
    /// While half a frame waits: how much of it has come, and when to give up on the rest.
    stall: Option<(usize, Pin<Box<Sleep>>)>,
}

impl<Codec> Wire<Codec> {
    pub fn server(socket: Box<dyn Socket>, codec: Codec) -> Self {
        Wire { framed: Framed::new(socket, codec), is_server: true, is_paused: false, stall: None }
    }

    pub fn client(socket: Box<dyn Socket>, codec: Codec) -> Self {
        Wire { is_server: false, ..Self::server(socket, codec) }
    }

    /// Ready when a frame has made no progress for too long.
    fn poll_stalled(&mut self, cx: &mut Context<'_>) -> Poll<io::Error> {
        let arrived = self.framed.read_buffer().len();
        if arrived == 0 || !self.is_server {
            return Poll::Pending;
        }
        self.stall.take_if(|(before, _)| *before != arrived);
        let (_, timer) =
            self.stall.get_or_insert_with(|| (arrived, Box::pin(sleep(limits::STALL))));
        timer.as_mut().poll(cx).map(|()| io::ErrorKind::TimedOut.into())
    }
}

/// `Framed` would use `writev`, which takes a longer way through the kernel than `send`.
fn poll_write_all(
    socket: &mut Box<dyn Socket>,
    buffer: &mut BytesMut,
    cx: &mut Context<'_>,
) -> Poll<io::Result<()>> {
    while !buffer.is_empty() {
        match ready!(Pin::new(&mut *socket).poll_write(cx, buffer))? {
            0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
            written => buffer.advance(written),
        }
    }
    Pin::new(socket).poll_flush(cx)
}

fn shrink(buffer: &mut BytesMut) {
    if buffer.is_empty() && buffer.try_reclaim(KEPT_BUFFER_BYTES) {
        *buffer = BytesMut::new();
    }
}

impl<Codec: Decoder<Error = io::Error> + Unpin> Stream for Wire<Codec> {
    type Item = io::Result<Codec::Item>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        // A caller that does not read its replies may send no more requests. `poll_flush` wakes us.
        if self.is_server && self.framed.write_buffer().len() > KEPT_BUFFER_BYTES {
            self.is_paused = true;
            return Poll::Pending;
        }
        let Poll::Ready(message) = self.framed.poll_next_unpin(cx) else {
            shrink(self.framed.read_buffer_mut());
            return self.poll_stalled(cx).map(|error| Some(Err(error)));
        };
        self.stall = None;
        Poll::Ready(message)
    }
}

impl<Item, Codec: Encoder<Item, Error = io::Error> + Unpin> Sink<Item> for Wire<Codec> {
    type Error = io::Error;

    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.framed.write_buffer().len() < KEPT_BUFFER_BYTES / 4 {
            return Poll::Ready(Ok(()));
        }
        // Whichever flush makes room must wake the task that has something to write.
        self.is_paused = true;
        self.poll_flush(cx)
    }

    fn start_send(mut self: Pin<&mut Self>, item: Item) -> io::Result<()> {
        self.framed.start_send_unpin(item)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut buffer = std::mem::take(self.framed.write_buffer_mut());
        let written = poll_write_all(self.framed.get_mut(), &mut buffer, cx);
        *self.framed.write_buffer_mut() = buffer;
        ready!(written)?;
        if std::mem::take(&mut self.is_paused) {
            cx.waker().wake_by_ref();
        }
        shrink(self.framed.write_buffer_mut());
        Poll::Ready(Ok(()))
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.framed.poll_close_unpin(cx)
    }
}
