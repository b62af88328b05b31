//! Serving one tarpc connection.
//!
//! tarpc's channel keeps track of the requests. It aborts a handler at its deadline or on Cancel,
//! ignores an id that is already in flight, and ends once a caller that has stopped sending has all
//! its replies. We only run the handlers.

use std::io;

use futures::{StreamExt, stream::FuturesUnordered};
use tarpc::{
    ServerError,
    context::Context,
    server::{BaseChannel, Channel, Serve},
};

use super::{
    Socket,
    codec::{Incoming, Outgoing},
    intake::Intake,
    slots::Slot,
    transport,
};
use crate::{
    base::metrics::Operation,
    encoding, limits, memory,
    rpc::{Dynamo, DynamoRequest, PUT_METHODS, Service},
};

/// The node refuses requests long before this. Only a flood of them gets here.
const MOST_HANDLERS: usize = 4 * limits::REQUESTS_IN_FLIGHT;

/// Returns when the connection has ended.
pub async fn serve(socket: Box<dyn Socket>, service: Service, slot: &Slot) -> io::Result<()> {
    let mut requests = BaseChannel::with_defaults(Intake::new(socket, service.clone())).requests();
    let mut handlers = FuturesUnordered::new();
    loop {
        slot.set_busy(!handlers.is_empty());
        tokio::select! {
            // Handlers go first, so that replies which are ready together leave in one write.
            biased;
            Some(()) = handlers.next() => {}
            // Waiting for the next request is also what sends the replies.
            request = requests.next() => match request {
                None => return Ok(()),
                Some(Err(error)) => return Err(io::Error::other(transport::cause(&error))),
                Some(Ok(_)) if handlers.len() >= MOST_HANDLERS => {
                    return Err(io::Error::other("too many requests in flight"));
                }
                Some(Ok(request)) => {
                    if let Incoming::Call(DynamoRequest::Peer { .. } | DynamoRequest::PeerWithin { .. }) = request.get().message {
                        slot.note_peer();
                    }
                    handlers.push(request.execute(Handler(service.clone())));
                }
            },
        }
    }
}

/// The service, and a reply for each request that the codec has refused.
struct Handler(Service);

impl Serve for Handler {
    type Req = Incoming;
    type Resp = Outgoing;

    async fn serve(self, context: Context, request: Incoming) -> Result<Outgoing, ServerError> {
        let (call, _room) = match request {
            Incoming::Call(call) => (call, None),
            Incoming::LargeCall(call, room) => (call, Some(room)),
            Incoming::Refused(refusal) => {
                if PUT_METHODS.contains(&refusal.method()) {
                    self.0.0.metrics().refusal(Operation::Put, refusal.error());
                }
                return Ok(Outgoing::Refused(refusal));
            }
        };
        let replies = self.0.0.budget().replies.clone();
        let reply = self.0.serve().serve(context, call).await?;
        let room = replies.overdraw(encoding::size(&reply) + memory::OVERHEAD);
        Ok(Outgoing::Reply { reply, _room: Some(room) })
    }
}

/// Each request allocates a handler, and moves it several times. A rare call boxes its work.
#[test]
fn a_handler_is_small() {
    fn size_of_result<Work>(_: fn(Handler, Context, Incoming) -> Work) -> usize {
        size_of::<Work>()
    }
    assert!(size_of_result(Handler::serve) <= 2500, "{}", size_of_result(Handler::serve));
}
