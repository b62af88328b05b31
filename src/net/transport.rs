//! A socket and our codec as a tarpc transport: a `Stream` of messages in, and a `Sink` of messages
//! out. It is tokio's `Framed`, with bounds on what the other side can make it hold.

use std::{
    error::Error,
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

/// With this much unsent, no further message is taken, and a server reads no further request.
const UNSENT_BYTES: usize = 64 * 1024;
/// A buffer that a large message has stretched past this is given back once it is empty.
const KEPT_BUFFER_BYTES: usize = 256 * 1024;

pub struct Transport<Codec> {
    framed: Framed<Box<dyn Socket>, Codec>,
    is_server: bool,
    /// Whether the other side has stopped sending.
    has_ended: bool,
    /// While we wait for the caller: how many bytes were in the buffer, and when to give up.
    stall: Option<(usize, Pin<Box<Sleep>>)>,
}

impl<Codec> Transport<Codec> {
    pub fn server(socket: Box<dyn Socket>, codec: Codec) -> Self {
        let framed = Framed::new(socket, codec);
        Transport { framed, is_server: true, has_ended: false, stall: None }
    }

    pub fn client(socket: Box<dyn Socket>, codec: Codec) -> Self {
        Transport { is_server: false, ..Self::server(socket, codec) }
    }

    /// Fails once a server's buffer has stayed at this size for too long.
    fn poll_stalled<T>(&mut self, buffered: usize, cx: &mut Context<'_>) -> Poll<io::Result<T>> {
        if buffered == 0 || !self.is_server {
            return Poll::Pending;
        }
        let timer = match &mut self.stall {
            Some((before, timer)) if *before == buffered => timer,
            stall => &mut stall.insert((buffered, Box::pin(sleep(limits::STALL)))).1,
        };
        ready!(timer.as_mut().poll(cx));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    /// `Framed` would use `writev`, which takes a longer way through the kernel than `send`.
    fn poll_write_all(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.framed.write_buffer().is_empty() {
            let unsent = std::mem::take(self.framed.write_buffer_mut());
            let written = Pin::new(self.framed.get_mut()).poll_write(cx, &unsent);
            *self.framed.write_buffer_mut() = unsent;
            match ready!(written)? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => self.framed.write_buffer_mut().advance(written),
            }
        }
        shrink(self.framed.write_buffer_mut());
        Pin::new(self.framed.get_mut()).poll_flush(cx)
    }
}

fn shrink(buffer: &mut BytesMut) {
    if buffer.is_empty() && buffer.try_reclaim(KEPT_BUFFER_BYTES) {
        *buffer = BytesMut::new();
    }
}

impl<Codec: Decoder<Error = io::Error> + Unpin> Stream for Transport<Codec> {
    type Item = io::Result<Codec::Item>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        // A caller that does not read its replies may send no more requests.
        if self.is_server && self.framed.write_buffer().len() >= UNSENT_BYTES {
            ready!(self.poll_write_all(cx))?;
        }
        let Poll::Ready(message) = self.framed.poll_next_unpin(cx) else {
            shrink(self.framed.read_buffer_mut());
            let half_a_frame = self.framed.read_buffer().len();
            return self.poll_stalled(half_a_frame, cx).map(Some);
        };
        self.stall = None;
        self.has_ended = message.is_none();
        Poll::Ready(message)
    }
}

impl<Item, Codec: Encoder<Item, Error = io::Error> + Unpin> Sink<Item> for Transport<Codec> {
    type Error = io::Error;

    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.framed.write_buffer().len() < UNSENT_BYTES {
            return Poll::Ready(Ok(()));
        }
        self.poll_flush(cx)
    }

    fn start_send(mut self: Pin<&mut Self>, item: Item) -> io::Result<()> {
        self.framed.start_send_unpin(item)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = self.poll_write_all(cx);
        if !self.has_ended {
            return flushed;
        }
        if flushed.is_ready() {
            self.stall = None;
            return flushed;
        }
        // A caller that neither sends nor reads is not waited for. TLS may hold bytes of its own,
        // so an empty buffer counts too.
        let unsent = self.framed.write_buffer().len().max(1);
        self.poll_stalled(unsent, cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.framed.poll_close_unpin(cx)
    }
}

/// What went wrong with a transport. tarpc's errors around it say only what tarpc was doing.
pub fn cause(mut error: &dyn Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
