//! The names that Canvas and Moodle give to the files of a download. They follow Canvas's
//! `lib/content_zipper.rb`, and Moodle's `mod/assign/classes/downloader.php`.

use super::handin::{Id, Student};

#[derive(Debug, PartialEq)]
pub struct Named {
    pub student: Student,
    pub is_late: bool,
    /// Its path inside the submission, which is empty for a folder of files. Text that was typed into
    /// the browser has none.
    pub path: Option<String>,
}

/// `leeann_LATE_1234_56789_main.py` has the name, the student's id, and the file's id and name. With
/// anonymous grading it is `anon_Xy12z_56789_main.py`.
pub fn from_canvas(file: &str) -> Option<Named> {
    let words: Vec<&str> = file.split('_').collect();
    let is_typed = |rest: &[&str]| matches!(rest, ["text.html" | "link.html"]);
    let is_id = |at: &usize| {
        let rest = &words[at + 1..];
        (is_number(words[*at]) || words[at - 1] == "anon")
            && (is_typed(rest) || rest.len() > 1 && is_number(rest[0]))
    };
    let at = (1..words.len()).find(is_id)?;
    let (mut name, rest) = (words[..at].to_vec(), &words[at + 1..]);
    if is_date(&words[at..]) {
        return None;
    }
    // Names are in lower case, as the mark once was too.
    let mark =
        name.iter().enumerate().position(|(at, word)| *word == "LATE" || *word == "late" && at > 0);
    let is_late = mark.map(|mark| name.remove(mark)).is_some();
    let id = Some(Id::Canvas(words[at].into()));
    Some(Named {
        student: Student { id, ..Student::named(name.join("_")) },
        is_late,
        path: (!is_typed(rest)).then(|| rest[1..].join("_")),
    })
}

/// As in `ann_2026_11_06.zip`.
fn is_date(words: &[&str]) -> bool {
    let digits = |word: &&str| word.bytes().take_while(u8::is_ascii_digit).count();
    words[0].starts_with("20") && words.iter().map(digits).take(3).eq([4, 2, 2])
}

/// Canvas turns `server.py` into `server-1.py` when a student hands it in again.
pub fn before_renaming(file: &str) -> String {
    let (stem, ending) = file.split_at(file.rfind('.').unwrap_or(file.len()));
    match stem.rsplit_once('-') {
        Some((stem, count)) if is_number(count) && count.len() < 3 && !stem.is_empty() => {
            format!("{stem}{ending}")
        }
        _ => file.into(),
    }
}

/// `Ann Lee_1234_assignsubmission_file` is a folder, to which older versions add `_`. In a download
/// without folders, a file's name follows. The default group has no number.
pub fn from_moodle(entry: &str) -> Option<Named> {
    let (owner, rest) = entry.split_once("_assignsubmission_")?;
    let (plugin, file) = rest.split_once('_').unwrap_or((rest, ""));
    let student = match owner.rsplit_once('_').filter(|(_, id)| is_number(id)) {
        Some((name, id)) => Student { id: Some(Id::Moodle(id.into())), ..Student::named(name) },
        None => Student::named(owner),
    };
    Some(Named { student, is_late: false, path: (plugin == "file").then(|| file.into()) })
}

pub fn is_number(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(named: Option<Named>) -> (String, bool, Option<String>) {
        let named = named.unwrap();
        (named.student.label(), named.is_late, named.path)
    }

    #[test]
    fn canvas_names_its_student_and_marks_lateness() {
        for (file, label, is_late, path) in [
            ("leeann_12_345_my_work_2.zip", "leeann_12", false, Some("my_work_2.zip")),
            ("leeann_12_345_6_a.py", "leeann_12", false, Some("6_a.py")),
            ("王伟_LATE_12_345___init__.py", "王伟_12", true, Some("__init__.py")),
            ("a_b_late_12_text.html", "a_b_12", true, None),
            ("late_12_link.html", "late_12", false, None),
            ("LATE_anon_Xy12z_345_a.zip", "anon_Xy12z", true, Some("a.zip")),
        ] {
            assert_eq!(parts(from_canvas(file)), (label.into(), is_late, path.map(Into::into)));
        }
        for other in
            ["notes.txt", "ann_2026.zip", "ann_1_2.zip", "2026_12_25", "ann_2026_11_06.zip"]
        {
            assert_eq!(from_canvas(other), None);
        }
        let files = ["server-1.py", "Makefile-2", "a.tar-1.gz", "fall-2026.py", "-1.py"];
        assert_eq!(
            files.map(before_renaming),
            ["server.py", "Makefile", "a.tar.gz", files[3], files[4]]
        );
    }

    #[test]
    fn moodle_names_its_student_or_group() {
        for (entry, label, path) in [
            ("Ann Lee_12_assignsubmission_file", "Ann Lee_12", Some("")),
            ("Ann Lee_12_assignsubmission_file_", "Ann Lee_12", Some("")),
            ("Ann Lee_12_assignsubmission_file_my_work.zip", "Ann Lee_12", Some("my_work.zip")),
            ("Ann Lee_12_assignsubmission_onlinetext", "Ann Lee_12", None),
            ("Default group_assignsubmission_file", "Default group", Some("")),
        ] {
            assert_eq!(parts(from_moodle(entry)), (label.into(), false, path.map(Into::into)));
        }
    }
}
