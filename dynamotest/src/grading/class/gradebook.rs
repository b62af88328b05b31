//! The file of grades that Canvas or Moodle exports, and takes back.
//!
//! | file | a row's student | the scores' column |
//! |---|---|---|
//! | Canvas's gradebook | `ID`, `SIS User ID`, `SIS Login ID` | `Project 4 (5678)` |
//! | Moodle's grading worksheet | `Participant 1234`, or `Group` | `Grade`, before `Maximum Grade` |
//! | Moodle's gradebook | names, `ID number`, `Email address` | `Assignment: Project 4 (Real)` |
//!
//! Moodle translates its headings, so its columns are known by their places and their cells.

use std::collections::BTreeMap;

use mydynamo::unstable::{nearest, preview, printable};

use super::{
    enrolled::{Enrolled, Group},
    handin::Id,
    names::is_number,
    sheet::{Row, Sheet, number},
};

// In English, German, French, Spanish, Italian, Dutch and Portuguese.
const STATUS: &[&str] = &["Status", "Statut", "Estado", "Estatus", "Stato"];
const GROUP: &[&str] = &["Group", "Gruppe", "Groupe", "Grupo", "Gruppo", "Groep"];
const NO_POINTS: &[&str] = &["Percentage", "Letter"];
const LATE_WORDS: &[&str] =
    &["late", "spät", "retard", "tarde", "retraso", "ritardo", "laat", "atrasado", "atraso"];

pub struct Gradebook {
    sheet: Sheet,
    column: usize,
    /// What the column is out of, as the file writes it.
    most: Option<String>,
    pub students: Vec<Enrolled>,
}

impl Gradebook {
    /// `title` chooses the column, if there are several.
    pub fn read(bytes: &[u8], title: Option<&str>) -> Result<Gradebook, String> {
        let is_header =
            |cells: &[String]| cells.iter().filter(|cell| !cell.trim().is_empty()).count() >= 3;
        let sheet = Sheet::read(bytes, is_header)?.filter(|sheet| !sheet.rows.is_empty());
        let sheet = sheet.ok_or("has no rows of students")?;
        let is_worksheet = sheet.rows.iter().all(|row| participant(row).is_some());
        if let (Some(id @ 1..), Some(section)) = (sheet.column("ID"), sheet.column("Section")) {
            Gradebook::of_canvas(sheet, id, section, title)
        } else if is_worksheet && let Some(grade) = grade_column(&sheet) {
            Gradebook::of_a_worksheet(sheet, grade, title)
        } else {
            Gradebook::of_moodle(sheet, title)
        }
    }

    fn of_canvas(
        sheet: Sheet,
        id: usize,
        section: usize,
        title: Option<&str>,
    ) -> Result<Gradebook, String> {
        let column = choose(&sheet, title, |heading| {
            in_brackets(heading).is_some_and(|(_, id)| is_number(id))
        })?;
        let possible = sheet.rows.iter().find(|row| row.cells[0].trim() == "Points Possible");
        let enrolled = |(row, Row { cells, .. }): (usize, &Row)| Enrolled {
            row,
            name: cells[..id].join(", "),
            id: Some(Id::Canvas(cells[id].trim().trim_end_matches(".0").into())),
            keys: cells.get(id + 1..section).unwrap_or_default().to_vec(),
            ..Enrolled::default()
        };
        let rows =
            sheet.rows.iter().enumerate().filter(|(_, row)| !row.cells[id].trim().is_empty());
        let (students, most) =
            (rows.map(enrolled).collect(), possible.map(|row| row.cells[column].clone()));
        Ok(Gradebook { sheet, column, most, students })
    }

    fn of_a_worksheet(
        sheet: Sheet,
        grade: usize,
        title: Option<&str>,
    ) -> Result<Gradebook, String> {
        let column = choose(&sheet, title, |heading| heading == sheet.header[grade])?;
        let [status, group] =
            [STATUS, GROUP].map(|titles| titles.iter().find_map(|title| sheet.column(title)));
        let enrolled = |(row, own @ Row { cells, .. }): (usize, &Row)| {
            let words = status.map_or("", |column| &cells[column]).to_lowercase();
            let identity = cells.get(2..status.unwrap_or(grade)).unwrap_or_default();
            Enrolled {
                row,
                // With blind marking there are no names, and the status comes second.
                name: cells[usize::from(status != Some(1))].clone(),
                id: participant(own).map(|number| Id::Moodle(number.into())),
                keys: [&cells[..1], identity].concat(),
                group: match (group, status) {
                    (Some(column), _) => Group::Named(cells[column].clone()),
                    (None, Some(_)) => Group::None,
                    (None, None) => Group::Unknown,
                },
                is_late: words.split([' ', ':']).any(|word| LATE_WORDS.contains(&word)),
            }
        };
        let students = sheet.rows.iter().enumerate().map(enrolled).collect();
        let most = sheet.rows[0].cells.get(grade + 1).cloned();
        Ok(Gradebook { sheet, column, most, students })
    }

