//! Where one message ends and the next begins. Nothing here changes a byte.

use std::{io, time::Duration};

use bytes::BytesMut;
use httparse::{EMPTY_HEADER, Header, Status};
use mydynamo::unstable::preview;
use tokio::{
    io::{AsyncRead, AsyncReadExt},
    time::timeout,
};

use super::{
    frame::{Frame, Head},
    switchboard::Switchboard,
};

/// A message that stops halfway for this long is taken to be in some other protocol.
const STALL: Duration = Duration::from_millis(500);
/// Of unknown bytes, those that follow each other this closely count as one message.
const GAP: Duration = Duration::from_millis(1);
/// No request in tarpc or HTTP has fewer bytes.
const SHORTEST_CALL: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    Tarpc,
    Http,
    Unknown,
}

pub struct Splitter<'a, R> {
    reader: R,
    board: &'a Switchboard,
    buffer: BytesMut,
    pub framing: Framing,
    is_reply: bool,
}

impl<'a, R: AsyncRead + Unpin> Splitter<'a, R> {
    pub fn of_requests(reader: R, board: &'a Switchboard) -> Splitter<'a, R> {
        Splitter { is_reply: false, ..Splitter::of_replies(reader, board, Framing::Unknown) }
    }

    /// From a caller's first bytes.
    pub async fn find_out_the_protocol(&mut self) {
        self.read_more().await;
        while self.buffer.len() < SHORTEST_CALL && timeout(GAP, self.read_more()).await == Ok(true)
        {
        }
        let start = &self.buffer[..];
        let methods = ["GET ", "PUT ", "POST ", "PATCH ", "DELETE "];
        if methods.iter().any(|method| start.starts_with(method.as_bytes())) {
            self.framing = Framing::Http;
        } else if start.first() == Some(&0) && start.get(4..).and_then(tarpc_request).is_some() {
            self.framing = Framing::Tarpc;
        }
    }

    pub fn of_replies(reader: R, board: &'a Switchboard, framing: Framing) -> Splitter<'a, R> {
        Splitter { reader, board, buffer: BytesMut::new(), framing, is_reply: true }
    }

    /// Returns `None` at the end of the connection, or of what the relays will take.
    pub async fn next(&mut self) -> Option<Frame> {
        if self.buffer.is_empty() && !self.read_more().await {
            return None;
        }
        while self.framing != Framing::Unknown {
            match self.whole_frame() {
                Ok(Some((length, head))) => {
                    return Some(Frame { bytes: self.buffer.split_to(length).freeze(), head });
                }
                Ok(None) if timeout(STALL, self.read_more()).await == Ok(true) => {}
                _ => self.framing = Framing::Unknown,
            }
        }
        while timeout(GAP, self.read_more()).await == Ok(true) {}
        let head = Head { title: format!("{} bytes", self.buffer.len()), ..Head::default() };
        Some(Frame { bytes: self.buffer.split().freeze(), head })
    }

    /// Whether anything came.
    async fn read_more(&mut self) -> bool {
        self.buffer.reserve(4096);
        let count = self.reader.read_buf(&mut self.buffer).await.unwrap_or(0);
        count > 0 && self.board.admit_bytes(count)
    }

    /// The length and the head of the first frame, if all of it has arrived.
    fn whole_frame(&self) -> io::Result<Option<(usize, Head)>> {
        let frame = match self.framing {
            Framing::Tarpc => tarpc_frame(&self.buffer, self.is_reply)?,
            _ => http_frame(&self.buffer, self.is_reply)?,
        };
        Ok(frame.filter(|(length, _)| *length <= self.buffer.len()))
    }
}

fn unreadable() -> io::Error {
    io::ErrorKind::InvalidData.into()
}

fn tarpc_frame(buffer: &[u8], is_reply: bool) -> io::Result<Option<(usize, Head)>> {
    let Some((length, rest)) = buffer.split_first_chunk() else { return Ok(None) };
    let Some(mut body) = rest.get(..u32::from_be_bytes(*length) as usize) else { return Ok(None) };
    let length = 4 + body.len();
    let head = if is_reply {
        let id = varint(&mut body);
        id.map(|_| Head { id, length: 4, is_error: is_tarpc_error(body), ..Head::default() })
    } else if body.first() == Some(&1) {
        Some(Head { is_cancel: true, ..Head::default() })
    } else {
        tarpc_request(body)
    };
    Ok(Some((length, head.ok_or_else(unreadable)?)))
}

/// After the call's number come tarpc's own `Result`, the method, and what the method returned.
fn is_tarpc_error(reply: &[u8]) -> bool {
    const OK: u8 = 0;
    const ERR: u8 = 1;
    const CRASHED: u8 = 1;
    match reply {
        [ERR, ..] | [OK, _, ERR, CRASHED] => true,
        // Our own nodes answer a batch of requests with a list of results.
        [OK, _, OK, count @ 1..=250, results @ ..] => {
            results == [ERR, CRASHED].repeat((*count).into())
        }
        _ => false,
    }
}

/// Reads `ClientMessage::Request` as far as the number of the method.
fn tarpc_request(body: &[u8]) -> Option<Head> {
    let mut rest = body.strip_prefix(&[0])?;
    let (_seconds, nanoseconds) = (varint(&mut rest)?, varint(&mut rest)?);
    rest = rest.get(size_of::<u128>()..)?;
    let (_span, sampling) = (varint(&mut rest)?, varint(&mut rest)?);
    let (id, method) = (varint(&mut rest)?, varint(&mut rest)?);
    if nanoseconds >= 1_000_000_000 || sampling > 1 || method > 250 {
        return None;
    }
    let (title, length) = (format!("method {}", method + 1), 4 + body.len() - rest.len());
    Some(Head { title, length, id: Some(id), ..Head::default() })
}

/// bincode's: one byte below 251, or a marker and then 2, 4 or 8 bytes.
fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let width = match bytes.split_off_first()? {
        small @ ..=250 => return Some(u64::from(*small)),
        251 => 2,
        252 => 4,
        253 => 8,
        _ => return None,
    };
    let digits = bytes.split_off(..width)?;
    Some(digits.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte)))
}

