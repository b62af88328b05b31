//! The README's example is a test that really runs.

use std::fs;

use crate::in_repository;

#[test]
fn the_readme_shows_the_very_test_that_runs() {
    let path = "dynamotest/tests/course/readme.rs";
    let [readme, test] =
        ["README.md", path].map(|path| fs::read_to_string(in_repository(path)).unwrap());
    assert!(readme.contains(&format!("```rust\n{test}```")), "README.md differs from {path}");
}
