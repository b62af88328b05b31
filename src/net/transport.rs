//! A socket and our codec as a tarpc transport: a `Stream` of messages in, and a `Sink` of messages
//! out. Unlike tokio's `Framed`, it lets its owner decide when to read, and gives memory back.

use std::{
    error::Error,
    io,
    pin::{Pin, pin},
    task::{Context, Poll, ready},
};

use bytes::{Buf, BytesMut};
use futures::{Sink, Stream};
use tokio::io::{AsyncReadExt, AsyncWrite};
use tokio_util::codec::{Decoder, Encoder};

use super::Socket;

/// With this much unsent, no further message is taken.
pub const UNSENT_BYTES: usize = 32 * 1024;
const READ_BYTES: usize = 8 * 1024;
/// A buffer that a large message has stretched past this is given back.
const KEPT_BUFFER_BYTES: usize = 32 * 1024;

pub struct Transport<Codec> {
    socket: Box<dyn Socket>,
    pub codec: Codec,
    pub received: BytesMut,
    pub unsent: BytesMut,
}

impl<Codec> Transport<Codec> {
    pub fn new(socket: Box<dyn Socket>, codec: Codec) -> Self {
        Transport { socket, codec, received: BytesMut::new(), unsent: BytesMut::new() }
    }

    /// Reads once. Returns false at the end of the connection.
    pub fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<bool>> {
        if self.received.is_empty() || self.received.capacity() == self.received.len() {
            self.received.reserve(READ_BYTES);
        }
        match ready!(pin!(self.socket.read_buf(&mut self.received)).poll(cx))? {
            0 if !self.received.is_empty() => Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into())),
            bytes => Poll::Ready(Ok(bytes > 0)),
        }
    }

    pub fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.unsent.is_empty() {
            match ready!(Pin::new(&mut self.socket).poll_write(cx, &self.unsent))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => self.unsent.advance(written),
            }
        }
        if self.unsent.try_reclaim(KEPT_BUFFER_BYTES) {
            self.unsent = BytesMut::new();
        }
        Pin::new(&mut self.socket).poll_flush(cx)
    }
}

impl<Codec: Decoder<Error = io::Error>> Transport<Codec> {
    /// The next message, if all of it has been received.
    pub fn decode(&mut self) -> io::Result<Option<Codec::Item>> {
        let before = self.received.len();
        let message = self.codec.decode(&mut self.received)?;
        if before - self.received.len() > KEPT_BUFFER_BYTES {
            self.received = BytesMut::from(&self.received[..]);
        }
        Ok(message)
    }
}

impl<Codec: Decoder<Error = io::Error> + Unpin> Stream for Transport<Codec> {
    type Item = io::Result<Codec::Item>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            if let Some(message) = self.decode()? {
                return Poll::Ready(Some(Ok(message)));
            } else if !ready!(self.poll_receive(cx))? {
                return Poll::Ready(None);
            }
        }
    }
}

impl<Item, Codec: Encoder<Item, Error = io::Error> + Unpin> Sink<Item> for Transport<Codec> {
    type Error = io::Error;

    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.unsent.len() < UNSENT_BYTES { Poll::Ready(Ok(())) } else { self.poll_send(cx) }
    }

    fn start_send(self: Pin<&mut Self>, item: Item) -> io::Result<()> {
        let Transport { codec, unsent, .. } = self.get_mut();
        codec.encode(item, unsent)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_send(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}

/// What went wrong with a transport. tarpc's errors around it say only what tarpc was doing.
pub fn cause(mut error: &dyn Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