fn http_frame(buffer: &[u8], is_reply: bool) -> io::Result<Option<(usize, Head)>> {
    let mut headers = [EMPTY_HEADER; 64];
    let (status, title, may_lack_length, is_error) = if is_reply {
        let mut reply = httparse::Response::new(&mut headers);
        let status = reply.parse(buffer);
        let code = reply.code.unwrap_or_default();
        (status, code.to_string(), matches!(code, ..200 | 204 | 304), code >= 400)
    } else {
        let mut request = httparse::Request::new(&mut headers);
        let status = request.parse(buffer);
        let (method, path) = (request.method.unwrap_or_default(), request.path.unwrap_or_default());
        (status, preview(format!("{method} {path}")), true, false)
    };
    let Status::Complete(start) = status.map_err(|_| unreadable())? else { return Ok(None) };
    let body = if header(&headers, "expect").is_some() {
        // Its body waits for a first reply.
        return Err(unreadable());
    } else if header(&headers, "transfer-encoding").is_some() {
        chunked_length(&buffer[start..])?
    } else if let Some(length) = header(&headers, "content-length") {
        Some(length.parse::<u32>().map_err(|_| unreadable())? as usize)
    } else if may_lack_length {
        Some(0)
    } else {
        // It ends with the connection.
        return Err(unreadable());
    };
    Ok(body.map(|body| (start + body, Head { title, length: start, is_error, ..Head::default() })))
}

fn header<'a>(headers: &[Header<'a>], name: &str) -> Option<&'a str> {
    let found = headers.iter().find(|header| header.name.eq_ignore_ascii_case(name))?;
    str::from_utf8(found.value).ok().map(str::trim)
}

fn chunked_length(body: &[u8]) -> io::Result<Option<usize>> {
    let mut length = 0;
    loop {
        let rest = body.get(length..).unwrap_or_default();
        let parsed = httparse::parse_chunk_size(rest).map_err(|_| unreadable())?;
        let Status::Complete((line, size)) = parsed else { return Ok(None) };
        length += line + u32::try_from(size).map_err(|_| unreadable())? as usize + "\r\n".len();
        if size == 0 {
            return Ok(Some(length));
        }
    }
}