    fn of_moodle(sheet: Sheet, title: Option<&str>) -> Result<Gradebook, String> {
        let first_grade = sheet.header.iter().position(|heading| in_brackets(heading).is_some());
        let first_grade = first_grade.filter(|column| *column >= 2);
        let first_grade = first_grade
            .ok_or("is no gradebook of Canvas or Moodle, nor Moodle's grading worksheet")?;
        let column = choose(&sheet, title, |heading| {
            in_brackets(heading)
                .is_some_and(|(name, kind)| name.contains(':') && !NO_POINTS.contains(&kind))
        })?;
        let enrolled = |(row, Row { cells, .. }): (usize, &Row)| Enrolled {
            row,
            name: cells[..2].join(" "),
            keys: cells[2..first_grade].to_vec(),
            ..Enrolled::default()
        };
        let students = sheet.rows.iter().enumerate().map(enrolled).collect();
        Ok(Gradebook { sheet, column, most: None, students })
    }

    /// A score is never scaled in silence.
    pub fn check_total(&self, total: f64) -> Result<(), String> {
        let Some(most) = self.most.as_deref().map(str::trim).filter(|most| !most.is_empty()) else {
            return Ok(());
        };
        // Moodle may write three decimals, and a fourth keeps those from looking like thousands.
        if number(most).or_else(|| number(&format!("{most}0"))) == Some(total) {
            return Ok(());
        }
        Err(format!(
            "`{}` is out of {}, but the scores are out of {total}; change one, as with --points",
            preview(&self.sheet.header[self.column]),
            preview(most)
        ))
    }

    /// What the column has for this student.
    pub fn cell(&self, student: usize) -> &str {
        self.sheet.rows[self.students[student].row].cells[self.column].trim()
    }

    /// Each student's cell, under their name and id.
    pub fn cells(&self) -> BTreeMap<String, String> {
        let students = self.students.iter().enumerate();
        students.map(|(index, own)| (own.student().label(), self.cell(index).into())).collect()
    }

    /// Canvas's mark for a student who need not do the assignment.
    pub fn is_excused(&self, student: usize) -> bool {
        self.cell(student).eq_ignore_ascii_case("EX")
    }

    /// The file with these students' scores, and nothing else changed.
    pub fn filled(&self, scores: impl Iterator<Item = (usize, f64)>) -> Vec<u8> {
        let sign =
            self.most.as_deref().and_then(|most| most.chars().rfind(|sign| ".,".contains(*sign)));
        let sign = sign.unwrap_or(if self.sheet.has_semicolons() { ',' } else { '.' });
        let mut rows = self.sheet.rows.clone();
        for (student, score) in scores.filter(|(student, _)| !self.is_excused(*student)) {
            rows[self.students[student].row].cells[self.column] =
                score.to_string().replace('.', &sign.to_string());
        }
        self.sheet.with_rows(&rows)
    }
}

/// The column that `title` names, or else the only one that is an assignment's.
fn choose(
    sheet: &Sheet,
    title: Option<&str>,
    is_assignment: impl Fn(&str) -> bool,
) -> Result<usize, String> {
    let assignments =
        || sheet.header.iter().map(String::as_str).filter(|heading| is_assignment(heading));
    let is_titled = |heading: &str, title: &str| {
        let (name, id) = in_brackets(heading).unwrap_or((heading, heading));
        let after_its_kind = name.split_once(": ").map_or(name, |(_, name)| name);
        [heading, name, id, after_its_kind]
            .iter()
            .any(|own| own.trim().to_lowercase() == title.trim().to_lowercase())
    };
    let found: Vec<&str> = assignments()
        .filter(|heading| title.is_none_or(|title| is_titled(heading, title)))
        .collect();
    match (&found[..], title) {
        ([only], _) => Ok(sheet.header.iter().position(|heading| heading == only).unwrap_or(0)),
        _ if assignments().next().is_none() => Err(
            "has no column of an assignment; add the assignment to the course, and export it again"
                .into(),
        ),
        ([], Some(title)) => Err(printable(format!(
            "has no assignment `{title}`; the nearest is `{}`",
            nearest(title, assignments())
        ))),
        (several, _) => Err(printable(format!(
            "has several assignments; name one with --column: {}",
            several.join(", ")
        ))),
    }
}

/// `Project 4` and `5678`, for `Project 4 (5678)`.
fn in_brackets(heading: &str) -> Option<(&str, &str)> {
    heading.trim().strip_suffix(')')?.rsplit_once(" (")
}

/// The number in `Participant 1234`.
fn participant(row: &Row) -> Option<&str> {
    let cell = row.cells[0].trim();
    let word = cell.trim_end_matches(|sign: char| sign.is_ascii_digit());
    Some(&cell[word.len()..]).filter(|number| !word.is_empty() && !number.is_empty())
}

/// It stands before the greatest grade, which is the last number that all rows share.
fn grade_column(sheet: &Sheet) -> Option<usize> {
    let is_greatest_grade = |column: &usize| {
        let first = number(&sheet.rows[0].cells[*column]);
        first.is_some() && sheet.rows.iter().all(|row| number(&row.cells[*column]) == first)
    };
    let by_place = || (3..sheet.header.len()).rfind(is_greatest_grade).map(|column| column - 1);
    sheet.column("Grade").filter(|column| *column > 0).or_else(by_place)
}
