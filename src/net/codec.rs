//! tarpc's frames: a big-endian length of four bytes, and then a message in bincode.
//!
//! The bytes are those of tarpc's own transport. We read them ourselves because that one ends the
//! whole connection at a frame that is too large or a method that it does not know, and panics at
//! a deadline that is too far off. Here each of these costs only its own request, and so does a
//! reply that the caller cannot read.

use std::{
    io,
    sync::LazyLock,
    time::{Duration, Instant},
};

use bytes::{Buf, BufMut, BytesMut};
use serde::{Deserialize, Serialize, Serializer};
use tarpc::{ClientMessage, Request, RequestName, Response, ServerError, context::Context, trace};
use tokio_util::codec::{Decoder, Encoder};

use crate::{
    Error, encoding,
    limits::MIB,
    memory::Room,
    rpc::{DynamoRequest, DynamoResponse, PEER_METHODS, Role},
};

const LENGTH_BYTES: usize = 4;
/// A client's request: the largest value, with ample room for its key and context.
const REQUEST_BYTES: usize = 8 * MIB;
/// Replies and peer calls carry all the siblings of a key, which replication never refuses. It
/// also keeps the first byte of a frame below the letters that begin an HTTP request.
pub const FRAME_BYTES: usize = 1024 * MIB;
/// A request's number and method lie within this many bytes.
const HEADER_BYTES: usize = 64;
/// tarpc's timers panic at about two years.
const LONGEST_DEADLINE: Duration = Duration::from_secs(24 * 3600);

/// A tarpc context whose deadline is `timeout` from now.
pub fn context(timeout: Duration) -> Context {
    // `Context::current` searches the tracing span, which costs more than a copy.
    static TEMPLATE: LazyLock<Context> = LazyLock::new(Context::current);
    let mut context = *TEMPLATE;
    context.deadline = Instant::now() + timeout.min(LONGEST_DEADLINE);
    context
}

/// A request as the server gets it.
#[derive(Debug)]
pub enum Incoming {
    Call(DynamoRequest),
    /// With the room that it has waited for.
    LargeCall(DynamoRequest, Room),
    Refused(Refusal),
}

impl RequestName for Incoming {
    fn name(&self) -> &str {
        match self {
            Incoming::Call(call) | Incoming::LargeCall(call, _) => call.name(),
            Incoming::Refused(_) => "refused",
        }
    }
}

#[derive(Debug, Serialize)]
#[serde(untagged)]
#[allow(clippy::large_enum_variant, reason = "nearly every one is the large variant")]
pub enum Outgoing {
    Reply {
        reply: DynamoResponse,
        #[serde(skip)]
        _room: Option<Room>,
    },
    Refused(Refusal),
}

/// The error reply of any method, known or not: all of them return a `Result` with our error.
#[derive(Debug)]
pub struct Refusal {
    method: u32,
    error: Error,
}

impl Refusal {
    pub fn error(&self) -> &Error {
        &self.error
    }

    pub fn method(&self) -> u32 {
        self.method
    }
}

impl Serialize for Refusal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.method, Err::<(), _>(&self.error)).serialize(serializer)
    }
}

/// `tarpc::ClientMessage`, with the deadline still a harmless duration.
#[derive(Deserialize)]
enum Envelope<Body> {
    Request { timeout: Duration, trace: trace::Context, id: u64, body: Body },
    Cancel { trace: trace::Context, id: u64 },
}

impl<Body> Envelope<Body> {
    fn open(self, read: impl FnOnce(Body) -> Incoming) -> ClientMessage<Incoming> {
        match self {
            Envelope::Request { timeout, trace, id, body } => {
                let mut context = context(timeout);
                context.trace_context = trace;
                ClientMessage::Request(Request { context, id, message: read(body) })
            }
            Envelope::Cancel { trace, id } => {
                ClientMessage::Cancel { trace_context: trace, request_id: id }
            }
        }
    }
}

pub struct ServerCodec {
    /// Only a node may send a frame past the clients' limit.
    role: Role,
    /// What is still to come of a frame that was refused.
    to_skip: usize,
    /// What came of the next frame's wait for room, if it has waited.
    pub turn: Option<Result<Room, Error>>,
    /// The node is about to stop, and takes only other nodes' calls.
    pub is_closing: bool,
}

/// A frame of which only the start has arrived.
pub struct Announced {
    pub bytes: usize,
    pub is_peer_call: bool,
}

impl ServerCodec {
    pub fn new(role: Role) -> ServerCodec {
        ServerCodec { role, to_skip: 0, turn: None, is_closing: false }
    }

