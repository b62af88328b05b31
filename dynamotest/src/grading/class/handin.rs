//! What one student, or one team, has handed in.

use std::{ffi::OsString, path::PathBuf};

use unicode_normalization::UnicodeNormalization;

#[derive(Clone, Debug, Default)]
pub struct Handin {
    /// Names its row and its folders. It stays the same when its students hand in again.
    pub name: OsString,
    /// What the download calls it, if that is something else.
    pub alias: Option<String>,
    pub students: Vec<Student>,
    pub is_late: bool,
    /// Where each file or folder is, and its path inside the submission.
    pub pieces: Vec<(PathBuf, PathBuf)>,
    /// Whether it is a folder that the instructor has made, in which it can be graded.
    pub is_plain_folder: bool,
    /// Why it cannot be graded.
    pub trouble: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Student {
    /// From Canvas or Moodle it may be a group's.
    pub name: String,
    pub id: Option<Id>,
    pub email: Option<String>,
}

/// Numbers of different kinds can be equal by chance, so each is compared only with its own kind.
#[derive(Clone, Debug, PartialEq)]
pub enum Id {
    Canvas(String),
    /// A participant's number in one assignment, or a group's.
    Moodle(String),
    /// The school's own.
    Campus(String),
}

impl Id {
    pub fn text(&self) -> &str {
        let (Id::Canvas(text) | Id::Moodle(text) | Id::Campus(text)) = self;
        text
    }
}

impl Student {
    pub fn named(name: impl Into<String>) -> Student {
        Student { name: name.into(), ..Student::default() }
    }

    /// `Ann Lee_1234`, which tells namesakes apart.
    pub fn label(&self) -> String {
        let id = self.id.as_ref().map(Id::text).or(self.email.as_deref());
        id.map_or(self.name.clone(), |id| format!("{}_{id}", self.name))
    }
}

/// Whether two names, ids or addresses are the same, as people and spreadsheets write them: `Lee, Ann`
/// is `ann_lee`, and `007` is `7`.
pub fn is_same(first: &str, second: &str) -> bool {
    let words = |text: &str| {
        let text = text.trim().trim_start_matches('\'').to_lowercase().nfc().collect::<String>();
        let is_gap =
            |sign: char| !text.contains('@') && (sign.is_whitespace() || ",_".contains(sign));
        let mut words: Vec<String> =
            text.split(is_gap).filter(|word| !word.is_empty()).map(Into::into).collect();
        if let [number] = &mut words[..]
            && number.bytes().all(|byte| byte.is_ascii_digit())
        {
            *number = number.trim_start_matches('0').into();
        }
        words.sort();
        words
    };
    let first = words(first);
    !first.is_empty() && first == words(second)
}

#[test]
fn names_are_the_same_however_they_are_written() {
    for (first, second) in [
        ("Lee, Ann", "ann_lee"),
        ("007", "'7"),
        ("Zoe\u{308}", "ZOË"),
        ("A@b.example ", "a@b.example"),
    ] {
        assert!(is_same(first, second), "{first}");
    }
    for (first, second) in
        [("", ""), ("Ann", "Ann Lee"), ("a_b@c.example", "b_a@c.example"), ("70", "7")]
    {
        assert!(!is_same(first, second), "{first}");
    }
}
