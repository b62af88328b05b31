//! A script's text as statements of words, and bytes as words again.

use mydynamo::unstable::{closing_quote, printable};

#[derive(Clone, Debug)]
pub struct Word {
    pub bytes: Vec<u8>,
    /// A word in quotes is always a key or a value, whatever it says.
    pub is_quoted: bool,
}

impl Word {
    /// The word in lower case, or nothing if it is in quotes.
    pub fn keyword(&self) -> String {
        if self.is_quoted {
            String::new()
        } else {
            String::from_utf8_lossy(&self.bytes).to_lowercase()
        }
    }
}

/// The statements of one line, which `;` separates.
pub fn statements(line: &str) -> Result<Vec<Vec<Word>>, String> {
    let (mut done, mut words) = (Vec::new(), Vec::new());
    let mut rest = line;
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == ',');
        let Some(first) = rest.chars().next().filter(|c| *c != '#' && !rest.starts_with("//"))
        else {
            break;
        };
        if first == ';' {
            done.push(std::mem::take(&mut words));
            rest = &rest[1..];
        } else if let Some(close) = closing_quote(first) {
            let bytes;
            (bytes, rest) = unquote(&rest[first.len_utf8()..], close)?;
            words.push(Word { bytes, is_quoted: true });
        } else {
            let length = match first {
                '&' | '|' => 1,
                '{' => rest.find('}').ok_or("a clock is not closed; add }")? + 1,
                _ => rest
                    .find(|c: char| c.is_whitespace() || ",;&|{#".contains(c))
                    .unwrap_or(rest.len()),
            };
            words.push(Word { bytes: rest[..length].into(), is_quoted: false });
            rest = &rest[length..];
        }
    }
    done.push(words);
    done.retain(|words| !words.is_empty());
    let is_garbled = |word: &Word| word.keyword().contains(char::REPLACEMENT_CHARACTER);
    if done.iter().flatten().any(is_garbled) {
        return Err(LEGACY_ENCODING.into());
    }
    Ok(done)
}

const LEGACY_ENCODING: &str = "a word is in a legacy encoding; save the file as UTF-8";

/// Reads up to the closing quote, and returns what follows it too.
fn unquote(text: &str, close: char) -> Result<(Vec<u8>, &str), String> {
    let mut bytes = Vec::new();
    let mut characters = text.chars();
    loop {
        let character =
            match characters.next().ok_or(format!("a quote is not closed; add {close}"))? {
                end if end == close => return Ok((bytes, characters.as_str())),
                char::REPLACEMENT_CHARACTER => return Err(LEGACY_ENCODING.into()),
                '\\' => match characters.next() {
                    Some('n') => '\n',
                    Some('t') => '\t',
                    Some(same @ ('\\' | '"' | '\'')) => same,
                    escape => {
                        let digits: String = characters.by_ref().take(2).collect();
                        let byte =
                            u8::from_str_radix(&digits, 16).ok().filter(|_| escape == Some('x'));
                        bytes.push(byte.ok_or(
                            r#"unknown escape; use \\, \", \n, \t or a byte such as \xff"#,
                        )?);
                        continue;
                    }
                },
                character => character,
            };
        bytes.extend(character.encode_utf8(&mut [0; 4]).as_bytes());
    }
}

/// Words that mean something where a key or a value could stand.
pub const RESERVED: &[&str] = &[
    "at", "over", "blind", "context", "within", "routed", "nothing", "ok", "error", "stale",
    "crashed",
];

/// A key or a value as a word that is read back the same, and is safe to show.
pub fn quote(bytes: impl AsRef<[u8]>) -> String {
    let bytes = bytes.as_ref();
    if let Some(word) = super::large::word_for(bytes) {
        return word;
    }
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"_-.+".contains(byte);
    let is_reserved = RESERVED.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(bytes));
    if !bytes.is_empty() && bytes.iter().all(is_plain) && !is_reserved {
        return printable(bytes);
    }
    let mut word = String::from('"');
    let escape = |word: &mut String, bytes: &[u8]| {
        word.extend(bytes.iter().map(|byte| format!("\\x{byte:02x}")));
    };
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '"' | '\\' => word.extend(['\\', character]),
                ' '..='~' => word.push(character),
                _ if character.is_alphanumeric() => word.push(character),
                _ => escape(&mut word, character.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
        escape(&mut word, chunk.invalid());
    }
    word + "\""
}