    /// The frame for whose rest `decode` has just asked.
    pub fn announced(&self, buffer: &[u8]) -> Option<Announced> {
        let (length, arrived) = frame(buffer).ok()??;
        let header = encoding::decode_prefix(arrived.get(..HEADER_BYTES)?).ok()?;
        Some(Announced { bytes: LENGTH_BYTES + length, is_peer_call: self.is_peer_call(&header) })
    }

    fn is_peer_call(&self, header: &Envelope<u32>) -> bool {
        self.role == Role::Node
            && matches!(header, Envelope::Request { body, .. } if PEER_METHODS.contains(body))
    }

    /// Whatever can be refused by its header alone is, and the rest of it is never held.
    fn check(&self, header: &Envelope<u32>, length: usize) -> Result<(), Error> {
        self.role.check_known()?;
        match &self.turn {
            Some(Err(refusal)) => Err(refusal.clone()),
            _ if self.is_peer_call(header) => Ok(()),
            _ if length > REQUEST_BYTES => Err(Error::TooLarge(format!(
                "the request has {length} bytes; a value has at most 4 MiB"
            ))),
            _ if self.is_closing => Err(Error::Overloaded),
            _ => Ok(()),
        }
    }
}

impl Decoder for ServerCodec {
    type Item = ClientMessage<Incoming>;
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        let skipped = self.to_skip.min(buffer.len());
        buffer.advance(skipped);
        self.to_skip -= skipped;

        let Some((length, arrived)) = frame(buffer)? else { return Ok(None) };
        if arrived.len() < length.min(HEADER_BYTES) {
            return Ok(None);
        }
        // Junk fails here, long before all of its supposed length has been buffered.
        let header: Envelope<u32> = encoding::decode_prefix(arrived)?;
        let error = if let Err(refusal) = self.check(&header, length) {
            refusal
        } else if arrived.len() < length {
            return Ok(None);
        } else {
            match encoding::decode::<Envelope<DynamoRequest>>(arrived) {
                Ok(envelope) => {
                    buffer.advance(LENGTH_BYTES + length);
                    return Ok(Some(envelope.open(|call| match self.turn.take() {
                        Some(Ok(room)) => Incoming::LargeCall(call, room),
                        _ => Incoming::Call(call),
                    })));
                }
                Err(cause) => Error::Invalid(format!("unknown method or bad arguments: {cause}")),
            }
        };
        (self.to_skip, self.turn) = (LENGTH_BYTES + length, None);
        Ok(Some(header.open(|method| Incoming::Refused(Refusal { method, error }))))
    }
}

impl Encoder<Response<Outgoing>> for ServerCodec {
    type Error = io::Error;

    fn encode(&mut self, response: Response<Outgoing>, buffer: &mut BytesMut) -> io::Result<()> {
        write_frame(&response, buffer)
    }
}

pub struct ClientCodec {
    pub reply_bytes: usize,
}

impl Decoder for ClientCodec {
    type Item = Response<DynamoResponse>;
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        match frame(buffer)? {
            Some((length, _)) if length > self.reply_bytes => {
                Err(io::Error::other(format!("it announced a reply of {length} bytes")))
            }
            Some((length, arrived)) if arrived.len() == length => {
                let response = read_reply(arrived)?;
                buffer.advance(LENGTH_BYTES + length);
                Ok(Some(response))
            }
            _ => Ok(None),
        }
    }
}

/// A later release may reply with a variant that this one lacks. That fails the one call, if the
/// frame at least begins as tarpc's replies do: with a request's number, and `Ok` or `Err`.
fn read_reply(frame: &[u8]) -> io::Result<Response<DynamoResponse>> {
    let cause = match encoding::decode(frame) {
        Ok(response) => return Ok(response),
        Err(cause) => cause,
    };
    let (request_id, _): (u64, Result<(), ()>) = encoding::decode_prefix(frame)?;
    let detail = format!("its reply cannot be read: {cause}");
    Ok(Response { request_id, message: Err(ServerError::new(io::ErrorKind::InvalidData, detail)) })
}

impl Encoder<ClientMessage<DynamoRequest>> for ClientCodec {
    type Error = io::Error;

    fn encode(
        &mut self,
        message: ClientMessage<DynamoRequest>,
        buffer: &mut BytesMut,
    ) -> io::Result<()> {
        write_frame(&message, buffer)
    }
}

/// The length of the next frame, and as much of it as has arrived. Nothing is reserved for the
/// rest, so a length alone costs no memory.
fn frame(buffer: &[u8]) -> io::Result<Option<(usize, &[u8])>> {
    let Some((length, rest)) = buffer.split_first_chunk() else { return Ok(None) };
    let length = u32::from_be_bytes(*length) as usize;
    if length > FRAME_BYTES {
        return Err(io::Error::other("the other side does not speak tarpc"));
    }
    Ok(Some((length, &rest[..length.min(rest.len())])))
}

