//! The lines of a dump, as docs/operators/backups.md describes them.
//!
//! ```text
//! {"format":"mydynamo-dump","version":1,"id":"5c1e...","began":"2026-03-01T02:00:00Z"}
//! {"key":"cart","value":"milk"}
//! {"key":"list","siblings":[{"value":"eggs"},{"value_base64":"/wA="}]}
//! {"end":true,"keys":2}
//! ```

use std::{
    collections::HashMap,
    io::{self, BufRead, Read, Write},
    time::SystemTime,
};

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use serde::{
    Deserialize, Serialize,
    de::{DeserializeOwned, IgnoredAny},
};

use crate::{Error, Result, limits, text};

const FORMAT: &str = "mydynamo-dump";
const VERSION: u32 = 1;
/// The most that a load allows of one key takes less, even if every byte is escaped.
const LINE_BYTES: u64 = 384 * limits::MIB as u64;

/// The first line. A later release may add fields.
#[derive(Serialize, Deserialize)]
struct Header {
    format: String,
    version: u32,
    id: String,
    #[serde(default)]
    began: String,
}

/// The last line, if there is a header.
#[derive(Serialize, Deserialize)]
struct Footer {
    end: bool,
    keys: u64,
}

/// A key's line, or one of its siblings, which has no `key`.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Line {
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value_base64: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    siblings: Option<Vec<Line>>,
}

impl Line {
    fn of_value(bytes: &[u8]) -> Line {
        let is_plain = |c: char| !c.is_control() || matches!(c, '\n' | '\r' | '\t');
        match str::from_utf8(bytes).ok().filter(|text| text.chars().all(is_plain)) {
            Some(text) => Line { value: Some(text.into()), ..Line::default() },
            None => Line { value_base64: Some(BASE64_STANDARD.encode(bytes)), ..Line::default() },
        }
    }

    fn into_entry(mut self) -> Result<Entry, String> {
        let key = self.key.take().ok_or("it has no `key`")?;
        limits::check_key(&key).map_err(|error| error.to_string())?;
        let values: Vec<Bytes> = match self {
            Line { siblings: Some(siblings), value: None, value_base64: None, .. } => {
                siblings.into_iter().map(Line::into_value).collect::<Result<_, _>>()?
            }
            line => vec![line.into_value()?],
        };
        if values.is_empty() {
            return Err("its `siblings` are empty".into());
        }
        limits::check_loaded_siblings(values.iter().map(Bytes::len))
            .map_err(|error| error.to_string())?;
        Ok(Entry { key, values })
    }

    fn into_value(self) -> Result<Bytes, String> {
        let value = match (self.key, self.siblings, self.value, self.value_base64) {
            (None, None, Some(text), None) => text.into_bytes(),
            (None, None, None, Some(base64)) => BASE64_STANDARD
                .decode(base64)
                .map_err(|cause| format!("its `value_base64` is not Base64: {cause}"))?,
            _ => return Err("give one of `value`, `value_base64` and `siblings`; a sibling has one of the first two".into()),
        };
        limits::check_value(&value).map_err(|error| error.to_string())?;
        Ok(value.into())
    }
}

/// A key, with one value or several siblings.
pub struct Entry {
    pub key: String,
    pub values: Vec<Bytes>,
}

pub struct Writer<W> {
    output: W,
    keys: u64,
}

impl<W: Write> Writer<W> {
    pub fn begin(output: W) -> io::Result<Writer<W>> {
        let mut writer = Writer { output, keys: 0 };
        writer.line(&Header {
            format: FORMAT.into(),
            version: VERSION,
            id: format!("{:032x}", rand::random::<u128>()),
            began: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
        })?;
        Ok(writer)
    }

    pub fn write(&mut self, Entry { key, values }: Entry) -> io::Result<()> {
        let line = match &values[..] {
            [only] => Line::of_value(only),
            all => {
                let siblings = all.iter().map(|value| Line::of_value(value)).collect();
                Line { siblings: Some(siblings), ..Line::default() }
            }
        };
        self.keys += 1;
        self.line(&Line { key: Some(key), ..line })
    }

    /// Returns the number of keys.
    pub fn end(mut self) -> io::Result<u64> {
        self.line(&Footer { end: true, keys: self.keys })?;
        self.output.flush().map(|()| self.keys)
    }

    fn line(&mut self, line: &impl Serialize) -> io::Result<()> {
        serde_json::to_writer(&mut self.output, line)?;
        self.output.write_all(b"\n")
    }
}

