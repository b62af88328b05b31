//! The folder that a class's grades go to, and what it remembers between runs.
//!
//! Beside the files for the instructor it has `.state/`: each submission's scores so far, and a copy of
//! each table as it was written, by which a change by hand is noticed.

use std::{
    collections::BTreeMap,
    ffi::OsStr,
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

use mydynamo::unstable::printable;
use serde::{Serialize, de::DeserializeOwned};

use super::{record::Record, sheet::number};

const RECORD: &str = "record.json";

pub struct Out(pub PathBuf);

impl Out {
    pub fn reports(&self, name: &OsStr) -> PathBuf {
        self.0.join("reports").join(name)
    }

    pub fn submission(&self, name: &OsStr) -> PathBuf {
        self.0.join("submissions").join(name)
    }

    pub fn adjustments(&self) -> PathBuf {
        self.0.join("adjustments.csv")
    }

    /// Gives the instructor an empty one to fill in. One that is there is never touched.
    pub fn offer_adjustments(&self) {
        let file = File::create_new(self.adjustments());
        let _ = file
            .and_then(|mut file| file.write_all("\u{FEFF}student,points,reason\r\n".as_bytes()));
    }

    fn state(&self, kind: &str, name: &OsStr) -> PathBuf {
        self.0.join(".state").join(kind).join(name)
    }

    /// Of the latest grading, whatever has changed since.
    pub fn record(&self, name: &OsStr) -> Option<Record> {
        load(&self.reports(name).join(RECORD))
    }

    /// All that the submission has had, the oldest first.
    pub fn scores(&self, name: &OsStr) -> Vec<f64> {
        let of_the_record =
            || self.record(name).and_then(|record| record.score).into_iter().collect();
        load(&self.state("scores", name)).unwrap_or_else(of_the_record)
    }

    /// Empties the submission's reports, and keeps its scores.
    pub fn begin_grading(&self, name: &OsStr) -> Result<(), String> {
        save(&self.state("scores", name), &self.scores(name))?;
        let _ = fs::remove_dir_all(self.reports(name));
        Ok(())
    }

    /// Comes after the reports, so that a grading which was cut short does not count.
    pub fn end_grading(&self, name: &OsStr, record: Record) -> Result<Record, String> {
        let record = Record { earlier_scores: self.scores(name), ..record };
        save(&self.reports(name).join(RECORD), &record)?;
        let all: Vec<f64> = record.earlier_scores.iter().copied().chain(record.score).collect();
        save(&self.state("scores", name), &all).map(|()| record)
    }

    /// A digest of the files that the submission's folder was made from.
    pub fn origin(&self, name: &OsStr) -> Option<u64> {
        load(&self.state("origins", name))
    }

    pub fn set_origin(&self, name: &OsStr, digest: u64) -> Result<(), String> {
        save(&self.state("origins", name), &digest)
    }

    /// Makes the submission's folder empty. What was there may have the instructor's changes, so it
    /// moves to `replaced/`.
    pub fn renew_submission(&self, name: &OsStr) -> Result<(), String> {
        let (folder, replaced) = (self.submission(name), self.0.join("replaced").join(name));
        let renew = || {
            if fs::read_dir(&folder).is_ok_and(|mut entries| entries.next().is_some()) {
                fs::create_dir_all(&replaced)?;
                let mut places = (1..).map(|count: u32| replaced.join(count.to_string()));
                fs::rename(&folder, places.find(|place| !place.exists()).unwrap_or_default())?;
            }
            let _ = fs::remove_file(self.state("origins", name));
            fs::create_dir_all(&folder)
        };
        renew().map_err(|error| cannot_write(&folder, error))
    }

    /// Refuses to go on if a score in the table was changed by hand, unless the adjustments now give
    /// that score too. `expected` is the table with those, and `scores` finds each row's score in a table.
    pub fn check_for_changes(
        &self,
        table: &str,
        expected: &[u8],
        scores: impl Fn(&[u8]) -> BTreeMap<String, String>,
    ) -> Result<(), String> {
        let path = self.0.join(table);
        let Ok(present) = fs::read(&path) else { return Ok(()) };
        let written = fs::read(self.state("written", table.as_ref()));
        let (written, expected) =
            (scores(written.as_deref().unwrap_or(expected)), scores(expected));
        let is_equal = |first: &String, second: &String| {
            first == second || number(first).is_some_and(|own| Some(own) == number(second))
        };
        let changes = scores(&present).into_iter().filter_map(|(row, score)| {
            let before = written.get(&row).filter(|before| !is_equal(before, &score))?;
            let is_adjusted = expected.get(&row).is_some_and(|new| is_equal(new, &score));
            (!is_adjusted).then(|| {
                format!("\n  {}", printable(format!("{row}: from `{before}` to `{score}`")))
            })
        });
        match changes.collect::<String>() {
            changes if changes.is_empty() => Ok(()),
            changes => Err(format!(
                "a score in {} was changed by hand, and grading would erase that:{changes}\n\
                 Put it in {}, where it lasts: the difference under `points`, or the whole in a column `score`. To give the change up, delete {table}.",
                path.display(),
                self.adjustments().display()
            )),
        }
    }

    /// If the table there is not as it was written, it is kept under another name, which is returned.
    pub fn write_table(&self, table: &str, bytes: &[u8]) -> Result<Option<PathBuf>, String> {
        let (path, copy) = (self.0.join(table), self.state("written", table.as_ref()));
        let is_edited = fs::read(&path)
            .is_ok_and(|present| present != bytes && fs::read(&copy).ok() != Some(present));
        let mut names = (1..).map(|count| path.with_extension(format!("edited-{count}.csv")));
        let kept = is_edited.then(|| names.find(|name| !name.exists())).flatten();
        if let Some(kept) = &kept {
            fs::rename(&path, kept).map_err(|error| cannot_write(kept, error))?;
        }
        replace_file(&path, bytes)?;
        replace_file(&copy, bytes).map(|()| kept)
    }

    pub fn write_page(&self, html: &str) -> Result<(), String> {
        replace_file(&self.0.join("index.html"), html.as_bytes())
    }
}

fn load<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

fn save(path: &Path, value: &impl Serialize) -> Result<(), String> {
    replace_file(path, serde_json::json!(value).to_string().as_bytes())
}

/// A stop at any moment leaves the old file or the new one.
fn replace_file(path: &Path, bytes: &[u8]) -> Result<(), String> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let new = folder.join(format!(".new-{:x}", rand::random::<u64>()));
    let replace = || {
        fs::create_dir_all(folder)?;
        fs::write(&new, bytes)?;
        fs::rename(&new, path)
    };
    replace().map_err(|error| cannot_write(path, error))
}

fn cannot_write(path: &Path, error: io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}