fn write_frame(message: &impl Serialize, buffer: &mut BytesMut) -> io::Result<()> {
    let start = buffer.len();
    buffer.put_u32(0);
    let written = encoding::encode_into(buffer.writer(), message);
    let length = buffer.len() - start - LENGTH_BYTES;
    if written.is_err() || length > FRAME_BYTES {
        buffer.truncate(start);
        return written.and(Err(io::Error::other("the message is larger than 1 GiB")));
    }
    buffer[start..start + LENGTH_BYTES].copy_from_slice(&(length as u32).to_be_bytes());
    Ok(())
}

/// `Envelope` and `read_reply` repeat what tarpc's types look like. These tests fail if a new tarpc
/// changes them.
#[cfg(test)]
mod tests {
    use std::pin::Pin;

    use tarpc::tokio_serde::{Serializer, formats::SymmetricalBincode};
    use tokio_util::codec::LengthDelimitedCodec;

    use super::*;

    /// A frame as tarpc's own transport writes it.
    fn stock_frame<T: Serialize + Unpin>(message: &T) -> BytesMut {
        let bytes = Pin::new(&mut SymmetricalBincode::<T>::default()).serialize(message).unwrap();
        let mut frame = BytesMut::new();
        LengthDelimitedCodec::new().encode(bytes, &mut frame).unwrap();
        frame
    }

    fn through_our_codec(message: &ClientMessage<DynamoRequest>) -> ClientMessage<Incoming> {
        let mut frame = stock_frame(message);
        let read = ServerCodec::new(Role::Client).decode(&mut frame).unwrap().unwrap();
        assert!(frame.is_empty());
        read
    }

    /// As long as it can be, with no field at its default.
    fn trace() -> trace::Context {
        trace::Context {
            trace_id: (u128::MAX - 1).into(),
            span_id: (u64::MAX - 2).into(),
            sampling_decision: trace::SamplingDecision::Sampled,
        }
    }

    #[test]
    fn tarpcs_request_is_our_envelope() {
        let mut context = context(Duration::from_secs(3600));
        context.trace_context = trace();
        let message = DynamoRequest::Crash { seconds: 7 };
        let sent = ClientMessage::Request(Request { context, id: u64::MAX, message });
        let ClientMessage::Request(read) = through_our_codec(&sent) else { panic!() };
        assert_eq!((read.id, read.context.trace_context), (u64::MAX, trace()));
        assert!(matches!(read.message, Incoming::Call(DynamoRequest::Crash { seconds: 7 })));
        // It travels as a duration, so it moves by the time that the journey takes.
        let moved = read.context.deadline.checked_duration_since(context.deadline);
        assert!(moved.is_some_and(|moved| moved < Duration::from_secs(60)));
    }

    #[test]
    fn a_deadline_is_a_day_away_at_most() {
        let left = context(Duration::MAX).deadline - Instant::now();
        assert_eq!((left.as_secs_f64() / 3600.0).round(), 24.0);
    }

    #[test]
    fn tarpcs_cancel_is_our_envelope() {
        let sent = ClientMessage::Cancel { trace_context: trace(), request_id: 300 };
        let ClientMessage::Cancel { trace_context, request_id } = through_our_codec(&sent) else {
            panic!()
        };
        assert_eq!((trace_context, request_id), (trace(), 300));
    }

    #[test]
    fn tarpc_has_no_third_kind_of_message() {
        let theirs = encoding::decode::<ClientMessage<()>>(&[250]).unwrap_err().to_string();
        let ours = encoding::decode::<Envelope<()>>(&[250]).err().unwrap().to_string();
        assert!(ours.ends_with("0 <= i < 2"), "serde's message counts the variants: {ours}");
        assert_eq!(theirs, ours);
    }

    #[test]
    fn tarpcs_reply_is_ours() {
        let error = || Error::Invalid("no".into());
        let reply = || DynamoResponse::Get(Err(error()));
        let stock = stock_frame(&Response { request_id: 300, message: Ok(reply()) });
        for message in [
            Outgoing::Reply { reply: reply(), _room: None },
            Outgoing::Refused(Refusal { method: 1, error: error() }),
        ] {
            let mut ours = BytesMut::new();
            write_frame(&Response { request_id: 300, message: Ok(message) }, &mut ours).unwrap();
            assert_eq!(ours, stock);
        }
        let unknown_method = stock_frame(&Response { request_id: 300, message: Ok(99_u32) });
        let read = read_reply(&unknown_method[LENGTH_BYTES..]).unwrap();
        assert!(read.request_id == 300 && read.message.is_err());
    }
}
