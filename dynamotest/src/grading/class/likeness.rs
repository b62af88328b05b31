//! Which submissions have the same code as another, or as one of our solutions. Only spaces and
//! whole lines of comments may differ, so this finds copies and not disguises. No score depends on it.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use mydynamo::unstable::hash_message;
use walkdir::{DirEntry, WalkDir};

use super::record::MADE_BY_TOOLS;

/// The digests of the servers in `assignment/solution/`, now and in each release. Their text must not
/// be in this program, which students have.
const SOLUTIONS: &[u64] = &[
    0xf21f9fbee4607cd7,
    0x667383b1b0ab43fe,
    0x1b669ef48f34b1a2,
    0xdb691ba08e3cf85c,
    0xa1568e89636992c7,
    0x929601d0dd81c865,
    0x2dd0570f5c168841,
    0x030d7884140b973d,
];

/// Files that are not code, and that a copier would change or leave out.
const NOT_CODE: &[&str] = &[
    "md", "pdf", "rtf", "txt", "toml", "ini", "lock", "mod", "sum", "json", "html", "log", "csv",
    "xml", "yml", "yaml", "svg", "dyn",
];
const LARGEST_FILE: u64 = 1 << 20;

/// What there is to say of each submission, given its name and its folder.
pub fn likenesses<'a>(
    submissions: &[(String, &Path)],
    starter_texts: impl Iterator<Item = &'a str>,
) -> Vec<Vec<String>> {
    let given: BTreeSet<u64> = starter_texts.map(digest).collect();
    // Where only scenarios are asked for, those are all the work that there is.
    let work = |folder: &Path| {
        let code = digests(folder, |ending| !NOT_CODE.contains(&ending));
        if code.is_subset(&given) {
            &code | &digests(folder, |ending| ending == "dyn")
        } else {
            code
        }
    };
    let all: Vec<BTreeSet<u64>> = submissions.iter().map(|(_, folder)| work(folder)).collect();
    let mut by_code: BTreeMap<BTreeSet<u64>, Vec<usize>> = BTreeMap::new();
    for (index, code) in all.iter().enumerate() {
        by_code.entry(code - &given).or_default().push(index);
    }
    let notes = |(index, code): (usize, &BTreeSet<u64>)| {
        let own = code - &given;
        if own.is_empty() {
            return Vec::from_iter((!code.is_empty()).then(|| "is the untouched starter".into()));
        }
        let others = by_code[&own].iter().filter(|other| **other != index);
        let names: Vec<&str> =
            others.clone().take(5).map(|other| &*submissions[*other].0).collect();
        let more = if others.count() > names.len() { " and more" } else { "" };
        let is_ours = SOLUTIONS.iter().any(|solution| own.contains(solution));
        let notes = [
            is_ours.then(|| "identical to one of mydynamo's own solutions".into()),
            (!names.is_empty()).then(|| format!("identical to {}{more}", names.join(", "))),
        ];
        notes.into_iter().flatten().collect()
    };
    all.iter().enumerate().map(notes).collect()
}

/// Of its files with such an ending, but for tests.
fn digests(folder: &Path, is_such: fn(&str) -> bool) -> BTreeSet<u64> {
    let is_wanted = |entry: &DirEntry| {
        let name = entry.file_name().to_string_lossy().to_lowercase();
        let ending = name.rsplit_once('.').map_or("", |(_, ending)| ending);
        let is_litter =
            name.starts_with('.') || name == "__macosx" || MADE_BY_TOOLS.contains(&&*name);
        let is_test = name == "tests" || name.ends_with("_test.go");
        let is_other = entry.file_type().is_file() && !is_such(ending);
        entry.depth() == 0 || !(is_litter || is_test || is_other || name == "guide")
    };
    let is_small = |entry: &DirEntry| {
        entry.metadata().is_ok_and(|facts| facts.is_file() && facts.len() <= LARGEST_FILE)
    };
    let files = WalkDir::new(folder).into_iter().filter_entry(is_wanted).flatten().filter(is_small);
    let digests =
        files.filter_map(|file| fs::read_to_string(file.path()).ok()).map(|text| digest(&text));
    digests.filter(|own| *own != digest("")).collect()
}

fn digest(text: &str) -> u64 {
    let lines = text.trim_start_matches('\u{FEFF}').lines().map(str::trim);
    let code = lines.filter(|line| !line.starts_with("//") && !line.starts_with("# "));
    hash_message(&code.flat_map(str::split_whitespace).collect::<String>())
}

#[test]
fn every_solution_is_known_by_its_digest() {
    let solutions = Path::new(env!("CARGO_MANIFEST_DIR")).join("assignment/solution");
    let course = ["rust/server.rs", "go/server.go", "python/dynamo/server.py", "node/main.js"];
    let ring = ["rust-ring/server.rs", "go-ring/ring.go", "python-ring/dynamo/ring/server.py"];
    let digest_of = |file| digest(&fs::read_to_string(solutions.join(file)).unwrap());
    let mut unknown: Vec<u64> = course.iter().chain(&ring).map(digest_of).collect();
    unknown.retain(|digest| !SOLUTIONS.contains(digest));
    assert!(unknown.is_empty(), "add {unknown:#018x?}");
}
