//! A socket and our codec as a tarpc transport: a `Stream` of messages in, and a `Sink` of messages
//! out. It is tokio's `Framed`, with bounds on what the other side can make it hold.

use std::{
    error::Error,
    io,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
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

/// Long, since the kernel takes more only after the caller has read a megabyte or so.
const UNREAD_AT_MOST: Duration = Duration::from_secs(60);

pub struct Transport<Codec> {
    framed: Framed<Box<dyn Socket>, Codec>,
    is_server: bool,
    /// A server waits only so long for the rest of a request, and for its replies to be read.
    reading: Stall,
    writing: Stall,
}

/// While a buffer waits for the other side: how many bytes were in it, and when to give up.
struct Stall(Option<(usize, Pin<Box<Sleep>>)>);

impl Stall {
    /// Fails once the buffer has stayed at this size for `limit`.
    fn poll<T>(&mut self, size: usize, limit: Duration, cx: &mut Context) -> Poll<io::Result<T>> {
        let timer = match &mut self.0 {
            Some((before, timer)) if *before == size => timer,
            stall => &mut stall.insert((size, Box::pin(sleep(limit)))).1,
        };
        ready!(timer.as_mut().poll(cx));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl<Codec> Transport<Codec> {
    pub fn server(socket: Box<dyn Socket>, codec: Codec) -> Self {
        let framed = Framed::new(socket, codec);
        Transport { framed, is_server: true, reading: Stall(None), writing: Stall(None) }
    }

    pub fn client(socket: Box<dyn Socket>, codec: Codec) -> Self {
        Transport { is_server: false, ..Self::server(socket, codec) }
    }

    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let sent = self.poll_write_all(cx);
        if sent.is_ready() || !self.is_server {
            self.writing.0 = None;
            return sent;
        }
        self.writing.poll(self.framed.write_buffer().len(), UNREAD_AT_MOST, cx)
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
            self.writing.0 = None;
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
            ready!(self.poll_send(cx))?;
        }
        let Poll::Ready(message) = self.framed.poll_next_unpin(cx) else {
            shrink(self.framed.read_buffer_mut());
            let half_a_frame = self.framed.read_buffer().len();
            if half_a_frame == 0 || !self.is_server {
                return Poll::Pending;
            }
            return self.reading.poll(half_a_frame, limits::STALL, cx).map(Some);
        };
        self.reading.0 = None;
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
        self.poll_send(cx)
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

#[tokio::test(start_paused = true)]
async fn a_server_waits_for_a_slow_reader_but_not_for_one_that_has_stopped() {
    use tokio::{io::AsyncReadExt, time::Instant};

    let (ours, mut theirs) = tokio::io::duplex(1000);
    let mut server = Transport::server(Box::new(ours), tokio_util::codec::BytesCodec::new());
    let read_three_times = async {
        for _ in 0..3 {
            sleep(Duration::from_secs(50)).await;
            theirs.read_exact(&mut [0; 1000]).await.unwrap();
        }
    };
    let began = Instant::now();
    let (sent, ()) = tokio::join!(server.send(bytes::Bytes::from(vec![7; 9000])), read_three_times);
    assert_eq!(sent.unwrap_err().kind(), io::ErrorKind::TimedOut);
    assert_eq!(began.elapsed().as_secs(), 3 * 50 + 60);
}
