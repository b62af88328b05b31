//! `adjustments.csv`: the points that an instructor adds or takes away by hand.

use mydynamo::unstable::preview;

use super::sheet::{Row, Sheet, number};

#[derive(Clone, Debug, PartialEq)]
pub struct Adjustment {
    pub line: u64,
    pub student: String,
    pub points: f64,
    pub reason: String,
}

/// None may be larger than `total`. Every error names its line.
pub fn read_adjustments(bytes: &[u8], total: f64) -> Result<Vec<Adjustment>, String> {
    let has = |cells: &[String], title: &str| {
        cells.iter().any(|cell| cell.trim().eq_ignore_ascii_case(title))
    };
    let Some(sheet) = Sheet::read(bytes, |cells| has(cells, "student") && has(cells, "points"))?
    else {
        let is_empty = Sheet::read(bytes, |_| true)?.is_none();
        return if is_empty {
            Ok(Vec::new())
        } else {
            Err("needs a first line `student,points,reason`".into())
        };
    };
    let adjustment = |Row { line, cells }: &Row| {
        let cell = |title: &str| sheet.column(title).map_or("", |column| cells[column].trim());
        let refuse = |cause: String| Err(format!("line {line}: {cause}"));
        // Cells past the header's are the rest of a reason that was typed with commas.
        let more = cells[sheet.header.len()..].iter().map(|cell| cell.trim());
        let reason: Vec<&str> =
            [cell("reason")].into_iter().chain(more).filter(|part| !part.is_empty()).collect();
        let Some(points) = number(cell("points")) else {
            return refuse(format!(
                "`{}` is not clearly a number; write points as 5 or -2.5",
                preview(cell("points"))
            ));
        };
        if reason.first().is_some_and(|first| first.bytes().all(|byte| byte.is_ascii_digit())) {
            return refuse("the reason begins with a number; if that is part of the points, write them with a point".into());
        } else if points.abs() > total {
            return refuse(format!("{points} is more than the {total} points of the assignment"));
        }
        Ok(Adjustment {
            line: *line,
            student: cell("student").into(),
            points,
            reason: reason.join(", "),
        })
    };
    sheet.rows.iter().map(adjustment).collect()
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
            "ann,,appeal",
            "ann,10%,late",
            "ann,500,typo",
            "ann,\"1,500\",x",
        ] {
            let error =
                read_adjustments(format!("student,points,reason\n\n{row}").as_bytes(), 100.0);
            assert!(error.unwrap_err().starts_with("line 3: "), "{row}");
        }
        assert!(read_adjustments(b"ann,5,appeal", 100.0).unwrap_err().contains("first line"));
    }
}
