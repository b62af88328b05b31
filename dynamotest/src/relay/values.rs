//! Finding a script's values in a message whose encoding is the student's own.

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use bytes::Bytes;
use memchr::memmem;

/// A value this large outweighs all else in a message, so the message's size can stand for it.
pub const LARGE_BYTES: usize = 4096;
/// A value this long does not turn up by chance, and its start is enough to know it by.
const TELLING_BYTES: usize = 24;
/// More would make every message slow, and every label too long to read.
const MOST_VALUES: usize = 64;

pub struct Recogniser(Vec<(Bytes, Vec<Vec<u8>>)>);

impl Recogniser {
    pub fn new<'a>(values: impl Iterator<Item = &'a Bytes>) -> Recogniser {
        let mut known: Vec<(Bytes, Vec<Vec<u8>>)> = Vec::new();
        for value in values.filter(|value| !value.is_empty()) {
            if known.len() < MOST_VALUES && known.iter().all(|(other, _)| other != value) {
                known.push((value.clone(), spellings(value)));
            }
        }
        Recogniser(known)
    }

    pub fn find(&self, body: &[u8]) -> Vec<Bytes> {
        let is_there = |(value, spellings): &&(Bytes, Vec<Vec<u8>>)| {
            body == value || spellings.iter().any(|spelling| memmem::find(body, spelling).is_some())
        };
        self.0.iter().filter(is_there).map(|(value, _)| value.clone()).collect()
    }
}

/// The usual ways to write these bytes. A short value must come with its length or its quotes.
fn spellings(value: &[u8]) -> Vec<Vec<u8>> {
    let start = &value[..value.len().min(TELLING_BYTES)];
    let hex: String = start.iter().map(|byte| format!("{byte:02x}")).collect();
    let numbers: Vec<String> = start.iter().map(u8::to_string).collect();
    let lists = [numbers.join(","), numbers.join(", ")];
    if value.len() >= TELLING_BYTES {
        // Inside a longer text in base64, the value can begin at any of three offsets.
        let shifted = (0..3).map(|skip| BASE64_STANDARD_NO_PAD.encode(&start[skip..skip + 21]));
        let texts = shifted.chain(lists).chain([hex]);
        return texts.map(String::into_bytes).chain([start.to_vec()]).collect();
    }
    let quoted = [value.to_vec(), hex.into(), BASE64_STANDARD.encode(value).into()];
    let quoted = quoted.map(|text| [b"\"", &text[..], b"\""].concat());
    let lists = lists.map(|list| format!("[{list}]").into_bytes());
    [&quoted[..], &lists, &[[&[value.len() as u8], value].concat()]].concat()
}
