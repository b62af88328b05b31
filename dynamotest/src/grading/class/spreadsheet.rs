//! `grades.csv`.

use std::{collections::BTreeMap, ffi::OsString};

use mydynamo::unstable::printable;

use super::record::Record;
use crate::grading::rubric::Item;

/// With a byte-order mark, without which Excel takes accents for another encoding.
pub fn grades_csv(records: &BTreeMap<OsString, Record>, items: &[Item]) -> String {
    let names: Vec<&str> = items.iter().map(|item| item.name()).collect();
    let mut csv = format!("\u{FEFF}submission,score,{},status\r\n", names.join(","));
    for (name, record) in records {
        let items = (0..items.len()).map(|index| record.items.get(index).copied());
        let numbers: Vec<String> = [record.score]
            .into_iter()
            .chain(items)
            .map(|points| points.map(|n| n.to_string()).unwrap_or_default())
            .collect();
        let (name, status) =
            (text_cell(name.as_encoded_bytes()), text_cell(record.status.as_bytes()));
        csv += &format!("{name},{},{status}\r\n", numbers.join(","));
    }
    csv
}

/// A spreadsheet runs a cell that begins with one of these, even in quotes. In many countries it
/// also begins a new cell after each semicolon.
fn text_cell(bytes: &[u8]) -> String {
    let as_text =
        |part: &str| match part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']) {
            true => format!("'{part}"),
            false => part.into(),
        };
    let parts: Vec<String> = printable(bytes).split(';').map(as_text).collect();
    format!("\"{}\"", parts.join(";").replace('"', "\"\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_text_can_become_a_formula_or_a_second_cell() {
        for (text, cell) in [
            ("Zoë \"Z\", O'Neil", r#""Zoë ""Z"", O'Neil""#),
            ("=1+1", r#""'=1+1""#),
            (" @x", r#""' @x""#),
            ("a;-2", r#""a;'-2""#),
            ("\t=1\n+2", r#""\t=1\n+2""#),
        ] {
            assert_eq!(text_cell(text.as_bytes()), cell);
        }
    }
}
