//! `grades.csv`.

use std::collections::BTreeMap;

use mydynamo::unstable::printable;

use super::{
    roster::Member,
    sheet::{Row, Sheet},
    standings::Standings,
};

const STUDENT_COLUMNS: &str = ",student,id,email,late,graded,adjustment,reason,earlier,notes";

/// With a byte-order mark, without which Excel takes accents for another encoding.
pub fn grades_csv(standings: &Standings) -> String {
    let items: Vec<&str> = standings.rubric.items().into_iter().map(|item| item.name()).collect();
    let more = if standings.has_students { STUDENT_COLUMNS } else { "" };
    let mut csv = format!("\u{FEFF}submission,score,{},status{more}\r\n", items.join(","));
    for member in &standings.roster.members {
        let record = &standings.records[member.handin];
        let name = &standings.roster.handins[member.handin].name;
        let mut cells =
            vec![text_cell(name.as_encoded_bytes()), number_cell(standings.score(member))];
        cells.extend((0..items.len()).map(|index| number_cell(record.items.get(index).copied())));
        cells.push(text_cell(&record.status));
        if standings.has_students {
            cells.extend(student_cells(standings, member));
        }
        csv += &(cells.join(",") + "\r\n");
    }
    csv
}

fn student_cells(standings: &Standings, member: &Member) -> [String; 9] {
    let (student, record) = (&member.student, &standings.records[member.handin]);
    // It is what `score` and `graded` differ by, also for a score that was set.
    let score = standings.score(member).filter(|_| !member.adjustments.is_empty());
    let adjusted = score.map(|score| score - record.score.unwrap_or(0.0));
    let reasons: Vec<&str> = member.adjustments.iter().map(|own| &*own.reason).collect();
    [
        text_cell(&student.name),
        text_cell(student.id.as_ref().map_or("", |id| id.text())),
        text_cell(student.email.as_deref().unwrap_or_default()),
        if member.is_late { "late" } else { "" }.into(),
        number_cell(record.score),
        number_cell(adjusted.map(|points| (points * 100.0).round() / 100.0)),
        text_cell(reasons.join(" / ")),
        number_cell(record.earlier_scores.last().copied()),
        text_cell(standings.notes(member.handin).join(" / ")),
    ]
}

/// Each row's score, from a `grades.csv` that a spreadsheet may have saved again.
pub fn scores_in_grades(bytes: &[u8]) -> BTreeMap<String, String> {
    let sheet = Sheet::read(bytes, |cells| cells.iter().any(|cell| cell == "score"));
    let Ok(Some(sheet)) = sheet else { return BTreeMap::new() };
    let score = |Row { cells, .. }: &Row| {
        let cell = |title: &str| sheet.column(title).map(|column| cells[column].trim());
        let submission = cell("submission")?;
        let row = match cell("student").filter(|student| *student != submission) {
            Some(student) => format!("{submission} ({student})"),
            None => submission.into(),
        };
        Some((row, cell("score")?.into()))
    };
    sheet.rows.iter().filter_map(score).collect()
}

fn number_cell(number: Option<f64>) -> String {
    number.map(|number| number.to_string()).unwrap_or_default()
}

/// A spreadsheet runs a cell that begins with one of these, even in quotes. In many countries it
/// also begins a new cell after each semicolon.
fn text_cell(bytes: impl AsRef<[u8]>) -> String {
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
