//! What is kept of each grading, so that a run can go on where it stopped.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    hash::{DefaultHasher, Hash, Hasher},
    io::Read,
    path::Path,
};

use serde::{Deserialize, Serialize};

use crate::grading::report::{Report, Status, rounded};

/// These are large, and made by tools. The sizes and times of their files stand for their bytes.
pub const MADE_BY_TOOLS: &[&str] = &["target", ".git", "node_modules", ".venv", "__pycache__"];
const LARGEST_READ: u64 = 64 << 20;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Record {
    /// Of the submission and the grader's settings.
    pub fingerprint: u64,
    /// None if the grading is incomplete.
    pub score: Option<f64>,
    pub items: Vec<f64>,
    pub status: String,
    /// By their names in the handout.
    pub broken_rules: Vec<String>,
    /// Each with the cause to mend first.
    #[serde(default)]
    pub unjudged_rules: BTreeMap<String, String>,
    #[serde(default)]
    pub is_our_node: bool,
    /// The scores of the gradings before this one, the oldest first.
    #[serde(default)]
    pub earlier_scores: Vec<f64>,
}

impl Record {
    /// The status of a submission that has no report yet.
    pub const WAITING: &str = "not graded yet";

    pub fn of(report: &Report, fingerprint: u64) -> Record {
        let grade = match &report.grade {
            Ok(grade) => grade,
            Err(incomplete) => {
                return Record::without_score(format!("incomplete: {}", incomplete.reason));
            }
        };
        let mut record = Record {
            fingerprint,
            score: Some(grade.score()),
            is_our_node: grade.is_our_node,
            items: grade.points.iter().map(|points| rounded(points.earned)).collect(),
            ..Record::without_score(grade.status.name().into())
        };
        if grade.status == Status::Graded {
            record.broken_rules = grade.broken_rules().into_iter().map(Into::into).collect();
            let unjudged = grade.rules.iter().filter_map(|(rule, result)| {
                Some((rule.facts().name.into(), grade.blocker(result.verdict)?.name.clone()))
            });
            record.unjudged_rules = unjudged.collect();
        }
        record
    }

    pub fn without_score(status: String) -> Record {
        Record { status, ..Record::default() }
    }

    /// The rules that are not judged, each with what to mend first.
    pub fn unjudged_in_words(&self) -> String {
        let words = |(rule, cause): (&String, &String)| format!("{rule} (mend {cause})");
        self.unjudged_rules.iter().map(words).collect::<Vec<_>>().join(", ")
    }
}

/// Changes if the settings do, or any file in the folder.
pub fn fingerprint(folder: &Path, settings: &str) -> u64 {
    let mut hasher = DefaultHasher::new();
    settings.hash(&mut hasher);
    hash_folder(folder, false, &mut hasher);
    hasher.finish()
}

fn hash_folder(folder: &Path, is_made_by_tools: bool, hasher: &mut DefaultHasher) {
    let mut entries: Vec<_> = fs::read_dir(folder).into_iter().flatten().flatten().collect();
    entries.sort_by_key(fs::DirEntry::file_name);
    entries.len().hash(hasher);
    for entry in entries {
        let (name, path) = (entry.file_name(), entry.path());
        name.hash(hasher);
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            hash_folder(
                &path,
                is_made_by_tools || MADE_BY_TOOLS.iter().any(|made| name == *made),
                hasher,
            );
            continue;
        }
        // A link stands for the file that it leads to. Anything else but a file might never end.
        let Some(facts) = fs::metadata(&path).ok().filter(fs::Metadata::is_file) else { continue };
        facts.len().hash(hasher);
        if is_made_by_tools || facts.len() > LARGEST_READ {
            facts.modified().ok().hash(hasher);
        } else if let Ok(file) = File::open(&path) {
            let (mut file, mut chunk) = (file.take(facts.len()), vec![0; 1 << 16]);
            while let Ok(length @ 1..) = file.read(&mut chunk) {
                hasher.write(&chunk[..length]);
            }
        }
    }
}
