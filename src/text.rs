//! Text on its way in from people's files, and on its way out to their terminals.

use std::fmt::Write;

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and ends each line with
/// `\n`. Bytes of any other encoding become U+FFFD, which callers allow only in comments.
pub fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    let utf32 = |unit: fn([u8; 4]) -> u32| -> String {
        let units = bytes.as_chunks().0.iter().copied().map(unit);
        units.map(|unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    };
    // Without a mark, the zero bytes around a first ASCII character give the encoding away.
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=255, ..] => utf32(u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // Pasted text brings invisible marks along, and DOS editors end a file with Ctrl-Z.
    let text = text.replace(['\u{FEFF}', '\u{200B}'], "");
    text.trim_end_matches(['\u{1A}', '\0']).replace("\r\n", "\n").replace('\r', "\n")
}

/// The character that closes a quotation which `open` begins. Word processors curl quotes.
pub fn closing_quote(open: char) -> Option<char> {
    match open {
        '"' | '\'' => Some(open),
        '“' => Some('”'),
        '‘' => Some('’'),
        _ => None,
    }
}

/// The known word that is closest to a mistyped one.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> &'a str {
    let likeness = |candidate: &&str| (strsim::jaro_winkler(word, candidate) * 1000.0) as u32;
    known.into_iter().max_by_key(likeness).unwrap_or_default()
}

/// Shows any bytes on one line, with everything that could steer a terminal escaped.
pub fn printable(bytes: impl AsRef<[u8]>) -> String {
    let mut shown = String::new();
    for chunk in bytes.as_ref().utf8_chunks() {
        for character in chunk.valid().chars() {
            let reorders = matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
            let is_banned_in_xml = matches!(character, '\u{FFFE}' | '\u{FFFF}');
            if character.is_control() || reorders || is_banned_in_xml {
                shown.extend(character.escape_default());
            } else {
                shown.push(character);
            }
        }
        for byte in chunk.invalid() {
            let _ = write!(shown, "\\x{byte:02x}");
        }
    }
    shown
}

/// Like [`printable`], but cuts a long value short and gives its size.
pub fn preview(bytes: impl AsRef<[u8]>) -> String {
    const SHOWN: usize = 60;
    match bytes.as_ref() {
        bytes if bytes.len() <= SHOWN => printable(bytes),
        bytes => format!("{}... ({} bytes)", printable(&bytes[..SHOWN]), bytes.len()),
    }
}

/// Quotes a word, where needed, so that a POSIX shell takes it as it is.
pub fn shell_word(word: &str) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "_-./:,=@+".contains(c);
    if !word.is_empty() && word.chars().all(plain) {
        word.to_owned()
    } else if printable(word) == word {
        format!("'{}'", word.replace('\'', r"'\''"))
    } else {
        // In this form every byte can be an escape, so none reaches the terminal.
        format!("$'{}'", word.as_bytes().escape_ascii())
    }
}

/// Lines up rows of cells in columns.
pub fn table(rows: &[Vec<String>]) -> String {
    let rows: Vec<Vec<String>> =
        rows.iter().map(|row| row.iter().map(printable).collect()).collect();
    let width = |column| rows.iter().filter_map(|row| row.get(column)).map(String::len).max();
    let line = |row: &Vec<String>| {
        let pad = |(column, cell)| format!("{cell:0$}  ", width(column).unwrap_or(0));
        row.iter().enumerate().map(pad).collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terminal_escapes_and_broken_bytes_are_shown_as_text() {
        assert_eq!(printable(b"a\x1b[2J\n\xff\xc3\xa9"), r"a\u{1b}[2J\n\xffé");
    }

    #[test]
    fn a_shell_word_cannot_break_out_of_its_quotes() {
        assert_eq!(shell_word("a'; rm $x"), r"'a'\''; rm $x'");
        assert_eq!(shell_word("a\n'\x1b"), r"$'a\n\'\x1b'");
        assert_eq!(shell_word("0:1,1:2"), "0:1,1:2");
    }
}
