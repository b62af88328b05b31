//! Gradescope's export: a folder for each submission, and a file that says whose it is.

use std::{collections::BTreeMap, fs, path::Path};

use serde::Deserialize;
use serde_norway::Value;
use time::{OffsetDateTime, format_description::well_known::Rfc3339};

use super::handin::{Handin, Id, Student};

pub const METADATA: &str = "submission_metadata.yml";

/// Ruby has written it, so its keys begin with a colon.
#[derive(Deserialize)]
struct Metadata {
    #[serde(rename = ":submitters", default)]
    submitters: Vec<Submitter>,
    #[serde(rename = ":created_at", default)]
    created_at: Value,
}

#[derive(Deserialize)]
struct Submitter {
    #[serde(rename = ":name")]
    name: Option<String>,
    #[serde(rename = ":sid")]
    id: Option<String>,
    #[serde(rename = ":email")]
    email: Option<String>,
}

/// Each hand-in under its folder's name, and without its files.
pub fn read_export(
    folder: &Path,
    due: Option<OffsetDateTime>,
) -> Result<BTreeMap<String, Handin>, String> {
    let bytes = fs::read(folder.join(METADATA)).map_err(|error| format!("{METADATA}: {error}"))?;
    let all: BTreeMap<String, Metadata> =
        serde_norway::from_slice(&bytes).map_err(|error| format!("{METADATA}: {error}"))?;
    let handin = |(key, metadata): (String, Metadata)| {
        let time = metadata.created_at.get("utc").unwrap_or(&metadata.created_at);
        let is_late = match (due, time.as_str().and_then(parse_time)) {
            (Some(due), Some(time)) => time > due,
            (Some(_), None) => {
                return Err(format!("{METADATA} has no time for {key}; leave out --due"));
            }
            (None, _) => false,
        };
        let mut students: Vec<Student> = metadata.submitters.into_iter().map(student).collect();
        students.sort_by_key(Student::label);
        if students.is_empty() {
            students.push(Student::named(&key));
        }
        let name = students.iter().map(Student::label).collect::<Vec<_>>().join(" + ").into();
        let alias = Some(key.clone());
        Ok((key, Handin { name, alias, students, is_late, ..Handin::default() }))
    };
    all.into_iter().map(handin).collect()
}

fn student(Submitter { name, id, email }: Submitter) -> Student {
    let [name, id, email] =
        [name, id, email].map(|text| text.filter(|text| !text.trim().is_empty()));
    Student { name: name.or(email.clone()).unwrap_or_default(), id: id.map(Id::Campus), email }
}

/// `2026-11-06 23:59 -08:00`, or any such time with its zone. Without seconds, it is the minute's end.
pub fn parse_time(text: &str) -> Option<OffsetDateTime> {
    let (date, rest) = text.trim().split_once([' ', 'T'])?;
    let (time, zone) = rest.split_at(rest.find(['+', '-', 'Z'])?);
    let seconds = if time.matches(':').count() == 1 { ":59" } else { "" };
    OffsetDateTime::parse(&format!("{date}T{}{seconds}{zone}", time.trim()), &Rfc3339).ok()
}

#[test]
fn a_time_needs_its_zone() {
    let times =
        ["2026-11-06 23:59 -08:00", "2026-11-07 07:59:59.000000000 Z", "2026-11-07T08:59:59+01:00"];
    assert_eq!(times.map(|text| parse_time(text).unwrap().unix_timestamp()), [1794038399; 3]);
    assert_eq!(parse_time("2026-11-06 23:59"), None);
}
