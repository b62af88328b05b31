//! A class as Canvas, Moodle and Gradescope hand it over.

use std::{
    collections::BTreeMap,
    fs,
    io::{Cursor, Write},
    os::unix::fs::PermissionsExt,
    path::PathBuf,
    process::Command,
};

use flate2::{Compression, write::GzEncoder};
use tempfile::TempDir;
use zip::{ZipWriter, write::SimpleFileOptions};

use crate::{DYNAMOTEST, assert_has, dynamotest_in, our_node, read, write};

pub type Files<'a> = &'a [(&'a str, &'a [u8])];

/// Each row of `grades.csv`, by its columns' titles.
pub type Rows = Vec<BTreeMap<String, String>>;

/// It is graded at once: it does not start, and gets 0.
pub const FAILS: &[u8] = b"#!/bin/sh\nexit 1\n";

/// As from Windows. In a zip file it has no right to run either.
pub fn works() -> Vec<u8> {
    format!("#!/bin/sh\r\n{}\r\n", our_node("")).into()
}

pub fn zip(files: Files) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(*name, SimpleFileOptions::default().compression_level(Some(1))).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// With the names as they are, which the crate's own setter would refuse.
pub fn tar_gz(files: Files) -> Vec<u8> {
    let mut tar = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::fast()));
    for (name, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(bytes.len() as u64);
        header.set_mode(0o644);
        header.set_cksum();
        tar.append(&header, *bytes).unwrap();
    }
    tar.into_inner().unwrap().finish().unwrap()
}

/// An instructor's folder, with `download.zip`. Submissions are started by `./run.sh`.
pub struct Course(TempDir);

