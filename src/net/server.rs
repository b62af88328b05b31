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
    codec::{Incoming, Outgoing, ServerCodec},
    transport::{self, Transport},
};
use crate::{
    limits,
    rpc::{Dynamo, Service},
};

/// The node refuses requests long before this. Only a flood of them gets here.
const MOST_HANDLERS: usize = 4 * limits::REQUESTS_IN_FLIGHT;

/// Returns when the connection has ended.
pub async fn serve(socket: Box<dyn Socket>, service: Service) -> io::Result<()> {
    let transport = Transport::server(socket, ServerCodec::new(service.1));
    let mut requests = BaseChannel::with_defaults(transport).requests();
    let mut handlers = FuturesUnordered::new();
    loop {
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
                Some(Ok(request)) => handlers.push(request.execute(Handler(service.clone()))),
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
        match request {
            Incoming::Call(call) => self.0.serve().serve(context, call).await.map(Outgoing::Reply),
            Incoming::Refused(refusal) => Ok(Outgoing::Refused(refusal)),
        }
    }
}
