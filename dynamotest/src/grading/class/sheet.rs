//! CSV as spreadsheets save it, in any locale.

use encoding_rs::WINDOWS_1252;

use crate::saved::{is_legacy, text_of};

pub struct Sheet {
    /// The rows above the header.
    pub titles: Vec<Row>,
    pub header: Vec<String>,
    /// Without the empty ones. None is shorter than the header.
    pub rows: Vec<Row>,
    separator: u8,
    is_legacy: bool,
    has_mark: bool,
}

#[derive(Clone)]
pub struct Row {
    pub line: u64,
    pub cells: Vec<String>,
}

impl Sheet {
    /// The separator is the one with which `is_header` finds a header soonest. Rows above that are titles.
    pub fn read(
        bytes: &[u8],
        is_header: impl Fn(&[String]) -> bool,
    ) -> Result<Option<Sheet>, String> {
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
            return Err("is a workbook; save it as CSV".into());
        }
        let text = text_of(bytes);
        let has_mark = bytes.starts_with("\u{FEFF}".as_bytes()) || bytes.contains(&0);
        let with = |separator: u8| {
            let mut titles: Vec<Row> = rows(&text, separator).collect();
            let mut rows = titles.split_off(titles.iter().position(|row| is_header(&row.cells))?);
            let Row { line, cells: header } = rows.remove(0);
            rows.iter_mut()
                .for_each(|row| row.cells.resize(row.cells.len().max(header.len()), String::new()));
            Some((
                line,
                Sheet { titles, header, rows, separator, is_legacy: is_legacy(bytes), has_mark },
            ))
        };
        let readings = b",;\t|".iter().filter_map(|separator| with(*separator));
        let best =
            readings.min_by_key(|(line, sheet)| (*line, std::cmp::Reverse(sheet.header.len())));
        Ok(best.map(|(_, sheet)| sheet))
    }

    pub fn column(&self, title: &str) -> Option<usize> {
        self.header.iter().position(|own| own.trim().eq_ignore_ascii_case(title))
    }

    pub fn has_semicolons(&self) -> bool {
        self.separator == b';'
    }

    /// The file with other rows. It keeps its encoding and its semicolons. UTF-16 and tabs, which
    /// Canvas does not take, become UTF-8 and commas.
    pub fn with_rows(&self, rows: &[Row]) -> Vec<u8> {
        let separator = if self.has_semicolons() { b';' } else { b',' };
        let mark = if self.has_mark { "\u{FEFF}" } else { "" };
        let mut writer = csv::WriterBuilder::new()
            .delimiter(separator)
            .flexible(true)
            .from_writer(Vec::from(mark));
        for cells in [&self.header].into_iter().chain(rows.iter().map(|row| &row.cells)) {
            writer.write_record(cells).expect("memory takes any row");
        }
        let bytes = writer.into_inner().expect("memory takes any row");
        if self.is_legacy {
            WINDOWS_1252.encode(&String::from_utf8_lossy(&bytes)).0.into()
        } else {
            bytes
        }
    }
}

fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true);
    let records = builder.from_reader(text.as_bytes()).into_records().map_while(Result::ok);
    let rows = records.map(|record| {
        // A record's position is before the empty lines above it.
        let (line, start) = record.position().map_or((0, 0), |at| (at.line(), at.byte() as usize));
        let empty_lines = text.bytes().skip(start).take_while(|byte| *byte == b'\n').count();
        Row { line: line + empty_lines as u64, cells: record.iter().map(Into::into).collect() }
    });
    rows.filter(|row| row.cells.iter().any(|cell| !cell.trim().is_empty()))
}

/// A number with a point or a comma. `1,500` is none, since it may be either of two.
pub fn number(cell: &str) -> Option<f64> {
    let text = cell.trim().replace("- ", "-").replace("+ ", "+");
    // With both signs, the first sets off the thousands.
    let thousands = text
        .chars()
        .find(|sign| ".,".contains(*sign))
        .filter(|_| text.contains('.') && text.contains(','));
    let text = text.replace(|sign| Some(sign) == thousands, "");
    let text = text.trim_start_matches('\'').replace(['−', '–'], "-").replace(',', ".");
    // Accountants' formats put a negative number in brackets.
    let text = text
        .strip_prefix('(')
        .and_then(|text| text.strip_suffix(')'))
        .map_or(text.clone(), |text| format!("-{text}"));
    let (whole, fraction) = text.trim_start_matches(['+', '-']).split_once('.').unwrap_or_default();
    let is_unclear =
        fraction.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
    text.parse().ok().filter(|number: &f64| number.is_finite() && !is_unclear)
}

#[test]
fn a_number_is_read_in_any_locale_or_not_at_all() {
    for (cell, expected) in [
        ("+5", 5.0),
        (" -2,5 ", -2.5),
        ("−2.50", -2.5),
        ("'-3", -3.0),
        ("(4)", -4.0),
        ("0,125", 0.125),
        ("1.000,5", 1000.5),
        ("1,000.00", 1000.0),
    ] {
        assert_eq!(number(cell), Some(expected), "{cell}");
    }
    for cell in ["", "1,500", "1.500", "5%", "1 5", "inf", "NaN", "five", "=2+3", "02.Mai"] {
        assert_eq!(number(cell), None, "{cell}");
    }
}
