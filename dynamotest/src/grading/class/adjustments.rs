//! `adjustments.csv`: the points that an instructor adds or takes away by hand.

use mydynamo::unstable::preview;

use super::sheet::{Row, Sheet, number};

#[derive(Clone, Debug, PartialEq)]
pub struct Adjustment {
    pub line: u64,
    pub student: String,
    /// To add.
    pub points: f64,
    /// Takes the place of the grader's, and is the only way to give one where the grader has none.
    pub score: Option<f64>,
    pub reason: String,
}

/// None may be larger than `total`. Every error names its line.
pub fn read_adjustments(bytes: &[u8], total: f64) -> Result<Vec<Adjustment>, String> {
    let is_header = |cells: &[String]| {
        let has = |title: &str| cells.iter().any(|cell| cell.trim().eq_ignore_ascii_case(title));
        has("student") && has("points")
    };
    let Some(sheet) = Sheet::read(bytes, is_header)? else {
        return match Sheet::read(bytes, |_| true)? {
            None => Ok(Vec::new()),
            Some(_) => Err("needs a first line `student,points,reason`".into()),
        };
    };
    let has_points = |row: &&Row| row.cells.iter().any(|cell| number(cell).is_some());
    if let Some(row) = sheet.titles.iter().find(has_points) {
        return Err(format!("line {}: this is above the header; move it below", row.line));
    }
    let read = |row: &Row| {
        adjustment(&sheet, row, total).map_err(|cause| format!("line {}: {cause}", row.line))
    };
    sheet.rows.iter().map(read).collect()
}

fn adjustment(sheet: &Sheet, row: &Row, total: f64) -> Result<Adjustment, String> {
    let cell = |title: &str| sheet.column(title).map_or("", |column| row.cells[column].trim());
    let amount = |title: &str| match number(cell(title)) {
        Some(points) if points.abs() <= total => Ok(points),
        Some(points) => Err(format!("{points} is more than the {total} points of the assignment")),
        None => Err(format!(
            "`{}` is not clearly a number; write {title} as 5 or 2.5",
            preview(cell(title))
        )),
    };
    let score = (!cell("score").is_empty()).then(|| amount("score")).transpose()?;
    let points = if score.is_some() && cell("points").is_empty() { 0.0 } else { amount("points")? };
    // Cells past the header's are the rest of a reason that was typed with commas.
    let more = row.cells[sheet.header.len()..].iter().map(|cell| cell.trim());
    let reason: Vec<&str> =
        [cell("reason")].into_iter().chain(more).filter(|part| !part.is_empty()).collect();
    if reason.first().is_some_and(|first| number(first).is_some()) {
        return Err(
            "the reason is a number; if that is part of the points, write them with a point".into(),
        );
    } else if reason.iter().any(|part| part.contains('\n')) {
        return Err("the reason goes on in the next line; close its quotes".into());
    }
    Ok(Adjustment {
        line: row.line,
        student: cell("student").into(),
        points,
        score,
        reason: reason.join(", "),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn adjustments_are_read_as_spreadsheets_save_them() {
        let tabs = "\u{FEFF}student\tpoints\treason\r\nZoë\t-2,5\tlate, twice\r\n";
        for bytes in [
            "student,points,reason\nZoë,-2.5,late, twice".into(),
            "\u{FEFF}Student,Points,Reason\r\n\"Zoë\",\"-2,5\",\"late, twice\"\r\n,,\r\n".into(),
            "sep=;\nAppeals;;\n\nreason;student;points;\nlate, twice; Zoë ;−2,50;\n".into(),
            b"student;points;reason\rZo\xEB;-2,5;late, twice\r".to_vec(),
            tabs.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        ] {
            let all = read_adjustments(&bytes, 100.0).unwrap();
            let read: Vec<_> =
                all.iter().map(|own| (&*own.student, own.points, &*own.reason)).collect();
            assert_eq!(read, [("Zoë", -2.5, "late, twice")]);
        }
        assert_eq!(read_adjustments(b"\r\n", 100.0), Ok(Vec::new()));
    }

    #[test]
    fn points_that_could_be_misread_are_refused_with_their_line() {
        for row in [
            "ann,2,5,appeal",
            "ann,2,5",
            "ann,5,\"unclosed\nbo,3,appeal",
            "ann,,appeal",
            "ann,10%,late",
            "ann,500,typo",
            "ann,\"1,500\",x",
        ] {
            let error =
                read_adjustments(format!("student,points,reason\n\n{row}").as_bytes(), 100.0);
            assert!(error.unwrap_err().starts_with("line 3: "), "{row}");
        }
        assert!(read_adjustments(b"ann,5,a\nstudent,points", 100.0).unwrap_err().contains("above"));
        assert!(read_adjustments(b"ann,5,appeal", 100.0).unwrap_err().contains("first line"));
    }
}
