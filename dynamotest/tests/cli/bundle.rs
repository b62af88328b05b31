//! What `dynamotest gradescope` writes. `.ci/checks/gradescope` runs it.

use std::{
    fs::{self, File},
    io::Read,
    path::Path,
};

use zip::ZipArchive;

use crate::{
    assert_has,
    assignment::course,
    downloads::{tar_gz, zip},
    dynamotest_in, read, write,
};

/// All that is looked at in a grader: its processor, where its sections are, its glibc, and its scripts.
fn grader(processor: u8, glibc: &str) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("assignment/gradescope");
    let scripts: String =
        fs::read_dir(folder).unwrap().map(|file| read(file.unwrap().path())).collect();
    let rest = format!("\0GLIBC_2.2.5\0GLIBC_{glibc}\0GLIBC_2.4\0{scripts}");
    [b"\x7fELF", &[0; 14][..], &[processor, 0], &[0; 20], &80u64.to_le_bytes(), rest.as_bytes()]
        .concat()
}

const X86_64: u8 = 62;
const ARM: u8 = 183;

fn bundle_with(folder: &Path, grader: &[u8], flags: &[&str]) -> (i32, String) {
    write(folder.join("grader"), grader);
    dynamotest_in(folder, &[&["gradescope", "bundle.zip", "--grader", "grader"], flags].concat())
}

fn bundle(folder: &Path, flags: &[&str]) -> (i32, String) {
    bundle_with(folder, &grader(X86_64, "2.17"), flags)
}

fn bundle_file(folder: &Path, name: &str) -> String {
    let mut zip = ZipArchive::new(File::open(folder.join("bundle.zip")).unwrap()).unwrap();
    let mut text = String::new();
    zip.by_name(name).unwrap().read_to_string(&mut text).unwrap();
    text
}

#[test]
fn the_grader_comes_from_a_wheel_an_archive_or_the_program_and_no_source_does() {
    let program = grader(X86_64, "2.35");
    let files = [("top/dynamo", &b"the store"[..]), ("top/dynamotest", &program)];
    for given in [zip(&files), tar_gz(&files), program.clone()] {
        let folder = tempfile::tempdir().unwrap();
        // An older release took its source from there.
        let (code, message) = bundle_with(folder.path(), &given, &["--source", "."]);
        assert_eq!(code, 0, "{message}");
        assert!(bundle_file(folder.path(), "grader/bin/dynamotest").as_bytes() == program);
        let zip = ZipArchive::new(File::open(folder.path().join("bundle.zip")).unwrap()).unwrap();
        assert_eq!(
            zip.len(),
            "setup.sh run_autograder common.sh settings.sh grader".split(' ').count()
        );
    }
}

#[test]
fn a_grader_that_gradescope_cannot_run_makes_no_bundle() {
    let for_a_mac = zip(&[("scripts/dynamotest", b"\xcf\xfa\xed\xfe")]);
    let whole = tar_gz(&[("dynamotest", &grader(X86_64, "2.17"))]);
    for (given, cause) in [
        (&for_a_mac[..], "is not built for Linux on x86-64"),
        (&grader(ARM, "2.17"), "is not built for Linux on x86-64"),
        (b"", "is not built for Linux on x86-64"),
        (&grader(X86_64, "2.39"), "needs glibc 2.39"),
        (&grader(X86_64, "2.17")[..70], "is cut short"),
        (&grader(X86_64, "2.17")[..100], "is another program, or of another release"),
        (&zip(&[("dynamo", b"")]), "it holds no dynamotest"),
        (&whole[..whole.len() / 2], "cannot be read"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let (code, message) = bundle_with(folder.path(), given, &[]);
        assert_has(&message, &[cause, "linux-x86_64.tar.gz"]);
        assert!(code == 2 && !folder.path().join("bundle.zip").exists());
    }
}

#[test]
fn a_bundle_carries_the_file_and_installs_the_version_that_the_handout_states() {
    let folder = course(
        "setup = 'apt-get install -y nodejs'\n[checkpoints]\nweek2 = 4\n[hidden]\nseed = 7",
        "",
    );
    let top = folder.path();
    assert_eq!(bundle(top, &["--checkpoint", "week2"]).0, 0);
    let lines = [
        "language=other\n",
        "seed=7\n",
        "--stage=4",
        "setup='apt-get install -y nodejs'\n",
        "command=(sh run)\n",
    ];
    assert_has(&bundle_file(top, "settings.sh"), &lines);
    assert_has(&bundle_file(top, "assignment.toml"), &["week2 = 4"]);
    bundle(top, &["--go-assignment", "--setup", "true"]);
    assert_has(&bundle_file(top, "assignment.toml"), &["remote = 0"]);
    assert_has(&bundle_file(top, "settings.sh"), &["setup=true\n"]);
    for (language, name) in [("rust", "Rust"), ("go", "Go"), ("python", "Python")] {
        bundle(top, &["--language", language]);
        dynamotest_in(top, &["starter", language, "--language", language]);
        let settings = bundle_file(top, "settings.sh");
        let version = settings.lines().find_map(|line| line.strip_prefix("version=")).unwrap();
        assert_has(
            &read(top.join(language).join("README.md")),
            &[&format!("graded with {name} {version},")],
        );
        assert_has(
            include_str!("../../../docs/instructors/assignment.md"),
            &[&format!("| {name} {version} |")],
        );
        if language == "go" {
            assert_has(&read(top.join("go/go.mod")), &[&format!("go {version}\n")]);
        }
    }
}

#[test]
fn a_command_of_another_language_makes_no_bundle_for_rust() {
    let folder = tempfile::tempdir().unwrap();
    let bundle = |flags: &[&str]| bundle(folder.path(), flags);
    let (code, message) = bundle(&["--", "node", "main.js"]);
    assert!(
        code == 2 && message.contains("--language") && !folder.path().join("bundle.zip").exists(),
        "{message}"
    );
    assert_has(
        &bundle(&["--language", "other", "--", "node", "main.js"]).1,
        &["language is other"],
    );
    assert_has(&bundle(&["--", "target/release/mine"]).1, &["language is rust"]);
}
