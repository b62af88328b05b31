//! One relay: it takes a node's connections to another, and carries their messages both ways.

use std::{collections::VecDeque, io, sync::Arc, time::Duration};

use futures::{StreamExt, stream};
use parking_lot::Mutex;
use tokio::{
    io::AsyncWriteExt,
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    task::JoinSet,
};

use super::{
    frame::Frame,
    framing::{Framing, Splitter},
    switchboard::{Switchboard, Ticket},
};
use crate::script::Way;

/// With this many of its messages waiting, a connection is read no further.
const MOST_WAITING: usize = 256;

#[derive(Clone)]
pub struct Relay {
    pub board: Arc<Switchboard>,
    pub caller: usize,
    pub callee: usize,
    /// The callee's own address.
    pub target: String,
}

/// A connection's requests that have no reply yet: tarpc's number, and the index of the message.
type Unanswered = Mutex<VecDeque<(Option<u64>, usize)>>;

impl Relay {
    pub async fn serve(self, listener: TcpListener) {
        let mut connections = JoinSet::new();
        loop {
            while connections.try_join_next().is_some() {}
            let Ok((socket, _)) = listener.accept().await else {
                // Out of files, most likely, until a connection ends.
                tokio::time::sleep(Duration::from_millis(10)).await;
                continue;
            };
            let relay = self.clone();
            connections.spawn(async move {
                if relay.board.admit_connection() {
                    // A lost message is an error too. Either way, both sockets close.
                    let _ = relay.carry(socket).await;
                }
                relay.board.end_connection();
            });
        }
    }

    async fn carry(&self, mut caller: TcpStream) -> io::Result<()> {
        caller.set_nodelay(true)?;
        let mut callee = TcpStream::connect(&self.target).await?;
        callee.set_nodelay(true)?;
        // In some protocols the server speaks first.
        let (mut first, mut greeting) = ([0], [0]);
        let has_caller_begun = tokio::select! {
            _ = caller.peek(&mut first) => true,
            _ = callee.peek(&mut greeting) => false,
        };
        let ((from_caller, to_caller), (from_callee, to_callee)) = (caller.split(), callee.split());
        let mut requests = Splitter::of_requests(from_caller, &self.board);
        if has_caller_begun {
            requests.find_out_the_protocol().await;
        }
        let unanswered = Unanswered::default();
        let replies = Splitter::of_replies(from_callee, &self.board, requests.framing);
        tokio::try_join!(
            self.pump(requests, to_callee, false, &unanswered),
            self.pump(replies, to_caller, true, &unanswered)
        )?;
        Ok(())
    }

    async fn pump(
        &self,
        source: Splitter<'_, ReadHalf<'_>>,
        mut sink: WriteHalf<'_>,
        is_reply: bool,
        unanswered: &Unanswered,
    ) -> io::Result<()> {
        // tarpc numbers its calls, so one may overtake another that is held. In HTTP none can.
        let may_overtake = source.framing == Framing::Tarpc;
        let frames = stream::unfold(source, |mut source| async {
            source.next().await.map(|frame| (frame, source))
        });
        let passages = frames.map(|frame| {
            let ticket = self.submit(&frame, is_reply, unanswered);
            async move {
                let has_passed = match ticket {
                    Some(ticket) => ticket.pass().await,
                    None => frame.head.is_cancel,
                };
                has_passed.then_some(frame.bytes)
            }
        });
        let mut passed = match may_overtake {
            true => passages.buffer_unordered(MOST_WAITING).boxed(),
            false => passages.buffered(MOST_WAITING).boxed(),
        };
        while let Some(bytes) = passed.next().await {
            sink.write_all(&bytes.ok_or(io::ErrorKind::ConnectionAborted)?).await?;
        }
        sink.shutdown().await
    }

    fn submit(&self, frame: &Frame, is_reply: bool, unanswered: &Unanswered) -> Option<Ticket<'_>> {
        let way = Way { caller: self.caller, callee: self.callee, is_reply };
        let unanswered = &mut *unanswered.lock();
        if frame.head.is_cancel {
            None
        } else if is_reply {
            let place = unanswered.iter().position(|(id, _)| *id == frame.head.id);
            let request = place.and_then(|place| unanswered.remove(place));
            self.board.submit(way, frame, request.map(|(_, index)| index))
        } else {
            let ticket = self.board.submit(way, frame, None)?;
            unanswered.push_back((frame.head.id, ticket.index));
            Some(ticket)
        }
    }
}