impl Course {
    pub fn with(download: Files) -> Course {
        let course = Course(tempfile::tempdir().unwrap());
        write(course.path("assignment.toml"), "language = 'other'\npoints = 12.5");
        write(course.path("download.zip"), zip(download));
        course
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn grade_from(&self, source: &str, flags: &[&str]) -> (i32, String) {
        let command = ["grade-all", source, "--out", "out", "--only", "a_put_is_read_back"];
        dynamotest_in(self.0.path(), &[&command, flags].concat())
    }

    pub fn grade(&self, flags: &[&str]) -> (i32, String) {
        self.grade_from("download.zip", flags)
    }

    pub fn rows(&self) -> Rows {
        let mut csv = csv::Reader::from_path(self.path("out/grades.csv")).unwrap();
        csv.deserialize().map(Result::unwrap).collect()
    }

    /// These columns of each row, joined by `|`.
    pub fn table(&self, titles: &[&str]) -> Vec<String> {
        let line = |row: &BTreeMap<String, String>| {
            titles.iter().map(|title| &*row[*title]).collect::<Vec<_>>().join("|")
        };
        self.rows().iter().map(line).collect()
    }
}

#[test]
fn canvas_gives_a_row_to_each_student_whatever_they_have_handed_in() {
    let course = Course::with(&[
        (
            "leeann_11_901_work-1.zip",
            &zip(&[("my work\\run.sh", &works()), ("__MACOSX/run.sh", FAILS)]),
        ),
        ("leeann_11_902_report.pdf", b"%PDF"),
        ("wubo_LATE_12_903_work.tar-1.gz", &tar_gz(&[("./work/run.sh", FAILS)])),
        ("ozcem_13_904_run-2.sh", b"#!/bin/sh\nexit 2"),
        ("ozcem_13_905_notes.txt", b""),
        ("rayeva_14_text.html", b"<p>Sorry"),
        ("kimjo_15_906_work.zip", &zip(&[("inner.zip", &zip(&[("run.sh", FAILS)]))])),
        ("foxdi_16_907_report.pdf", b"%PDF"),
        ("roster.txt", b""),
    ]);
    let (code, printed) = course.grade(&[]);
    assert_eq!(code, 4, "{printed}");
    let expected = [
        "foxdi_16|16|||incomplete: it did not start, and no project was found in it, down to three folders deep",
        "kimjo_15|15|0||did not start",
        "leeann_11|11|12.5||graded",
        "ozcem_13|13|0||did not start",
        "rayeva_14|14|||incomplete: the download has no file of it",
        "wubo_12|12|0|late|did not start",
    ];
    assert_eq!(course.table(&["submission", "id", "score", "late", "status"]), expected);
    assert_has(
        &printed,
        &[
            "Files that are in no submission:\n  roster.txt",
            "kimjo_15: identical to wubo_12",
            "leeann_11: only starts mydynamo's own node",
        ],
    );
    let report = read(course.path("out/reports/leeann_11/report.html"));
    assert_has(&report, &["<h1>Grading report: leeann</h1>", r#"href="../../index.html""#]);
    assert!(read(course.path("out/reports/wubo_12/report.txt")).starts_with("Report for wubo\n"));

    // Unpacked, it is the same class, and nobody with a score is graded again.
    let mut download =
        zip::ZipArchive::new(fs::File::open(course.path("download.zip")).unwrap()).unwrap();
    download.extract(course.path("unpacked/submissions")).unwrap();
    let (_, printed) = course.grade_from("unpacked", &[]);
    assert_eq!(course.table(&["submission", "id", "score", "late", "status"]), expected);
    assert!(!printed.contains("(graded)") && !printed.contains("(did not start)"), "{printed}");
}

#[test]
fn moodle_gives_one_row_for_files_and_text_with_or_without_folders() {
    let course = Course::with(&[
        ("Zoë Lee_21_assignsubmission_file/work.zip", &zip(&[("work/run.sh", &works())])),
        ("Zoë Lee_21_assignsubmission_onlinetext/onlinetext.html", b"Hello"),
        ("Bo Wu_22_assignsubmission_file_/run.sh", FAILS),
        ("Cem Oz_23_assignsubmission_file_work.zip", &zip(&[("run.sh", FAILS)])),
        ("Eva Ray_24_assignsubmission_onlinetext/onlinetext.html", b"Sorry"),
    ]);
    course.grade(&[]);
    assert_eq!(
        course.table(&["student", "score"]),
        ["Bo Wu|0", "Cem Oz|0", "Eva Ray|", "Zoë Lee|12.5"]
    );
}

pub const METADATA: &str = "---
submission_3001:
  :submitters:
  - :name: Ann Lee
    :sid: '0011'
    :email: ann@school.example
  - :name: \"=Bo/../Wu\"
    :sid:
    :email: bo@school.example
  :created_at: &1 2026-11-07 08:00:01.000000000 Z
  :results:
    output: 'cut

'
  :history:
  - :created_at: *1
submission_3002:
  :submitters:
  - :name: Cem Oz
    :sid: 13
  :created_at: 2026-11-06 23:58:00.000000000 -08:00
";

#[test]
fn gradescope_keeps_names_ids_and_partners() {
    let course = Course::with(&[
        ("assignment_7_export/submission_metadata.yml", METADATA.as_bytes()),
        ("assignment_7_export/submission_3001/run.sh", &works()),
        ("assignment_7_export/submission_3002/run.sh", FAILS),
        // A student's own file counts for nothing.
        ("assignment_7_export/submission_3001/assignment.toml", b"points = 1\ncommand = ['true']"),
        ("assignment_7_export/submission_3002/assignment.toml", b"points = 1\ncommand = ['true']"),
    ]);
    let (_, printed) = course.grade(&["--due", "2026-11-06 23:59 -08:00"]);
    let expected = [
        "'=Bo/../Wu||bo@school.example|late|12.5",
        "Ann Lee|0011|ann@school.example|late|12.5",
        "Cem Oz|13|||0",
    ];
    assert_eq!(course.table(&["student", "id", "email", "late", "score"]), expected, "{printed}");
    assert_eq!(fs::read_dir(course.path("out/reports")).unwrap().count(), 2);
}

#[test]
fn no_archive_writes_outside_its_folder_or_fills_the_disk_and_a_bad_one_gets_no_score() {
    let outside = tempfile::tempdir().unwrap();
    let absolute = outside.path().join("escaped").display().to_string();
    let mut link = ZipWriter::new(Cursor::new(Vec::new()));
    link.add_symlink("away", outside.path().display(), SimpleFileOptions::default()).unwrap();
    link.start_file("away/escaped", SimpleFileOptions::default()).unwrap();
    // Several gzip files in a row are one, so this has 300 MiB of zeros.
    let gzip = |bytes: &[u8]| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    };
    let mut header = tar::Header::new_gnu();
    header.set_path("zeros").unwrap();
    header.set_size(300 << 20);
    header.set_mode(0o644);
    header.set_cksum();
    let bomb = [gzip(header.as_bytes()), gzip(&[0; 1 << 20]).repeat(301)].concat();
    let (whole_zip, whole_tar) = (zip(&[("run.sh", FAILS)]), tar_gz(&[("run.sh", FAILS)]));

    let course = Course::with(&[
        ("a_1_1_w.zip", &zip(&[("run.sh", FAILS), ("../../../../../escaped", b"")])),
        ("b_2_2_w.tgz", &tar_gz(&[(&absolute, b"")])),
        ("c_3_3_w.zip", &link.finish().unwrap().into_inner()),
        ("d_4_4_w.tar.gz", &bomb),
        ("e_5_5_w.zip", &whole_zip[..whole_zip.len() - 30]),
        ("f_6_6_w.tar.gz", &whole_tar[..whole_tar.len() - 6]),
        ("g_7_7_w.rar", b"Rar!"),
        ("h_8_assignsubmission_file/../../escaped", b""),
        ("i_9_9_w.zip", &whole_zip),
    ]);
    assert_eq!(course.grade(&[]).0, 4);
    let causes = [
        "outside its",
        "outside its",
        "is a link",
        "over 256 MiB",
        "w.zip cannot be",
        "w.tar.gz cannot be",
        "no zip, tar",
        "outside its",
    ];
    let table = course.table(&["score", "status"]);
    assert_eq!(table[causes.len()..], ["0|did not start"]);
    for (row, cause) in table.iter().zip(causes) {
        assert!(row.starts_with("|incomplete") && row.contains(cause), "{row}");
    }
    let left: Vec<_> = walkdir::WalkDir::new(course.path("")).into_iter().flatten().collect();
    assert!(
        left.iter()
            .all(|file| file.file_name() != "escaped" && file.metadata().unwrap().len() < 10 << 20)
    );
    assert_eq!(fs::read_dir(outside.path()).unwrap().count(), 0);

    // The instructor unpacks one by hand.
    write(course.path("out/submissions/g_7/run.sh"), works());
    course.grade(&[]);
    assert_eq!(course.rows()[6]["score"], "12.5");
}

#[test]
fn a_tar_file_has_no_links_or_endless_names_and_what_tools_made_is_left_out() {
    let with = |entries: &[(tar::EntryType, &str, &[u8])]| {
        let mut tar = tar::Builder::new(Vec::new());
        for (kind, name, bytes) in entries {
            let mut header = tar::Header::new_gnu();
            header.set_entry_type(*kind);
            header.set_size(bytes.len() as u64);
            header.set_mode(0o644);
            tar.append_data(&mut header, name, *bytes).unwrap();
        }
        tar.into_inner().unwrap()
    };
    let (file, link) = (tar::EntryType::Regular, tar::EntryType::Symlink);
    let made = [".git/HEAD", "env/bin/python", ".venv/bin/python", "target/debug/deps/a"];
    let of_tools =
        [made.map(|name| (link, name, &b""[..])).to_vec(), vec![(file, "run.sh", FAILS)]].concat();
    let course = Course::with(&[
        ("a_1_1_w.tar", &with(&[(link, "run.sh", b"")])),
        ("b_2_2_w.tar", &with(&[(file, &"n".repeat(2 << 20), b"")])),
        (&format!("c_3_3_{}.tar", "w".repeat(300)), &with(&of_tools)),
    ]);
    course.grade(&[]);
    let table = course.table(&["score", "status"]);
    assert!(table[0].contains("is a link") && table[1].contains("header is too long"), "{table:?}");
    assert_eq!(table[2], "0|did not start");
}

#[test]
fn a_failure_that_may_come_from_the_layout_is_no_zero() {
    let course = Course::with(&[
        ("a_1_1_run.sh", FAILS),
        ("a_1_2_rest.zip", &zip(&[("code", b"")])),
        ("b_2_3_w.zip", &zip(&[("Makefile", b""), ("dynamo/run.sh", FAILS)])),
        ("c_3_4_run.sh", b"#!/bin/sh\nexec ./stage-2.sh \"$1\""),
        ("c_3_5_stage-2.sh", &works()),
    ]);
    course.grade(&[]);
    let expected = [
        "|incomplete: it did not start, and it also has rest.zip, which was not unpacked",
        "|incomplete: it did not start, and its run.sh is not where the command looks",
        "12.5|graded",
    ];
    assert_eq!(course.table(&["score", "status"]), expected);
}

#[test]
fn neither_a_students_files_nor_the_instructors_changes_are_ever_deleted() {
    let course = Course::with(&[("ann_1_text.html", b"See my mail")]);
    course.grade(&[]);
    write(course.path("out/submissions/ann_1/run.sh"), works());
    course.grade(&[]);
    assert_eq!(course.table(&["score"]), ["12.5"]);

    write(course.path("download.zip"), zip(&[("ann_1_2_run.sh", FAILS)]));
    course.grade(&[]);
    assert_eq!(course.table(&["score", "earlier"]), ["0|12.5"]);
    assert_has(&read(course.path("out/replaced/ann_1/1/run.sh")), &["dynamo serve"]);

    write(course.path("out/submissions/bo/run.sh"), works());
    let (_, printed) = course.grade_from("out/submissions", &[]);
    assert_has(&printed, &["bo: incomplete: it must be copied, but lies where the copies go"]);
    assert_eq!(fs::read(course.path("out/submissions/bo/run.sh")).unwrap(), works());
}

#[test]
fn a_checkpoint_holds_for_a_class_and_older_tools_are_pointed_out() {
    let course = Course::with(&[("ann_1_1_main.py", b"")]);
    write(
        course.path("assignment.toml"),
        "title = 'P4 <b>'\nlanguage = 'python'\n[checkpoints]\nfirst = 2",
    );
    write(course.path("bin/python3"), "#!/bin/sh\necho Python 3.9.2; exit 1");
    fs::set_permissions(course.path("bin/python3"), fs::Permissions::from_mode(0o755)).unwrap();
    let path = format!("{}:{}", course.path("bin").display(), std::env::var("PATH").unwrap());
    let mut command = Command::new(DYNAMOTEST);
    command.args(["grade-all", "download.zip", "--out", "out", "--checkpoint", "first"]);
    let output = command.current_dir(course.path("")).env("PATH", path).output().unwrap();
    assert_has(&String::from_utf8_lossy(&output.stderr), &["but this machine has 3.9"]);
    assert_has(
        &read(course.path("out/index.html")),
        &["tools are older than the handout", "<h1>P4 &lt;b&gt;</h1>"],
    );
    assert_has(&read(course.path("out/grades.csv")), &["score,put_get,status"]);
}

#[test]
fn a_plain_folders_scripts_are_mended_in_a_copy_and_loose_archives_get_a_row() {
    let course = Course::with(&[]);
    write(course.path("class/ann/run.sh"), works());
    write(course.path("class/bo.tar.gz"), tar_gz(&[("run.sh", FAILS)]));
    write(course.path("class/cem/work.zip"), zip(&[("run.sh", FAILS)]));
    write(course.path("class/cem.zip"), b"already unpacked");
    course.grade_from("class", &[]);
    assert_eq!(course.table(&["submission", "score"]), ["ann|12.5", "bo|0", "cem|0"]);
    assert_eq!(fs::read(course.path("class/ann/run.sh")).unwrap(), works());
}

#[test]
fn copies_of_a_solution_and_untouched_starters_are_pointed_out() {
    let course = Course::with(&[]);
    let solution = include_str!("../../assignment/solution/python/dynamo/server.py");
    for name in ["ann", "bo", "cem"] {
        let folder = format!("class/{name}");
        dynamotest_in(&course.path(""), &["starter", &folder, "--language", "python"]);
    }
    write(
        course.path("class/ann/dynamo/server.py"),
        format!("# Mine\r\n{}", solution.replace('\n', "\r\n")),
    );
    course.grade_from("class", &["--", "false"]);
    let notes = [
        "identical to one of mydynamo's own solutions",
        "is the untouched starter",
        "is the untouched starter",
    ];
    assert_eq!(course.table(&["notes"]), notes);
}
