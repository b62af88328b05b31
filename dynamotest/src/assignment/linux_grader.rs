//! The `dynamotest` that a bundle carries. It must run on Gradescope's machine, which may be of
//! another kind than the instructor's.

use std::{
    env, fs,
    io::{self, Cursor, Read},
    path::Path,
    process::Command,
};

use flate2::read::GzDecoder;
use memchr::memmem;
use zip::ZipArchive;

use super::bundle::SCRIPTS;
use crate::scratch::Scratch;

/// As `tools/release` names them.
const PLATFORM: &str = "linux-x86_64";
const ARCHIVE: &str = concat!("mydynamo-", env!("CARGO_PKG_VERSION"), "-linux-x86_64.tar.gz");

/// Gradescope's default image is Ubuntu 22.04, which has glibc 2.35.
const NEWEST_GLIBC: u32 = 35;

/// This very program if it can run there, or else one that is built from a checkout.
pub fn own_or_built(checkout: Option<&Path>) -> Result<Vec<u8>, String> {
    let own = env::current_exe().and_then(fs::read).map_err(cannot_be_read).and_then(checked);
    let Err(flaw) = own else {
        if checkout.is_some() {
            eprintln!("warning: --source is not used, since the bundle can carry this dynamotest");
        }
        return own;
    };
    let built_from = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let script = checkout.unwrap_or(&built_from).join("tools/release");
    if !script.is_file() {
        return Err(format!(
            "this dynamotest {flaw}, so Gradescope cannot run it; give the release's {ARCHIVE} \
             with --grader FILE, or a checkout to build that from with --source DIR"
        ));
    }
    eprintln!(
        "This dynamotest {flaw}. Building one for Gradescope takes some minutes; \
         `--grader {ARCHIVE}` would save them."
    );
    build_with(&script)
}

fn build_with(script: &Path) -> Result<Vec<u8>, String> {
    let out = Scratch::new().map_err(|error| format!("no temporary folder: {error}"))?;
    match Command::new(script).args(["--only", PLATFORM]).arg(out.path()).status() {
        Ok(status) if status.success() => from_file(&out.path().join(ARCHIVE)),
        Ok(status) => Err(format!("{} failed ({status})", script.display())),
        Err(error) => Err(format!("cannot run {}: {error}", script.display())),
    }
}

/// The file is a release's wheel or archive, or the program itself.
pub fn from_file(path: &Path) -> Result<Vec<u8>, String> {
    let program = fs::read(path).and_then(unpacked).map_err(cannot_be_read);
    program.and_then(checked).map_err(|flaw| {
        format!("the grader {} {flaw}; a bundle needs this release's {ARCHIVE}", path.display())
    })
}

fn cannot_be_read(error: io::Error) -> String {
    format!("cannot be read: {error}")
}

fn unpacked(file: Vec<u8>) -> io::Result<Vec<u8>> {
    let mut program = Vec::new();
    if file.starts_with(b"PK") {
        let mut wheel = ZipArchive::new(Cursor::new(file))?;
        for index in 0..wheel.len() {
            let mut entry = wheel.by_index(index)?;
            if entry.is_file() && entry.enclosed_name().is_some_and(|name| is_grader(&name)) {
                return entry.read_to_end(&mut program).map(|_| program);
            }
        }
    } else if file.starts_with(b"\x1f\x8b") {
        for entry in tar::Archive::new(GzDecoder::new(&file[..])).entries()? {
            let mut entry = entry?;
            if entry.header().entry_type().is_file() && is_grader(&entry.path()?) {
                return entry.read_to_end(&mut program).map(|_| program);
            }
        }
    } else {
        return Ok(file);
    }
    Err(io::Error::other("it holds no dynamotest"))
}

fn is_grader(path: &Path) -> bool {
    path.ends_with("dynamotest")
}

/// The error continues a sentence about the program.
fn checked(program: Vec<u8>) -> Result<Vec<u8>, String> {
    const X86_64: &[u8] = &[62, 0];
    if !program.starts_with(b"\x7fELF") || program.get(18..20) != Some(X86_64) {
        return Err("is not built for Linux on x86-64".into());
    }
    if is_cut_short(&program) {
        return Err("is cut short".into());
    }
    if let Some(minor) = needed_glibc(&program).filter(|minor| *minor > NEWEST_GLIBC) {
        return Err(format!("needs glibc 2.{minor}, and Gradescope has 2.{NEWEST_GLIBC}"));
    }
    // A grader has the scripts in it that know how to call it.
    if SCRIPTS.iter().any(|(_, script)| memmem::find(&program, script.as_bytes()).is_none()) {
        return Err("is another program, or of another release".into());
    }
    Ok(program)
}

/// An ELF file ends with its table of sections, whose place is in the header.
fn is_cut_short(program: &[u8]) -> bool {
    let place = program.get(40..).and_then(<[u8]>::first_chunk);
    place.is_none_or(|place| u64::from_le_bytes(*place) >= program.len() as u64)
}

/// A program names each version whose symbols it uses, in a table of strings that end in zero.
fn needed_glibc(program: &[u8]) -> Option<u32> {
    const START: &[u8] = b"\0GLIBC_2.";
    let minor = |at: usize| {
        let version = program[at + START.len()..].split(|byte| *byte == 0).next()?;
        str::from_utf8(version).ok()?.split('.').next()?.parse().ok()
    };
    memmem::find_iter(program, START).filter_map(minor).max()
}

#[test]
fn a_checkout_builds_the_grader_and_a_build_that_fails_gives_none() {
    let checkout = tempfile::tempdir().unwrap();
    let program = [
        b"\x7fELF",
        &[0; 14][..],
        &[62, 0],
        &[0; 44],
        SCRIPTS.map(|file| file.1).concat().as_bytes(),
    ]
    .concat();
    fs::write(checkout.path().join("built"), &program).unwrap();
    let build = |line: &str| {
        // `install` writes it, since Linux runs no file that a child of ours may still have open.
        let [text, script] = ["text", "release"].map(|name| checkout.path().join(name));
        fs::write(&text, format!("#!/bin/sh\ncd \"$(dirname \"$0\")\"\n{line}")).unwrap();
        assert!(Command::new("install").args([&text, &script]).status().unwrap().success());
        build_with(&script)
    };
    let copy = format!("[ \"$1 $2\" = '--only linux-x86_64' ] && cp built \"$3/{ARCHIVE}\"");
    assert!(build(&copy) == Ok(program));
    assert!(build("exit 3").unwrap_err().contains("failed (exit status: 3)"));
}
