//! Imports point down. The order of the layers is read from the table in each crate's `lib.rs`, so
//! the map that a reader sees is the one that is enforced.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    fs,
    path::Path,
};

use crate::{
    imports::{Crate, Import},
    in_repository,
};

#[test]
fn each_module_imports_only_those_before_it_in_the_table() {
    let crates = ["src", "dynamotest/src"];
    let faults = crates.iter().flat_map(|src| {
        layer_faults(&in_repository(src)).into_iter().map(move |fault| format!("{src}/{fault}"))
    });
    assert_none(faults.collect());
}

#[test]
fn each_grading_module_imports_only_those_before_it_in_its_table() {
    let order = modules_in_table(&in_repository("dynamotest/src/grading/mod.rs"));
    let place = |file: &str| {
        let module = top_level(file.strip_prefix("grading/")?);
        Some(order.iter().position(|listed| listed == module).expect(file))
    };
    let imports = Crate::read(&in_repository("dynamotest/src")).imports();
    let points_up = |import: &&Import| {
        place(&import.from).zip(place(&import.to)).is_some_and(|(from, to)| to > from)
    };
    assert_none(imports.iter().filter(points_up).map(describe).collect());
}

/// No order of the table may allow these.
#[test]
fn the_modes_know_nothing_of_each_other_and_the_base_nothing_of_them() {
    let imports = Crate::read(&in_repository("src")).imports();
    let is_forbidden = |import: &&Import| {
        matches!(
            (top_level(&import.from), top_level(&import.to)),
            ("base" | "ring", "course") | ("base" | "course", "ring")
        )
    };
    assert_none(imports.iter().filter(is_forbidden).map(describe).collect());
}

#[test]
fn no_files_of_the_harness_import_each_other_in_a_circle() {
    assert_none(circles(&in_repository("dynamotest/src")));
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    let faults_with = |low: &str| {
        let src = planted(&[
            ("lib.rs", "//! | `low` |\n//! | `high` |\nmod high; mod low; pub use high::Thing;"),
            ("low.rs", low),
            ("high.rs", "pub struct Thing;"),
        ]);
        layer_faults(src.path())
    };
    for low in [
        "use crate::high::Thing;",
        "use crate::{Thing as Other};",
        "use super::high::*;",
        "use crate::high; fn f() { high::Thing; }",
        "pub use crate::high::Thing;",
        "fn f(_: Vec<crate::Thing>) {}",
        "fn f() { println!(\"{:?}\", [crate::high::Thing]) }",
        "mod inner { use super::super::Thing; }",
    ] {
        assert!(!faults_with(low).is_empty(), "{low}");
    }
    for low in ["pub(super) fn high() {}", "#[cfg(test)] mod tests { use crate::Thing; }"] {
        assert_none(faults_with(low));
    }
}

#[test]
fn a_table_that_differs_from_the_modules_is_found() {
    let src = planted(&[("lib.rs", "//! | `gone` |\nmod new;"), ("new.rs", "")]);
    assert_eq!(
        layer_faults(src.path()),
        ["lib.rs: the table lacks `new`", "lib.rs: the table has `gone`, which is no module"]
    );
}

#[test]
fn a_circle_is_found_through_a_reexport() {
    let circles_with = |b: &str| {
        let src = planted(&[
            ("lib.rs", "mod folder;"),
            ("folder/mod.rs", "mod a; mod b; pub use a::A; pub use b::B; pub struct Shared;"),
            ("folder/a.rs", "use super::B; pub struct A;"),
            ("folder/b.rs", b),
        ]);
        circles(src.path())
    };
    assert_eq!(circles_with("use super::A; pub struct B;").len(), 1);
    assert_eq!(circles_with("use super::a; pub struct B;").len(), 1);
    assert_none(circles_with("use super::Shared; pub struct B;"));
}

fn layer_faults(src: &Path) -> Vec<String> {
    let (source, order) = (Crate::read(src), modules_in_table(&src.join("lib.rs")));
    let place = |module: &str| order.iter().position(|listed| listed == module);
    let modules = source.top_level_modules();

    let mut faults = Vec::new();
    for module in modules.iter().filter(|module| place(module).is_none()) {
        faults.push(format!("lib.rs: the table lacks `{module}`"));
    }
    for listed in order.iter().filter(|listed| !modules.contains(listed.as_str())) {
        faults.push(format!("lib.rs: the table has `{listed}`, which is no module"));
    }
    let mut imports = Vec::from_iter(source.imports());
    imports.dedup_by_key(|import| (import.from.clone(), import.to.clone()));
    for import in imports {
        if let Some(from) = place(top_level(&import.from))
            && let Some(to) = place(top_level(&import.to))
            && to > from
        {
            faults.push(format!("{}, which comes later in lib.rs's table", describe(&import)));
        }
    }
    faults
}

/// The names in backticks in the table's first column.
fn modules_in_table(file: &Path) -> Vec<String> {
    let text = fs::read_to_string(file).unwrap();
    let cells = text.lines().filter_map(|line| line.strip_prefix("//! |")?.split('|').next());
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).map(String::from).collect()
}

/// One circle for each file that is in any, unless it is in one that is told already.
fn circles(src: &Path) -> Vec<String> {
    // A `mod.rs` does not depend on what it merely passes on.
    let mut imports = Crate::read(src).imports();
    imports.retain(|import| !(import.is_reexport && import.from.ends_with("mod.rs")));
    let mut by_file: BTreeMap<&str, Vec<&Import>> = BTreeMap::new();
    for import in &imports {
        by_file.entry(&import.from).or_default().push(import);
    }

    let (mut told, mut circles) = (BTreeSet::new(), Vec::new());
    for file in by_file.keys() {
        if !told.contains(file)
            && let Some(circle) = shortest_circle(file, &by_file)
        {
            told.extend(circle.iter().map(|import| import.from.as_str()));
            let steps: Vec<String> = circle.into_iter().map(describe).collect();
            circles.push(format!("a circle:\n  {}", steps.join("\n  ")));
        }
    }
    circles
}

fn shortest_circle<'a>(
    start: &'a str,
    by_file: &BTreeMap<&str, Vec<&'a Import>>,
) -> Option<Vec<&'a Import>> {
    let (mut seen, mut queue) = (BTreeSet::new(), VecDeque::from([(start, Vec::new())]));
    while let Some((file, way)) = queue.pop_front() {
        for &import in by_file.get(file).into_iter().flatten() {
            let way = [&way[..], &[import]].concat();
            if import.to == start {
                return Some(way);
            }
            if seen.insert(&import.to) {
                queue.push_back((&import.to, way));
            }
        }
    }
    None
}

fn top_level(file: &str) -> &str {
    file.split(['/', '.']).next().unwrap()
}

fn describe(import: &Import) -> String {
    format!("{} takes `{}` from {}", import.from, import.written, import.to)
}

#[track_caller]
fn assert_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

fn planted(files: &[(&str, &str)]) -> tempfile::TempDir {
    let src = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = src.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    src
}
