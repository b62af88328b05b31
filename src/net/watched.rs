//! An accepted socket, which tells its slot when it is used, and ends if its caller stops reading.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::{Instant, Sleep, sleep},
};

use super::{Socket, slots::Slot};
use crate::{limits, memory::Pool};

/// Long, since the kernel takes more only after the caller has read a megabyte or so.
const UNREAD_AT_MOST: Duration = Duration::from_secs(60);
/// The same while others wait for the room that its replies hold.
const UNREAD_IN_A_SHORTAGE: Duration = Duration::from_secs(2);
/// hyper's buffer grows for as long as reads fill it, and stays that large on an idle connection.
const HTTP_READ_BYTES: usize = 16 * 1024;

pub struct Watched {
    socket: Box<dyn Socket>,
    slot: Arc<Slot>,
    replies: Pool,
    /// Since when nothing could be sent, and when to look again.
    blocked: Option<(Instant, Pin<Box<Sleep>>)>,
    is_http: bool,
    /// Rings if the head of an HTTP request has begun, and does not end. hyper's own timer would
    /// also end a connection that is merely idle.
    head: Option<Pin<Box<Sleep>>>,
}

impl Watched {
    pub fn new(socket: Box<dyn Socket>, slot: Arc<Slot>, replies: Pool, is_http: bool) -> Watched {
        Watched { socket, slot, replies, blocked: None, is_http, head: None }
    }

    fn poll_read_http(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.slot.is_busy() {
            self.head = None;
        }
        if self.head.as_mut().is_some_and(|head| head.as_mut().poll(cx).is_ready()) {
            return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
        }
        let mut part =
            ReadBuf::new(buffer.initialize_unfilled_to(buffer.remaining().min(HTTP_READ_BYTES)));
        ready!(Pin::new(&mut self.socket).poll_read(cx, &mut part))?;
        let bytes = part.filled().len();
        buffer.advance(bytes);
        if !self.slot.is_busy() {
            self.head.get_or_insert_with(|| Box::pin(sleep(limits::STALL)));
        }
        Poll::Ready(Ok(()))
    }

    fn watch_sending<T>(
        &mut self,
        sent: Poll<io::Result<T>>,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<T>> {
        if sent.is_ready() {
            return sent;
        }
        let (since, timer) = self
            .blocked
            .get_or_insert_with(|| (Instant::now(), Box::pin(sleep(UNREAD_IN_A_SHORTAGE))));
        loop {
            ready!(timer.as_mut().poll(cx));
            if self.replies.is_short() || since.elapsed() >= UNREAD_AT_MOST {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            timer.as_mut().reset(Instant::now() + UNREAD_IN_A_SHORTAGE / 4);
        }
    }

    fn watch_write(
        &mut self,
        sent: Poll<io::Result<usize>>,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<usize>> {
        self.head = None;
        if sent.is_ready() {
            self.blocked = None;
            self.slot.note_use();
        }
        self.watch_sending(sent, cx)
    }
}

impl AsyncRead for Watched {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.is_http {
            ready!(self.poll_read_http(cx, buffer))?;
        } else {
            ready!(Pin::new(&mut self.socket).poll_read(cx, buffer))?;
        }
        self.slot.note_use();
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let sent = Pin::new(&mut self.socket).poll_write(cx, bytes);
        self.watch_write(sent, cx)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let sent = Pin::new(&mut self.socket).poll_write_vectored(cx, slices);
        self.watch_write(sent, cx)
    }

    /// Otherwise hyper would copy each reply, and the copy would hold no room.
    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let sent = Pin::new(&mut self.socket).poll_flush(cx);
        self.watch_sending(sent, cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let sent = Pin::new(&mut self.socket).poll_shutdown(cx);
        self.watch_sending(sent, cx)
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_reader_is_waited_for_but_not_one_that_has_stopped() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    for (overdrawn, pause, limit) in [(0, 50, 60), (2, 1, 2)] {
        let ((ours, mut theirs), pool) = (tokio::io::duplex(1000), Pool::new(1));
        let _room = pool.overdraw(overdrawn);
        let mut server = Watched::new(Box::new(ours), Arc::default(), pool, false);
        let read_three_times = async {
            for _ in 0..3 {
                sleep(Duration::from_secs(pause)).await;
                theirs.read_exact(&mut [0; 1000]).await.unwrap();
            }
        };
        let began = Instant::now();
        let (sent, ()) = tokio::join!(server.write_all(&[7; 9000]), read_three_times);
        assert_eq!(sent.unwrap_err().kind(), io::ErrorKind::TimedOut);
        assert_eq!(began.elapsed().as_secs(), 3 * pause + limit);
    }
}