/// Gives a file's keys, and then an error unless the file is whole.
pub struct Reader<R> {
    input: R,
    /// For errors.
    name: String,
    line_number: u64,
    /// The first line, if it was no header.
    unread: Option<String>,
    header: Option<Header>,
    keys: u64,
    has_ended: bool,
}

impl<R: BufRead> Reader<R> {
    pub fn open(input: R, name: String) -> Result<Reader<R>> {
        let mut reader = Reader {
            input,
            name,
            line_number: 0,
            unread: None,
            header: None,
            keys: 0,
            has_ended: false,
        };
        let Some(first) = reader.next_line()? else {
            return Err(Error::Invalid(format!("{} is empty", reader.name)));
        };
        if !reader.has_field(&first, "format")? {
            reader.unread = Some(first);
            return Ok(reader);
        }
        let header: Header = reader.parse(&first)?;
        if header.format != FORMAT {
            return Err(reader.bad_line(format!("its `format` is not {FORMAT}")));
        } else if header.version != VERSION {
            return Err(reader.bad_line(format!(
                "the dump has version {}, and this release reads only version {VERSION}",
                header.version
            )));
        }
        reader.header = Some(header);
        Ok(reader)
    }

    /// All files without a header share one.
    pub fn id(&self) -> &str {
        self.header.as_ref().map_or("", |header| &header.id)
    }

    fn next_entry(&mut self) -> Result<Option<Entry>> {
        let Some(text) = self.next_line()? else {
            return match self.header {
                Some(_) => Err(self.bad_line("the file ends here, so it was cut short")),
                None => Ok(None),
            };
        };
        match self.parse::<Line>(&text) {
            Ok(line) => {
                self.keys += 1;
                line.into_entry().map(Some).map_err(|cause| self.bad_line(cause))
            }
            Err(_) if self.has_field(&text, "end")? => {
                self.check_end(self.parse(&text)?).map(|()| None)
            }
            Err(error) => Err(error),
        }
    }

    /// Fails if the line is no JSON object at all.
    fn has_field(&self, line: &str, name: &str) -> Result<bool> {
        Ok(self.parse::<HashMap<String, IgnoredAny>>(line)?.contains_key(name))
    }

    fn parse<T: DeserializeOwned>(&self, line: &str) -> Result<T> {
        serde_json::from_str(line).map_err(|cause| match cause.is_eof() {
            true => self.bad_line("it is cut short, or goes on in the next line"),
            false => self.bad_line(cause.to_string().replace(" at line 1 column", " at column")),
        })
    }

    fn check_end(&mut self, footer: Footer) -> Result<()> {
        if footer.keys != self.keys {
            return Err(self.bad_line(format!(
                "the dump had {} keys, and the file has {}; if you have edited it, remove its first and last lines",
                footer.keys, self.keys
            )));
        }
        match self.next_line()? {
            Some(_) => {
                Err(self.bad_line("it comes after the end of the dump; load one file at a time"))
            }
            None => Ok(()),
        }
    }

    /// The next one that is not blank.
    fn next_line(&mut self) -> Result<Option<String>> {
        while self.unread.is_none() {
            let mut bytes = Vec::new();
            let length = (&mut self.input).take(LINE_BYTES).read_until(b'\n', &mut bytes);
            match length
                .map_err(|error| Error::Io(format!("cannot read {}: {error}", self.name)))?
            {
                0 => return Ok(None),
                _ => self.line_number += 1,
            }
            if bytes.len() as u64 == LINE_BYTES {
                return Err(self.bad_line("it is too long"));
            }
            let Some(text) = str::from_utf8(&bytes).ok().filter(|text| !text.contains('\0')) else {
                return Err(self.bad_line("it is not UTF-8; unpack the file, or save it as UTF-8"));
            };
            match text.trim_start_matches('\u{FEFF}').trim() {
                "" => {}
                object if object.starts_with('{') => self.unread = Some(object.into()),
                _ => {
                    return Err(self.bad_line(
                        r#"write one JSON object in each line, such as {"key":"k","value":"v"}"#,
                    ));
                }
            }
        }
        Ok(self.unread.take())
    }

    fn bad_line(&self, cause: impl AsRef<str>) -> Error {
        // The cause may quote a whole field of the line.
        let cause: String = cause.as_ref().chars().take(300).collect();
        Error::Invalid(format!(
            "{}, line {}: {}",
            self.name,
            self.line_number,
            text::printable(cause)
        ))
    }
}

impl<R: BufRead> Iterator for Reader<R> {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Result<Entry>> {
        if self.has_ended {
            return None;
        }
        let next = self.next_entry().transpose();
        self.has_ended = !matches!(next, Some(Ok(_)));
        next
    }
}
